"""What ten times the input costs, for each way of reading. In processor time, the least of three runs."""

import gzip
import io
import json
import logging
import resource
import tempfile
from functools import partial
from pathlib import Path

import openpyxl
from confluent_kafka import Message

from streamer.config.messages import FileSettings, RecordSettings
from streamer.files.messages import read_messages
from streamer.kafka.batches import Decoder

ROWS = 10_000
START = 1_700_000_000


def posts(count):
    return [{"user": f"u{n % 997}", "time": START + n, "sentiment": n % 19 / 20, "id": n} for n in range(count)]


def as_csv(rows):
    return ("user,time,sentiment,id\n" + "".join(",".join(map(str, row.values())) + "\n" for row in rows)).encode()


def as_gzip_members(rows):
    return b"".join(map(gzip.compress, as_csv(rows).splitlines(keepends=True)))


def as_workbook(rows):
    book = openpyxl.Workbook(write_only=True)
    batch = book.create_sheet()
    for row in [rows[0].keys(), *(row.values() for row in rows)]:
        batch.append(list(row))
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


FILES = {
    "CSV": (as_csv, {}),
    "CSV with --id-field": (as_csv, {"id_field": "id"}),
    "gzip": (lambda rows: gzip.compress(as_csv(rows)), {}),
    "gzip, a member for each row": (as_gzip_members, {}),
    "JSON Lines": (lambda rows: "\n".join(map(json.dumps, rows)).encode(), {}),
    "JSON array": (lambda rows: json.dumps(rows, indent=1).encode(), {}),
    "workbook": (as_workbook, {}),
}


def file_reader(path, write, settings, count):
    path.write_bytes(write(posts(count)))
    return partial(read_messages, path, FileSettings(**settings))


def record_reader(count):
    """A hundred records, each with JSON inside a string inside a string."""
    value = json.dumps(json.dumps({"after": json.dumps(posts(1)[0] | {"replies": posts(count // 20)})})).encode()
    settings = RecordSettings(user_field="after.user", time_field="after.time", sentiment_field="after.sentiment")
    return partial(Decoder(settings).decode, [Message(value=value, timestamp=(1, START * 1000))] * 100)


def used_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def seconds(read):
    costs = []
    for _ in range(3):
        before = used_seconds()
        read()
        costs.append(used_seconds() - before)
    return min(costs)


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        readers = {name: partial(file_reader, Path(folder, "file"), *way) for name, way in FILES.items()}
        for name, reader in (readers | {"JSON inside strings": record_reader}).items():
            small = seconds(reader(ROWS))
            large = seconds(reader(10 * ROWS))
            print(f"{name:30} {small:7.3f} s {large:7.3f} s {large / small:5.1f} times")


if __name__ == "__main__":
    main()
