"""A topic's latest records, read without joining a group or committing anything."""

import math
import time
from contextlib import closing

from confluent_kafka import Message as Record
from confluent_kafka import TopicPartition

from ..config.stream import StreamSettings
from ..errors import UnavailableError
from .batches import by_partition
from .clients import new_consumer
from .topics import Topic

_PATIENCE = 15.0


def latest_records(settings: StreamSettings, count: int) -> list[Record]:
    """About so many, shared among the partitions that hold any."""
    with closing(Topic(settings)) as topic:
        view = topic.look()
    ends = {number: high for number, high in enumerate(view.high) if high > view.low[number]}
    if not ends:
        return []
    share = math.ceil(count / len(ends))
    starts = [
        TopicPartition(settings.topic, number, max(view.low[number], end - share)) for number, end in ends.items()
    ]
    records = []
    unfinished = set(ends)
    with closing(new_consumer(settings)) as kafka:
        kafka.assign(starts)
        heard_at = time.monotonic()
        cause = "it sends nothing"
        while unfinished:
            polled, errors = by_partition(kafka.consume(min(count, settings.batch_size), 0.1))
            cause = errors[-1].str() if errors else cause
            for number in polled.keys() & unfinished:
                records += [record for record in polled[number].records if (record.offset() or 0) < ends[number]]
                heard_at = time.monotonic()
                if polled[number].next_offset >= ends[number]:
                    unfinished.remove(number)
            if time.monotonic() - heard_at > _PATIENCE:
                raise UnavailableError(f"cannot read topic {settings.topic!r} at {settings.kafka}: {cause}")
    return sorted(records, key=lambda record: (record.partition(), record.offset()))
