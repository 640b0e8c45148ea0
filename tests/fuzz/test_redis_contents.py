"""Whatever one value in Redis is changed to, lookups and a round give a result or the project's own error."""

import json
import threading
import time
from contextlib import closing, suppress

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slant_core import InputError, load_model
from streamer import Client
from streamer.config.settings import Settings
from streamer.consume.records import CachedRecords
from streamer.consume.windows import CachedWindows
from streamer.errors import ServiceError
from streamer.kafka.batches import Batch
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.publish.publisher import Publisher
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from streamer.store.state.partitions import PartitionProgress, PartitionStore
from streamer.store.state.window_totals import WindowStore
from tests.fuzz.test_progress_and_ledgers import with_a_part_replaced
from tests.released import forecasts
from tests.support.garbling import garbled

pytestmark = pytest.mark.slow
USER, SUBJECT = "u07", "AAPL"
ODD_NUMBERS = st.sampled_from([np.nan, np.inf, -1, 0, 0.5, 1e-320, 1e18, 1e308, -1e308])


class LivedIn:
    """A namespace with subjects, a model, a published round, and later messages that no round has seen."""

    def __init__(self, url):
        self.settings = Settings(redis=url, clock="stream", stale_after=1e9, min_scored=1)
        self.namespace = namespace = Namespace(url, "default")
        self.redis = namespace.redis
        self.client = Client(url)
        layout = namespace.claim("topic", None, 1, None, None, True)
        self._store = PartitionStore(namespace, layout, 0)
        self._records = CachedRecords(self._store, layout, CachedWindows(WindowStore(namespace, 0), 3600))
        self._offset = None
        model = ModelStore(namespace).save(load_model(forecasts.HERE / "format-2/scores.slant"))
        ModelStore(namespace).activate(model.version, layout.half_lives)
        learnt = forecasts.rows("learnt")
        for rows in (forecasts.rows("archived")[-400:], learnt[:50], learnt[50:100]):
            self._consume(rows)
            self.publish()
        self._consume(learnt[100:])
        self._dump = {key: self.redis.dump(key) for key in self.redis.scan_iter()}

    def restore(self):
        with self.redis.pipeline() as pipeline:
            pipeline.flushall()
            for key, content in self._dump.items():
                pipeline.restore(key, 0, content)
            pipeline.execute()

    def publish(self):
        with closing(Publisher(self.settings, threading.Event())) as publisher:
            return publisher.publish(paced=True)

    def lookups(self):
        client = self.client
        return [
            lambda: client.get_many([USER, "a stranger"]),
            lambda: client.get(USER, subject=SUBJECT),
            lambda: client.get("a stranger", subject=SUBJECT),
            lambda: client.stances(USER),
            lambda: client.live(USER, ["90m"], SUBJECT),
            *(client.subjects, client.summary, client.status),
        ]

    def _consume(self, rows):
        users, times, sentiments, about = map(list, zip(*rows, strict=True))
        batch = Batch(users, np.array(times), np.array(sentiments), [], [], 0, subjects=about)
        changed = self._records.apply(lambda: self._offset, batch)
        progress = PartitionProgress((self._offset or 0) + len(rows), 0, time.time(), time.time())
        self._store.commit(self._offset, progress, changed.pages, new_pairs=changed.new_pairs, feed=changed.feed)
        self._offset = progress.offset


@pytest.fixture(scope="module")
def lived_in():
    with redis_server(free_port()) as server:
        yield LivedIn(server.connection_url)


@st.composite
def with_a_number_replaced(draw, content):
    """Counted from the end, since some values begin with text."""
    place = len(content) - 8 * draw(st.integers(1, max(len(content) // 8, 1)))
    return content[:place] + np.float64(draw(ODD_NUMBERS)).tobytes() + content[place + 8 :]


def damaged(content):
    ways = [st.binary(max_size=20), with_a_number_replaced(content)]
    ways.append(st.randoms(use_true_random=False).map(lambda random: garbled(content, random)))
    with suppress(ValueError):
        ways.append(with_a_part_replaced(json.loads(content)).map(lambda value: json.dumps(value).encode()))
    with suppress(msgspec.DecodeError, ValueError):
        parts = with_a_part_replaced(msgspec.msgpack.decode(content))
        ways += [parts.map(_as_msgpack)] * 3
    return st.one_of(ways[::-1])


def _as_msgpack(value):
    try:
        return msgspec.msgpack.encode(value)
    except OverflowError:
        return b""


def test_undamaged_it_all_works(lived_in):
    lived_in.restore()
    assert all(lookup() for lookup in lived_in.lookups())
    assert lived_in.publish().hint is None


@pytest.mark.parametrize(
    "names",
    [
        [f"forecast:{USER}", f"stances:{USER}", f"subject:{SUBJECT}", "prior", "summary", "status"],
        ["state:{default:0}"],
        ["state:{default:0}:feed"],
        ["{default}:learnt"],
        ["{default}:learnt:now", "{default}:learnt:subjects"],
    ],
    ids=["published", "state", "feed", "checkpoint", "context"],
)
@given(data=st.data())
def test_any_value(lived_in, names, data):
    lived_in.restore()
    redis = lived_in.redis
    key = "slant:default:" + data.draw(st.sampled_from(names))
    if redis.type(key) == b"hash":
        fields = sorted(redis.hkeys(key), key=lambda field: (b"\xff" not in field, USER.encode() not in field, field))
        field = data.draw(st.sampled_from(fields))
        redis.hset(key, field, data.draw(damaged(redis.hget(key, field))))
    else:
        redis.set(key, data.draw(damaged(redis.get(key))))
    for lookup in lived_in.lookups():
        with suppress(ServiceError, InputError):
            lookup()
    if key.endswith("}"):  # only the state is beyond repair
        with suppress(ServiceError):
            lived_in.publish()
    else:
        assert lived_in.publish().state == "current"
        assert np.isfinite(lived_in.client.get(USER, subject=SUBJECT).opinion)
