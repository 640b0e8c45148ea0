"""The released code itself, on what today's code stores.

`f849c8a.tar.gz` is `git archive --format=tar.gz f849c8a slant_core streamer`, so that no history is needed.
"""

import os
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from slant_core import load_model
from streamer.store.namespace import Layout
from tests.support import reference
from tests.support.data import community
from tests.support.models import adaptive_model, paper_model
from tests.support.publishing import faults, status_of, step_until
from tests.support.stack import SLANT

HERE = Path(__file__).parent
# It prints what each expression gives, or its error.
PROGRAM = """
import sys
from pathlib import Path
from streamer.archive.messages import Archive
from streamer.store.models import ModelStore
from streamer.store.namespace import Namespace

namespace = Namespace(*sys.argv[1:3])
for expression in sys.argv[3:]:
    try:
        print(eval(expression))
    except Exception as error:
        print(type(error).__name__, error)
"""


@pytest.fixture
def released(bare_stack, tmp_path):
    with tarfile.open(HERE / "f849c8a.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")

    def run(*expressions):
        command = [sys.executable, "-c", PROGRAM, bare_stack.redis_url, bare_stack.name, *expressions]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()

    return run


def loading(stack, model):
    return f"ModelStore(namespace).load({stack.models.save(model).version!r}).version"


def test_it_opens_models_of_format_1_however_large(bare_stack, released, monkeypatch):
    monkeypatch.setattr("slant_core.model.file.MANY_EDGES", 0)
    models = [paper_model(1000), adaptive_model(1000, like=1)]
    assert released(*(loading(bare_stack, model) for model in models)) == [model.version for model in models]


def test_it_refuses_each_newer_format_by_name(bare_stack, released, monkeypatch):
    second = loading(bare_stack, load_model(HERE / "format-2/adaptive.slant"))
    monkeypatch.setattr("slant_core.model.file.MANY_EDGES", 0)
    third = loading(bare_stack, load_model(HERE / "format-3/adaptive.slant"))
    bare_stack.namespace.replace_layout(Layout.of((3600.0,), "topic", None, 1, 0, subjects=True))
    refusals = {
        second: "model format 2 is newer than format 1",
        third: "model format 3 is newer than format 1",
        "ModelStore(namespace).forget(frozenset())": "NewerFormatError",  # a model that seemed damaged would be deleted
        "namespace.layout()": "Redis layout 2, newer than 1",
        f"Archive(Path({str(HERE / 'format-2/archive')!r})).mark()": "archive format 2, newer than 1",
    }
    for printed, refusal in zip(released(*refusals), refusals.values(), strict=True):
        assert refusal in printed
    assert len(bare_stack.models.entries()) == 2


@pytest.mark.slow
def test_what_its_consumer_writes_is_published_though_it_keeps_no_feed(stack, released, tmp_path):
    _, model, messages = community()
    rows = reference.rows_of(messages)
    stack.activate(model)
    stack.send(rows[:500])
    stack.consume()
    with closing(stack.publisher(refresh_every=3600, stale_after=3600)) as publisher:
        step_until(publisher, lambda: status_of(stack))
        stack.send(rows[500:600])
        command = [*SLANT, "consume", "--until-caught-up", *stack.redis_flags, *stack.kafka_flags]
        feeds = [stack.redis.hgetall(stack.keys.feed(number)) for number in range(4)]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
        assert feeds == [stack.redis.hgetall(stack.keys.feed(number)) for number in range(4)]
        step_until(publisher, lambda: status_of(stack)["messages"] == 600)
        assert "a consumer of an earlier release" in status_of(stack)["hint"]
        stack.send(rows[600:])
        stack.consume()
        step_until(publisher, lambda: status_of(stack)["messages"] == len(rows))
    stack.assert_state_is(rows)
    assert faults(stack) == [] and status_of(stack)["hint"] is None
