"""After `forget`, no byte in Redis or in the archive names the user, or a subject that only they wrote on."""

from contextlib import suppress

import pyarrow.parquet
import pytest

from slant_core import save_model
from streamer.refit import refitter
from streamer.store.state.ledgers import LedgerStore
from tests.support import reference
from tests.support.data import community
from tests.support.stack import eventually
from tests.support.subjects import with_subjects

USER = "someone-to-forget"
SUBJECT = "a-private-matter"
OTHERS = with_subjects(reference.rows_of(community()[2]))
ON = {"subject_field": "about"}
KEPT = ["u01", "u02", "u03"]


def with_the_user(first):
    """From that row on, every tenth is followed by one of theirs."""
    own = [(USER, time + 0.001, 1.0, [SUBJECT, "AAPL"]) for _, time, *_ in OTHERS[first::10]]
    return sorted(OTHERS + own, key=lambda row: row[1])


def holders(stack, name):
    """The keys, and the files of the archive, that hold this text."""
    stack.redis.config_set("rdbcompression", "no")
    contents = {key.decode(): key + (stack.redis.dump(key) or b"") for key in stack.redis.scan_iter()}
    for entry in stack.models.entries():  # a name may span two pieces
        pieces = stack.redis.hgetall(key := stack.keys.model(entry.version))
        contents[key] = b"".join(pieces[number] for number in sorted(pieces, key=int))
    for path in filter(lambda path: path.is_file(), (stack.folder / "slant-archive").rglob("*")):
        contents[path.name] = path.read_bytes()
        if contents[path.name].startswith(b"PAR1"):
            table = pyarrow.parquet.ParquetFile(path).read()
            contents[path.name] += f"{table.to_pylist()} {table.schema.metadata}".encode()
    return {place for place, content in contents.items() if name.encode() in content}


def reviewed_model(stack, role):
    """The review teaches it the newest messages. It is stored even if it is refused."""
    with suppress(refitter.KeptError):
        role.refit()
    return stack.models.load(stack.models.entries()[0].version)


@pytest.fixture
def forget(slant, stack):
    return lambda archive="slant-archive": slant(
        "forget", USER, "--archive", stack.folder / archive, *stack.redis_flags
    )


@pytest.mark.parametrize("archive", ["slant-archive", "elsewhere"])
def test_an_id_that_only_names_leaves_the_ledgers_and_every_verdict_stands(stack, forget, archive):
    only = {"only": {"user": (*KEPT, USER)}}
    rows = [row[:3] for row in with_the_user(100)[:600]]
    stack.send(rows[:300])
    stack.consume(**only)
    stack.archive()
    assert {stack.keys.ledger(0), "000000000001.parquet"} <= holders(stack, USER)
    forget(archive)
    stack.send(rows[300:450])
    stack.consume(**only)
    stack.send(rows[450:])
    stack.refitter(**only, kind="paper").refit()  # it reads the last of them first
    assert holders(stack, USER) == set()
    stack.consume(**only)
    assert not any(LedgerStore(stack.namespace, number).read().disputed for number in range(4))
    stack.assert_everywhere([row for row in rows if row[0] in KEPT], **only)
    assert holders(stack, USER) == set()


@pytest.mark.slow
def test_a_running_consumer_does_not_write_the_id_back(stack, forget):
    rows = [row[:3] for row in with_the_user(0)[:600]]
    consumer = stack.start("consume", "--only", f"user={','.join([*KEPT, USER])}")
    stack.send(rows[:300])
    eventually(lambda: stack.applied() == sum(row[0] in (*KEPT, USER) for row in rows[:300]))
    forget()
    assert holders(stack, USER) == set()
    stack.send(rows[300:])
    eventually(lambda: stack.applied() == sum(row[0] in KEPT for row in rows))
    assert holders(stack, USER) == set()
    consumer.stop()


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, len(OTHERS) - 60], ids=["a regular", "a newcomer whom no model holds"])
def test_a_subject_of_theirs_alone_goes_with_them(slant, stack, forget, first):
    rows = with_the_user(first)
    role = stack.refitter(**ON)
    stack.send_about(rows[:900])
    stack.consume(**ON)
    role.refit()
    stack.publisher().publish()
    stack.send_about(rows[900:])
    stack.consume(**ON)
    model = reviewed_model(stack, role)
    stack.activate(model)
    save_model(model, stack.folder / "old.slant")
    stack.publisher().publish()
    assert (USER in model.users) == (first == 0)
    places = {stack.keys.model(model.version), stack.keys.learnt, stack.keys.subjects, stack.keys.subject(SUBJECT)}
    assert places <= holders(stack, SUBJECT)

    forget()
    assert holders(stack, USER) | holders(stack, SUBJECT) == set()
    assert stack.models.active().adaptive.subjects.learnt.keys() == model.adaptive.subjects.learnt.keys() - {SUBJECT}
    assert stack.client.subject("AAPL")
    slant("model", "activate", stack.folder / "old.slant", *stack.redis_flags)
    stack.publisher().publish()
    assert holders(stack, USER) | holders(stack, SUBJECT) == set()


@pytest.mark.slow
def test_a_model_that_is_being_fitted_loses_the_subject_too(stack, forget, monkeypatch):
    rows = with_the_user(len(OTHERS) - 60)
    role = stack.refitter(**ON)
    stack.send_about(rows[:900])
    role.refit()
    stack.send_about(rows[900:])
    stack.consume(**ON)
    fit = refitter.fit
    monkeypatch.setattr(refitter, "fit", lambda *given, **options: forget() and fit(*given, **options))
    assert "AAPL" in reviewed_model(stack, role).adaptive.subjects.learnt
    assert holders(stack, USER) | holders(stack, SUBJECT) == set()
