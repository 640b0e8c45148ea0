"""Small files that would unpack to a great deal are refused, within a cap on memory."""

import gzip
import io
import json
import os
import random
import tracemalloc
import zipfile
from pathlib import Path

import pytest

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.files import content as contents
from streamer.files import limits, workbooks
from streamer.files.messages import read_messages
from tests.support.garbling import garbled
from tests.support.oversized import HEADER, OVERSIZED, parquet, workbook

MIB = 2**20


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "file").write_bytes(content)
        return read_messages(tmp_path / "file", Settings())

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", OVERSIZED)
def test_a_file_past_a_limit_is_refused_by_that_limit(read, name):
    make, cause = OVERSIZED[name]
    with pytest.raises(InputError, match=cause):
        read(make())


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_a_line_may_be_as_long_as_the_limit(read, end):
    def table(length):
        return end.join([b"user,time,sentiment,text", b"a,1700000000,1,".ljust(length, b"x"), b"b,1700000001,1,y"])

    assert len(read(table(limits.MAX_LINE_BYTES))) == 2
    with pytest.raises(InputError, match="line 2, is longer"):
        read(table(limits.MAX_LINE_BYTES + 1))


def test_a_table_may_be_as_wide_as_the_limit(read):
    def table(width):
        names = b"".join(b"a longer name %d," % n for n in range(width - 3))
        return names + HEADER + b"," * (width - 3) + b"a,1700000000,1\n"

    assert len(read(table(limits.MAX_COLUMNS))) == 1
    with pytest.raises(InputError, match="line 1, has more than the limit"):
        read(table(limits.MAX_COLUMNS + 1))


@pytest.mark.parametrize(("wrapped", "encoding"), [(False, "utf-8"), (True, "utf-8-sig"), (False, "utf-16")])
def test_one_json_document_may_be_on_a_line_of_any_length(read, wrapped, encoding):
    posts = [{"user": "a", "time": 1_700_000_000 + n, "sentiment": 1, "text": "[" * 10**5} for n in range(90)]
    assert len(read(json.dumps({"data": posts} if wrapped else posts).encode(encoding))) == 90


def test_parquet_with_one_long_text_among_many_short_ones_is_read(read):
    rows = 50_000
    texts = ["a" * MIB] + ["b"] * (rows - 1)
    columns = {"user": ["a"] * rows, "time": range(10**9, 10**9 + rows), "sentiment": [1] * rows, "text": texts}
    assert len(read(parquet(columns | {"nested": [{"tags": [text]} for text in texts]}))) == rows


def test_a_pipe_is_read():
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.write(gzip.compress(HEADER + b"a,1700000000,1\n"))
    with os.fdopen(reading):
        assert len(read_messages(Path(f"/dev/fd/{reading}"), Settings())) == 1


def test_a_gzip_file_of_ten_gigabytes_is_refused_before_it_is_held(read):
    content = gzip.compress(HEADER) + gzip.compress(b"\n" * MIB) * 10_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 200 times its size"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 50 * MIB
    finally:
        tracemalloc.stop()


def test_a_large_gzip_file_is_read_whole_up_to_the_limit(read, monkeypatch):
    table = HEADER + b"".join(b"u%d,%d,1\n" % (n, n) for n in range(1000))
    monkeypatch.setattr(contents, "HELD_BYTES", 100)
    monkeypatch.setattr(contents, "MAX_GZIP_BYTES", len(table))
    assert len(read(gzip.compress(table))) == 1000
    with pytest.raises(InputError, match="unpack it first"):
        read(gzip.compress(table + b"\n"))


def test_gzip_is_unpacked_once(read):
    with pytest.raises(InputError, match="gzipped twice"):
        read(gzip.compress(gzip.compress(HEADER)))


@pytest.mark.parametrize("cell", ["XFD1048576", "AZ1048576"])
def test_a_stray_cell_far_from_the_table_cannot_exhaust_memory(read, cell):
    with pytest.raises(InputError, match=r"more than 256 MiB.*stray cells"):
        read(workbook(**{cell: 1}))


def test_a_workbook_that_unpacks_to_too_much_is_not_opened(read, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than 1,000 bytes"):
        read(workbook())


def test_a_damaged_workbook_is_read_or_refused(read):
    rng = random.Random(0)
    source = zipfile.ZipFile(io.BytesIO(workbook()))
    causes = []
    for _ in range(10):
        damaged = io.BytesIO()
        with zipfile.ZipFile(damaged, "w") as target:
            for name in source.namelist():
                target.writestr(name, garbled(source.read(name), rng) if "sheet1" in name else source.read(name))
        try:
            assert len(read(damaged.getvalue())) == 1
        except InputError as error:
            causes.append(str(error))
    assert any("cannot be read as a workbook" in cause for cause in causes)


@pytest.mark.parametrize(
    "content",
    [b"[" * 200_000, b'{"a":' * 200_000, b'{"user":"a","time":1,"sentiment":1}\n{"user":' + b"[" * 200_000],
    ids=["array", "object", "second line"],
)
def test_deep_nesting_is_refused(read, content):
    with pytest.raises(InputError, match="nested too deeply"):
        read(content)
