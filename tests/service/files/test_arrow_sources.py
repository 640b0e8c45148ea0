"""An Arrow thread may hold its source after the read. Were that Python's memory, the process could abort at exit."""

import io
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet
import pytest

from streamer.files import tables
from streamer.files.headers import Column


def parquet():
    saved = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"user": ["a"], "time": [1]}), saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("module", "reader", "content"),
    [
        (pyarrow.csv, "read_csv", b"user,time\na,1\n"),
        (pyarrow.csv, "read_csv", b"user,time\n"),
        (pyarrow.json, "read_json", b'{"user": "a", "time": 1}\n'),
        (pyarrow.parquet, "ParquetFile", parquet()),
    ],
    ids=["CSV", "only a header", "JSON", "Parquet"],
)
def test_a_source_that_outlives_the_read_holds_nothing_of_pythons(monkeypatch, module, reader, content):
    held = []
    read = getattr(module, reader)

    def holding(source, *options, **named):
        held.append(source)
        return read(source, *options, **named)

    monkeypatch.setattr(module, reader, holding)
    monkeypatch.setattr(tables, "read_bytes", lambda _: content)
    tables.load_table(Path("file"), [Column(["user"]), Column(["time"])], None, None).arrays([0, 1])
    assert held
    references = sys.getrefcount(content)
    held.clear()
    assert sys.getrefcount(content) == references
