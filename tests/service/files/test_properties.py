"""Seeded: any bytes give a table or an InputError, and Arrow reads what the row-by-row reader does."""

import gzip
import io
import json
import random
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet
import pytest

from slant_core import InputError
from streamer.cli.findings import examine_file
from streamer.config.settings import Settings
from streamer.files.delimited import Delimited
from streamer.files.follows import read_follows
from streamer.files.json_tables import JsonLines
from streamer.files.messages import read_messages
from streamer.files.parquet import Parquet
from tests.support.garbling import garbled
from tests.support.reference import rows_of

T = 1_700_000_000
POSTS = [{"user": user, "time": T + n, "sentiment": n / 4, "text": "a b"} for n, user in enumerate(["a", "7", "Zoë"])]
CSV = "user,time,sentiment,text\n" + "".join(",".join(map(str, post.values())) + "\n" for post in POSTS)


def parquet():
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.Table.from_pylist(POSTS), file, compression="none", store_schema=False)
    return file.getvalue()


MESSAGES = {
    "csv": CSV.encode(),
    "quoted": b'user,time,sentiment\n"a",2023-11-14T12:00:00Z,"1"\n"b ""c""",2023-11-14T12:00:01.5+01:00,-.5\n',
    "spaces": b"user time sentiment\na 1700000000 1\nb 1700000001 0.5\n",
    "unknown names": CSV.replace("user,time", "who,when").replace("sentiment", "score").encode(),
    "lines": "".join(json.dumps(post) + "\n" for post in POSTS).encode(),
    "nested": b'{"author":{"id":1},"ts":"2023-11-14 12:00","score":1}\n{"author":{"id":2},"ts":"2023-11-14","score":0}',
    "array": json.dumps({"data": POSTS}, indent=1).encode(),
    "utf-16": CSV.encode("utf-16"),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "parquet": parquet(),
}
GRAPHS = {"graph": b"follower,followee\na,b\nc,a\n", "bare graph": b"# edges\n1 2\n3 1\n4 1\n"}


def messages(path):
    return rows_of(read_messages(path, Settings()))


def edges(path):
    follows = read_follows(path, Settings())
    return follows.users, follows.matrix(follows.users).toarray().tolist()


def outcome(read, path):
    try:
        return read(path)
    except InputError:
        return "refused"


@pytest.mark.slow
@pytest.mark.parametrize("name", MESSAGES | GRAPHS)
def test_both_readers_agree_on_any_bytes(tmp_path, monkeypatch, name):
    rng = random.Random(name)
    read = edges if name in GRAPHS else messages
    path = tmp_path / "file"
    outcomes = []
    for _ in range(150):
        path.write_bytes(content := garbled((MESSAGES | GRAPHS)[name], rng))
        fast = outcome(read, path)
        with monkeypatch.context() as patch:
            for table in (Delimited, JsonLines, Parquet):
                patch.setattr(table, "arrays", lambda *_: None)
            assert outcome(read, path) == fast, content
        with suppress(InputError):
            examine_file(path, Settings())
        outcomes.append(fast)
    assert "refused" in outcomes


@pytest.mark.parametrize("name", ["csv", "lines", "nested", "parquet"])
def test_clean_files_never_reach_the_row_reader(tmp_path, monkeypatch, name):
    for table in (Delimited, JsonLines, Parquet):
        monkeypatch.delattr(table, "rows")
    (tmp_path / "file").write_bytes(MESSAGES[name])
    assert len(messages(tmp_path / "file")) >= 2
