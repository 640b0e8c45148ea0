"""The change feed, and the copy of the state that follows it."""

import pytest

from streamer.admin.population import expire
from streamer.errors import Outdated
from streamer.store.replica import drafts, replica
from streamer.store.replica.replica import StateReplica
from streamer.store.state import feed, partitions
from tests.support.data import START
from tests.support.publishing import Writer


@pytest.fixture
def writer(bare_stack, monkeypatch):
    monkeypatch.setattr(replica, "_LEAST_PAUSE", 0)
    writer = Writer(bare_stack)
    writer.write([("al", START, 0.5), ("bo", START + 1, -0.5)])
    return writer


def caught_up(stack, copy):
    """Who has changed, and whether it took a whole read. The copy must equal one."""
    stack.redis.config_resetstat()
    copy._next_whole_read = 0
    changed = sorted(copy.tables.user_index.users[row] for row in copy.catch_up())
    scanned = "cmdstat_hscan" in stack.redis.info("commandstats")
    whole = stack.state()
    held = copy.tables.state()[0]
    assert (held.time, held.authors) == (whole.time, whole.authors)
    assert held.among(whole.users).records == pytest.approx(whole.records, rel=1e-12)
    assert held.everyone == pytest.approx(whole.everyone, rel=1e-12)
    return changed, scanned


def test_only_what_changed_is_read_and_partitions_add_up(bare_stack, writer):
    copy = StateReplica(bare_stack.namespace, writer.layout)
    assert caught_up(bare_stack, copy) == ([], False)
    many = [f"u{number:03}" for number in range(600)]
    writer.write([("al", START + 5, 1.0)], 1)
    writer.write([(user, START + 9, 0.1) for user in many], 0)
    writer.write([], 0)
    assert caught_up(bare_stack, copy) == (["al", *many], False)
    writer.write([("al", START + 2, 1.0)], 0)
    assert caught_up(bare_stack, copy) == (["al"], False)


def test_the_feed_is_bounded_and_an_overrun_is_noticed(bare_stack, writer):
    copy = StateReplica(bare_stack.namespace, writer.layout)
    writer.write([("first", START, 1.0)], 1)
    store = writer.stores[1]
    for offset in range(1, feed.SLOTS + 1):  # as rejected records would
        store.commit(offset, partitions.PartitionProgress(offset + 1, 0, offset, offset), ())
    changes = [field for field in bare_stack.redis.hkeys(bare_stack.keys.feed(1)) if not field.startswith(b"page")]
    assert len(changes) == feed.SLOTS + 1
    assert caught_up(bare_stack, copy) == (["first"], True)


def test_a_write_that_keeps_no_feed_is_noticed_between_two_that_do(bare_stack, writer):
    copy = StateReplica(bare_stack.namespace, writer.layout)
    key = bare_stack.keys.feed(0)
    writer.write([("al", START + 5, 1.0)])
    before = bare_stack.redis.dump(key)
    writer.write([("bo", START + 6, 1.0)])
    bare_stack.redis.restore(key, 0, before, replace=True)
    writer.write([("cy", START + 7, 1.0)])
    assert caught_up(bare_stack, copy) == (["al", "bo", "cy"], True)
    writer.write([("cy", START + 8, 1.0)])
    assert caught_up(bare_stack, copy) == (["cy"], False)


def test_a_restored_partition_is_noticed_even_after_it_has_overtaken_the_reader(bare_stack, writer):
    copy = StateReplica(bare_stack.namespace, writer.layout)
    saved = {key: bare_stack.redis.dump(key) for key in (bare_stack.keys.state(1), bare_stack.keys.feed(1))}
    rows = [(user, START + 5, 1.0) for user in ("cy", "di", "ed", "fi")]
    writer.write(rows[:1], 1)
    copy.catch_up()
    for key, content in saved.items():
        bare_stack.redis.restore(key, 0, content, replace=True)
    again = Writer(bare_stack)
    again.write(rows[:3], 1)
    again.write(rows[3:], 1)
    assert caught_up(bare_stack, copy) == (["di", "ed", "fi"], True)


def test_an_erasure_outdates_the_copy_and_empties_the_feed(bare_stack, writer):
    copy = StateReplica(bare_stack.namespace, writer.layout)
    assert expire(bare_stack.namespace, 0.5) == 1
    assert not bare_stack.redis.exists(bare_stack.keys.feed(0))
    with pytest.raises(Outdated, match="erased"):
        copy.catch_up()


def test_a_state_from_drafts_has_what_changed_while_they_were_made_and_nothing_later(bare_stack, writer, monkeypatch):
    monkeypatch.setattr(drafts, "_ROWS_AT_ONCE", 1)
    copy = StateReplica(bare_stack.namespace, writer.layout)
    steps = copy.tables.drafts()
    with pytest.raises(StopIteration) as done:
        for turn in range(5):
            next(steps)
            writer.write([("al", START + 5 + turn, 1.0), ("bo", START + 5, -1.0), (f"new{turn}", START, 0.1)])
            copy.catch_up()
    state, _ = copy.tables.state(done.value.value)
    then = bare_stack.state()
    writer.write([("al", START + 20, 1.0)])
    copy.catch_up()
    assert sorted(state.users) == ["al", "bo", "new0", "new1"]
    assert state.among(then.users).records == pytest.approx(then.records, rel=1e-12)


@pytest.mark.parametrize("counter", ["page", "count"])
def test_a_damaged_counter_in_the_feed_does_not_cut_a_write_short(bare_stack, writer, counter):
    bare_stack.redis.hset(bare_stack.keys.feed(1), counter, "junk")
    writer.write([("first", START, 1.0)], 1)
    assert "first" in bare_stack.state().users
