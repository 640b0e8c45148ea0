"""A namespace of release f849c8a, with an adaptive model, follows from a topic and a forgotten user, goes on."""

import csv
import json
import shutil
from contextlib import closing

import pytest

from tests.released import dumps
from tests.released.surface import SAMPLE
from tests.support.stack import Stack

EXPECTED = json.loads((SAMPLE / "expected.json").read_text())
FORGOTTEN = EXPECTED["forgotten"]
LATER = [tuple(row) for row in EXPECTED["later_messages"]]


def read_rows(path):
    with path.open() as lines:
        return list(csv.reader(lines))[1:]


EARLIER = [(user, float(time), float(sentiment)) for user, time, sentiment in read_rows(SAMPLE / "messages.csv")]


def remembered(rows):
    return [row for row in rows if row[0] != FORGOTTEN]


@pytest.fixture
def stack(kafka, valkey, tmp_path):
    with closing(Stack(kafka, valkey.connection_url, tmp_path, "lived-in")) as stack:
        dumps.restore(stack.redis, SAMPLE / "redis.json")
        yield stack


def assert_holds(record, expected):
    """Every released field has its value. Further fields may stand beside them."""
    for name, value in expected.items():
        if isinstance(value, dict):
            assert_holds(record[name], value)
        elif isinstance(value, float) and name != "as_of":
            assert record[name] == pytest.approx(value, rel=1e-6, abs=0 if name == "intensity" else 1e-6), name
        else:
            assert record[name] == value


def assert_serves(slant, stack, expected):
    slant("publish", "--once", "--clock", "stream", "--stale-after", "36500d", *stack.redis_flags)
    users = [record["user"] for key, record in expected.items() if ":forecast:" in key]
    assert sorted(record["user"] for record in stack.published()) == users
    assert FORGOTTEN not in users
    for key, record in expected.items():
        assert_holds(json.loads(stack.redis.get(key)), record)


def test_its_records_are_read_as_stored_and_published_again_the_same(slant, stack):
    stack.assert_state_is(remembered(EARLIER))
    served = EXPECTED["served"]
    ours, forgotten = slant("get", "u01", FORGOTTEN, *stack.redis_flags).records
    assert_holds(ours, served["slant:lived-in:forecast:u01"])
    assert_holds(forgotten, served["slant:lived-in:prior"] | {"user": FORGOTTEN})
    (model,) = slant("model", "list", "--json", *stack.redis_flags).records
    assert (model["version"], model["info"]["kind"], model["active"]) == (ours["model"], "adaptive", True)
    stack.redis.delete(*served)
    assert_serves(slant, stack, served)


@pytest.mark.slow
def test_consuming_refitting_and_rebuilding_go_on_from_it(slant, stack):
    archive = shutil.copytree(SAMPLE / "archive", stack.folder / "archive")
    stream = ["--kafka", stack.kafka.address, "--topic", "lived-in", *stack.redis_flags]
    stack.topic = "lived-in-follows"
    stack.kafka.create_topic(stack.topic)
    # These stand at the offsets that the archive has read, so the graph can come from the archive alone.
    stack.produce([b'{"follower": "read", "followee": "again"}'] * EXPECTED["follow_changes"])
    stack.produce([b'{"follower": "newcomer", "followee": "u01"}'])
    stack.topic = "lived-in"
    stack.kafka.create_topic(stack.topic)
    stack.send(EARLIER)
    stack.send(LATER)

    slant("consume", "--until-caught-up", *stream)
    stack.assert_state_is(remembered(EARLIER + LATER))
    assert_serves(slant, stack, EXPECTED["served_later"])

    stack.redis.delete(*map(stack.keys.state, range(4)), stack.keys.forgotten)
    slant("rebuild", "--archive", archive, *stream)
    stack.assert_state_is(remembered(EARLIER + LATER))

    refit = slant("refit", "--once", "--force", "--archive", archive, "--follows-topic", "lived-in-follows", *stream)
    version = refit.out.strip()
    assert stack.models.entry(version).info["messages"] == len(remembered(EARLIER + LATER))
    slant("model", "export", version, stack.folder / "tables", *stack.redis_flags)
    edges = {(u, v) for u, v, *_ in read_rows(stack.folder / "tables/edges.csv") if u != v}
    follows = {tuple(pair) for pair in read_rows(SAMPLE / "follows.csv") if FORGOTTEN not in pair}
    assert edges == follows | {("newcomer", "u01")}
