"""The per-user update in Quix Streams, from Kafka to Redis. Prints messages per second.

Its state is its own RocksDB, without a changelog. The sink writes each user once per checkpoint, which is
faster than the one that it ships. As in the consumer, Python's garbage collector is off. Quix hands a function
one row at a time, where the consumer updates a batch at once in compiled code.
"""

import gc
import math
import struct
import sys
import tempfile
import time
import uuid

from quixstreams import Application
from quixstreams.sinks import BatchingSink
from redis import Redis

DECAYS = [math.log(2) / life for life in (300, 1200, 3600, 21600, 86400, 345600, 1382400, 5529600)]
moments = []


def update(message, state):
    if not moments:
        moments.append(time.perf_counter())
    now = message["time"]
    score = message["sentiment"]
    record = state.get("record") or [now, now, *[0.0] * 20]
    elapsed = now - record[1]
    for j, decay in enumerate(DECAYS, 6):
        fade = math.exp(-decay * abs(elapsed))
        kept, added = (fade, 1) if elapsed >= 0 else (1, fade)
        record[j] = kept * record[j] + added * score
        record[j + 8] = kept * record[j + 8] + added
    record[:6] = (
        min(record[0], now),
        max(record[1], now),
        record[2] + 1,
        record[3] + score,
        record[4] + score**2,
        record[5] + (score > 0),
    )
    state.set("record", record)
    return record


class Sink(BatchingSink):
    def __init__(self, url):
        super().__init__()
        self._redis = Redis.from_url(url)

    def write(self, batch):
        latest = {item.key: item.value for item in batch}
        self._redis.hset(f"quix:{batch.partition}", mapping={k: struct.pack("<22d", *v) for k, v in latest.items()})
        moments.append(time.perf_counter())


def main(kafka, topic, url, count):
    with tempfile.TemporaryDirectory() as folder:
        app = Application(
            kafka,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            state_dir=folder,
            use_changelog_topics=False,
            consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100},
            loglevel="ERROR",
        )
        app.dataframe(app.topic(topic)).apply(update, stateful=True).sink(Sink(url))
        gc.disable()
        app.run(count=int(count), collect=False)
    print(int(count) / (moments[-1] - moments[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
