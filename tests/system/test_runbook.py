"""Every command in the runbook, as it is written there, on a running service that keeps subjects."""

import re
import shlex
from pathlib import Path

import pytest

from streamer.archive.messages import Archive
from tests.support import reference
from tests.support.data import community
from tests.support.stack import eventually
from tests.support.subjects import with_subjects

RUNBOOK = Path(__file__).parents[2] / "docs" / "runbook.md"
ROWS = with_subjects(reference.rows_of(community()[2]))
SINCE = ROWS[200][1]
SPAMMER = "u05"


def commands():
    """In their order, each once. Some are in a sentence, and some in a block."""
    return list(dict.fromkeys(re.findall(r"(?:^|`)slant ([^`\n]+)", RUNBOOK.read_text(), re.MULTILINE)))


@pytest.mark.slow
def test_each_command_succeeds_and_the_subjects_stay(apache_kafka, stack, slant, monkeypatch):
    archive = Archive(stack.folder / "slant-archive" / stack.name)
    service = {"redis": stack.redis_url, "namespace": stack.name, "kafka": apache_kafka.address, "topic": stack.topic}
    for name, value in (service | {"archive": archive.folder.path.parent}).items():
        monkeypatch.setenv(f"SLANT_{name.upper()}", str(value))
    consumer = stack.start("consume", "--subject-field", "about", "--fold-subjects")
    for first, stop in ((0, 1000), (1000, len(ROWS))):  # two models, for the rollback
        stack.send_about(ROWS[first:stop])
        eventually(lambda stop=stop: stack.applied() == stop)
        stack.refitter().refit(force=True)
    publisher = stack.publisher()

    assert {"status --check", "rebuild --since TIME", "forget USER"} <= set(commands())
    for command in commands():
        eventually(lambda: publisher.publish().state == "current")
        values = {"TIME": SINCE, "USER": SPAMMER, "VERSION": stack.models.active_version(), "FILE": archive.files()[0]}
        slant(*(values.get(word, word) for word in shlex.split(command)))
        if command == "model rollback":
            slant("model", "unpin")
        layout = stack.namespace.layout()
        assert layout.subjects and layout.folded, command

    late = ("u01", ROWS[-1][1] + 1, 0.5, ["aapl"])
    stack.send_about([late])
    kept = [row for row in [*ROWS, late] if row[1] >= SINCE and row[0] != SPAMMER]
    eventually(lambda: stack.applied() == len(kept))
    stack.assert_pairs_are([(*row, [name.casefold() for name in subjects]) for *row, subjects in kept])
    publisher.publish()
    assert stack.client.subject("AAPL")
    consumer.stop()
