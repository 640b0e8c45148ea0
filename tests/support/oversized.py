"""Files that are past a limit: for each, what makes its bytes, and what its refusal says."""

import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet

HEADER = b"user,time,sentiment\n"
POST = b'{"user":"a","time":1700000000,"sentiment":1'
MILLION = 10**6


def gzipped(head, piece, millions):
    return gzip.compress(head) + gzip.compress(piece * MILLION) * millions


def loosely_gzipped():
    """Too varied for the limit on the ratio."""
    varied = random.Random(0).randbytes(10_000).hex().encode()
    return gzip.compress(HEADER) + gzip.compress(varied + b"," * MILLION) * 900


def parquet(table, **options):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(table), file, compression="zstd", **options)
    return file.getvalue()


def repeated(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text])


def nested_parquet(levels):
    column = pa.array([1])
    for _ in range(levels):
        column = pa.StructArray.from_arrays([column], ["a"])
    return parquet({"user": column}, store_schema=False)


def workbook(row=b"", times=0, **cells):
    """With so many copies of a row's XML after the cells."""
    book = openpyxl.Workbook()
    book.active.append(["user", "time", "sentiment"])
    book.active.append(["a", 1_700_000_000, 1])
    for cell, value in cells.items():
        book.active[cell] = value
    book.save(saved := io.BytesIO())
    file = io.BytesIO()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", row * times + b"</sheetData>"))
    return file.getvalue()


LONG = "line 2, is longer than the limit of 8,388,608 bytes"
WIDE = "limit of 20,000 columns"
OVERSIZED = {
    "gzip of a line of 240 million commas": (lambda: gzipped(HEADER, b",", 240), LONG),
    "gzip of a varied line of 900 MB": (loosely_gzipped, LONG),
    "gzip of 240 million line ends": (lambda: gzipped(HEADER, b"\n", 240), "more than 200 times its size"),
    "gzip of a JSON array of 240 MB": (lambda: gzipped(b"[", b"{},", 80), "more than 200 times its size"),
    "gzip of 240 million brackets": (lambda: gzipped(b"[[", b"[", 240), "nested too deeply"),
    "gzip of a JSON line of 240 MB": (lambda: gzipped(POST + b'}\n{"text":"', b"a", 240), LONG),
    "a row of 8 million empty cells": (lambda: HEADER + b"," * 8 * MILLION, WIDE),
    "a row of 2 million short cells": (lambda: HEADER + b"abc," * 2 * MILLION, WIDE),
    "a row over 2 million lines": (lambda: HEADER + b'"a\nb",' * 2 * MILLION, WIDE),
    "a quote that is open for 12 MB": (
        lambda: HEADER + b'"' + b"a,1,1\n" * 2 * MILLION,
        "or the row is longer",
    ),
    "a header of a million columns": (lambda: HEADER[:-1] + b",c" * MILLION + b"\na,1,1\n", WIDE),
    "a header of 2 MB": (lambda: HEADER[:-1] + b"," + b"c" * 2 * MILLION + b"\na,1,1,1\n", "limit of 1,048,576 bytes"),
    "a JSON object of 500,000 fields": (lambda: POST + b"".join(b',"%d":0' % n for n in range(500_000)) + b"}", WIDE),
    "a JSON line a million levels deep": (
        lambda: (POST + b"}\n") * 2000 + POST + b',"x":' + b"[" * MILLION + b"]" * MILLION + b"}\n",
        "line 2001: the message is nested too deeply",
    ),
    "Parquet of 20 million empty rows": (lambda: parquet({"user": pa.nulls(20 * MILLION)}), "1,000 times its size"),
    "Parquet that repeats 1 MB 100,000 times": (
        lambda: parquet({"user": repeated("a" * MILLION, 100_000)}, store_schema=False),
        "1,000 times its size",
    ),
    "Parquet that does so in a list": (
        lambda: parquet({"tags": pa.ListArray.from_arrays([0, 10_000], repeated("a" * MILLION, 10_000))}),
        "1,000 times its size",
    ),
    "Parquet of 20,001 columns": (lambda: parquet({f"c{n}": [1] for n in range(20_001)}), WIDE),
    "Parquet 500 levels deep": (lambda: nested_parquet(500), "nested too deeply"),
    "a workbook that unpacks to 60 MB of one row": (lambda: workbook(b"<row/>", 10 * MILLION), "200 times its size"),
    "a workbook with a cell in its far corner": (lambda: workbook(XFD1048576=1), "more than 256 MiB"),
}
