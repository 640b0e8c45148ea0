import math

import pytest
from confluent_kafka import TopicPartition

from streamer.archive.messages import Archive
from streamer.errors import ServiceError, UnavailableError
from streamer.store.keys import EVERYONE, OFFSET, PROGRESS
from streamer.store.state.partitions import PartitionStore
from tests.support import reference
from tests.support.archives import archived
from tests.support.data import community
from tests.support.stack import encode, eventually

ROWS = reference.rows_of(community()[2])


@pytest.fixture
def run(slant, stack):
    places = ["--archive", stack.folder, *stack.redis_flags, *stack.kafka_flags]
    return lambda *command, code=0: slant(*command, *places, code=code)


def expire(kafka, stack, offset):
    for deletion in kafka.admin.delete_records([TopicPartition(stack.topic, 0, offset)]).values():
        deletion.result()


@pytest.mark.slow
def test_a_lost_namespace_comes_back_from_the_archive_and_kafka(apache_kafka, stack, run):
    stack.send(ROWS[:900], partition=0)
    stack.consume()
    run("refit", "--once")
    expire(apache_kafka, stack, 900)
    stack.send(ROWS[900:1500])
    stack.redis.flushall()
    assert "`slant rebuild --keep-subjects`" in stack.start("consume").wait_for("error: .*")[0]
    assert "from 1,500 messages" in run("rebuild").out
    stack.assert_state_is(ROWS[:1500])
    stack.send(ROWS[1500:])
    stack.consume()
    stack.assert_state_is(ROWS)
    assert {stack.redis.ttl(key) for key in stack.redis.scan_iter()} == {-1}


@pytest.mark.slow
def test_a_running_consumer_adopts_other_half_lives(stack, run):
    consumer = stack.start("consume")
    stack.send(ROWS[:900])
    eventually(lambda: stack.applied() == 900)
    run("rebuild", "--half-lives", "90s,2h")
    stack.send(ROWS[900:])
    eventually(lambda: stack.applied() == len(ROWS))
    consumer.stop()
    assert stack.state().half_lives == (90, 7200)
    stack.assert_state_is(ROWS)


def test_a_rebuild_that_dies_halfway_is_never_served(stack, run, monkeypatch):
    stack.send(ROWS)
    stack.consume()
    stage = PartitionStore.stage
    staged = []

    def die():
        raise UnavailableError("killed")

    with monkeypatch.context() as patch:
        patch.setattr(PartitionStore, "stage", lambda *given: die if staged else staged.append(1) or stage(*given))
        run("rebuild", "--half-lives", "1h", code=1)
    with pytest.raises(UnavailableError, match="run `slant rebuild --keep-subjects`"):
        stack.publisher().publish()
    run("rebuild")
    stack.assert_state_is(ROWS)


def test_a_rebuild_refuses_to_lose_messages_that_only_redis_has(apache_kafka, stack, run):
    stack.send(ROWS, partition=0)
    stack.consume()
    expire(apache_kafka, stack, 100)
    assert "check --archive" in run("rebuild", code=1).err
    stack.assert_state_is(ROWS)
    assert "deleted 100 offsets" in run("rebuild", "--skip-expired").err
    stack.assert_state_is(ROWS[100:])


def test_consumer_archive_and_rebuild_accept_the_same_messages_whenever_they_read(stack, run):
    stack.clock.skip(-60)
    soon = stack.clock.time() + 30  # for the consumer; for the rebuild, that time has passed
    odd = [b"{", None, encode("a", 5, 11), encode(7, "1970-01-02", "0.5"), encode("early", soon, 1)]
    stack.produce([*odd, *(encode(*row) for row in ROWS[:50])])
    accepted = [("7", 86400, 0.5), *ROWS[:50]]
    stack.consume(max_ahead=1)
    stack.assert_state_is(accepted)
    run("rebuild", "--max-ahead", "1s")
    stack.assert_state_is(accepted)
    assert reference.rows_of(archived(Archive(stack.folder / stack.name))) == accepted


def test_since_leaves_out_what_is_older_for_good(stack, run):
    since = ROWS[600][1]
    archive = Archive(stack.folder / stack.name)
    stack.send(ROWS)
    stack.consume()
    stack.redis.set(stack.keys.learnt, "from the old scale")
    assert archive.since() == -math.inf
    assert f"from {len(ROWS) - 600:,} messages" in run("rebuild", "--since", repr(since)).out
    stack.assert_state_is(ROWS[600:])
    assert archive.since() == since and not stack.redis.exists(stack.keys.learnt)
    assert reference.rows_of(archived(archive)) == ROWS[600:]
    assert "cannot move back" in run("rebuild", "--since", "1999-01-01", code=2).err
    assert "in the future" in run("rebuild", "--since", "2999-01-01", code=2).err
    assert "--since: " in run("rebuild", "--since", "soon", code=2).err
    stack.redis.flushall()
    run("rebuild")
    stack.assert_state_is(ROWS[600:])
    run("rebuild", "--since", ROWS[-1][1] + 1)
    assert stack.applied() == len(archived(archive)) == 0


@pytest.mark.parametrize("field", [OFFSET, PROGRESS, EVERYONE])
def test_a_rebuild_mends_a_damaged_offset_progress_or_total(stack, field):
    stack.send(ROWS[:40])
    stack.consume()
    stack.redis.hset(stack.keys.state(1), field, b"\xff{")
    with pytest.raises(ServiceError, match=r"damaged.*`slant rebuild --keep-subjects`"):
        stack.state()
    stack.rebuild()
    stack.consume()
    stack.assert_state_is(ROWS[:40])


def test_a_damaged_ledger_is_named_and_can_be_deleted(stack):
    stack.send(ROWS[:40])
    stack.consume(only={"user": ("u01",)})
    stack.archive()
    stack.redis.hset(stack.keys.ledger(1), "ledger", b'{"consumer_rules":"7"}')
    with pytest.raises(ServiceError, match=r":1}:ledger in Redis is damaged; delete it"):
        stack.consume()
    stack.redis.delete(stack.keys.ledger(1))
    stack.consume()
    stack.assert_everywhere([row for row in ROWS[:40] if row[0] == "u01"])
