"""Reading a whole archive, slowly and obviously."""

import pyarrow.parquet
from confluent_kafka import TopicPartition

from slant_core import Messages


def archived(archive):
    """Its messages, but none before `since`. They have subjects if any file has."""
    rows = [row for path in archive.files() for row in pyarrow.parquet.ParquetFile(path).read().to_pylist()]
    since = archive.since()
    rows = [row for row in rows if row["time"] >= since]
    subjects = [row.get("subjects") for row in rows] if any("subjects" in row for row in rows) else None
    return Messages.of(*([row[name] for row in rows] for name in ("user", "time", "sentiment")), subjects)


def delete_before(stack, offset):
    """Of the first partition, as the topic's retention would."""
    (deletion,) = stack.kafka.admin.delete_records([TopicPartition(stack.topic, 0, offset)]).values()
    deletion.result()
