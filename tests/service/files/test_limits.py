"""Small files that would unpack to a great deal are refused, within a cap on memory."""

import gzip
import io
import random
import tracemalloc
import zipfile

import openpyxl
import pytest

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.files import text, workbooks
from streamer.files.messages import read_messages
from tests.support.garbling import garbled

HEADER = b"user,time,sentiment\n"
MIB = 2**20


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "file").write_bytes(content)
        return read_messages(tmp_path / "file", Settings())

    return run


def workbook(**cells):
    book = openpyxl.Workbook()
    book.active.append(["user", "time", "sentiment"])
    book.active.append(["a", 1_700_000_000, 1])
    for cell, value in cells.items():
        book.active[cell] = value
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def test_a_gzip_file_of_ten_gigabytes_is_refused_before_it_is_held(read):
    content = gzip.compress(HEADER) + gzip.compress(b"\n" * MIB) * 10_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 200 times its size"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 350 * MIB
    finally:
        tracemalloc.stop()


def test_a_large_gzip_file_is_read_whole_up_to_the_limit(read, monkeypatch):
    table = HEADER + b"".join(b"u%d,%d,1\n" % (n, n) for n in range(1000))
    monkeypatch.setattr(text, "SMALL_GZIP_BYTES", 100)
    monkeypatch.setattr(text, "MAX_GZIP_BYTES", len(table))
    assert len(read(gzip.compress(table))) == 1000
    with pytest.raises(InputError, match="unpack it first"):
        read(gzip.compress(table + b"\n"))


def test_gzip_is_unpacked_once(read):
    with pytest.raises(InputError, match="gzipped twice"):
        read(gzip.compress(gzip.compress(HEADER)))


@pytest.mark.parametrize("cell", ["XFD1048576", "AZ1048576"])
def test_a_stray_cell_far_from_the_table_cannot_exhaust_memory(read, cell):
    with pytest.raises(InputError, match=r"more than 512 MiB.*stray cells"):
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
