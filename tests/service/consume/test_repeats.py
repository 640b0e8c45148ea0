"""With --id-field a repeat is dropped, and the result is the same after any restart or rebuild."""

import random

import pytest

from streamer import ServiceError
from tests.support import reference
from tests.support.data import community
from tests.support.stack import encode

ROWS = reference.rows_of(community()[2])


def outcome(consumer, name):
    return consumer.metrics.registry.get_sample_value("slant_messages_total", {"outcome": name})


def test_every_post_delivered_twice_counts_once(stack):
    posts = [encode(*row, id=f"p{number}", op="c") for number, row in enumerate(ROWS[:100])]
    stack.produce(posts)
    stack.produce(posts)
    stack.produce([encode(*ROWS[0], id="edit", op="u")])
    consumer = stack.consume(id_field="id", only={"op": ["c"]})
    assert [outcome(consumer, name) for name in ("applied", "duplicate", "filtered")] == [100, 100, 1]
    stack.assert_everywhere(ROWS[:100])


@pytest.mark.slow
def test_the_window_is_exact_across_restarts_archive_files_rebuilds_and_a_lost_redis(stack):
    rng = random.Random(0)
    window = 20
    ids = [rng.randrange(45) for _ in range(600)]
    counted = [n for n, identity in enumerate(ids) if identity not in ids[max(n - window, 0) : n]]
    told = {"id_field": "id", "dedupe_window": window, "batch_size": 7}
    stack.consume(**told)
    steps = [lambda: None, stack.archive, stack.rebuild, stack.redis.flushall, stack.rebuild, stack.archive]
    for first, step in zip(range(0, 600, 100), steps, strict=True):
        stack.produce((encode(*ROWS[n], id=ids[n]) for n in range(first, first + 100)), partition=0)
        step()
        stack.consume(**told)
        stack.assert_state_is([ROWS[n] for n in counted if n < first + 100])
        assert stack.redis.strlen(stack.keys.ids(0)) <= 2 * 16 * window
    stack.assert_everywhere([ROWS[n] for n in counted])
    assert len(list((stack.folder / "slant-archive" / stack.name).glob("_ids-*"))) == 1


def test_ids_that_redis_lost_stop_the_consumer_until_a_rebuild(stack):
    posts = [encode(*row, id=number) for number, row in enumerate(ROWS[:10])]
    stack.produce(posts, partition=0)
    stack.consume(id_field="id")
    stack.redis.delete(stack.keys.ids(0))
    stack.produce(posts, partition=0)
    with pytest.raises(ServiceError, match=r"lost the ids .*`slant rebuild --keep-subjects`"):
        stack.consume(id_field="id")
    stack.rebuild()
    stack.produce(posts, partition=0)
    stack.consume(id_field="id")
    stack.assert_state_is(ROWS[:10])
