"""Any file gives messages or an InputError, and Arrow reads what the row-by-row reader does."""

import csv
import gzip
import io
import json
from contextlib import suppress
from unittest.mock import patch

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from slant_core import InputError
from streamer.cli.findings import examine_file
from streamer.config.settings import Settings
from streamer.files.delimited import Delimited
from streamer.files.follows import read_follows
from streamer.files.json_tables import JsonLines
from streamer.files.messages import read_messages
from streamer.files.parquet import Parquet
from tests.fuzz.strategies import JSON_VALUES, changed_bytes
from tests.support.oversized import parquet
from tests.support.reference import rows_of

T = 1_700_000_000
NAMES = ["user", "time", "sentiment", "text"]
TEXTS = st.text("ab7 ,;|\t\"'\n#=\\é\xa0\x1f\x85\ufeff\0", max_size=5) | st.text(max_size=3)
USERS = st.sampled_from(["a", "7", "007", "Zoë", "#a", " a", "'=a", "null", "1.0", "user"]) | TEXTS
ISO_TIMES = ["2023-11-14", "2023-11-14 12:00", "2023-11-14T12:00:01.5+01:00", "2023-11-14T12Z", "2023-02-30"]
TIMES = [
    st.integers(T, T + 9),
    st.sampled_from(ISO_TIMES),
    st.sampled_from([T, T + 0.5, T * 1000, "1.7e9", f"+{T}", 20231114, 20231114120000, 0, -1, "", "0x10"]),
]
SCORES = [st.sampled_from([1, 0, -0.5]), st.sampled_from([1, ".5", "1.", "+1", "1e-1", "0,5", "nan", "", 2, "-0"])]


@st.composite
def rows(draw, users=USERS, texts=TEXTS):
    row = st.tuples(users, draw(st.sampled_from(TIMES)), draw(st.sampled_from(SCORES)), texts)
    return draw(st.lists(row, min_size=1, max_size=4))


@st.composite
def delimited(draw, header, rows):
    text = io.StringIO()
    delimiter = draw(st.sampled_from(",;\t| "))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([*header, *draw(rows)])
    return text.getvalue().encode()


@st.composite
def json_tables(draw):
    posts = [dict(zip(NAMES, row, strict=True)) for row in draw(rows(USERS | st.integers(), JSON_VALUES))]
    posts[-1] |= draw(st.dictionaries(st.sampled_from([*NAMES, "user.id"]), JSON_VALUES, max_size=1))
    lines = "".join(json.dumps(post, ensure_ascii=draw(st.booleans())) + "\n" for post in posts)
    return draw(st.sampled_from([lines, lines, json.dumps(posts), json.dumps({"data": posts}, indent=1)])).encode()


def perhaps_changed(contents):
    return contents | contents.flatmap(changed_bytes)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def write(path, content):
    path.unlink(missing_ok=True)  # truncating is slow on a busy disk
    path.write_bytes(content)


def messages(path, **settings):
    try:
        return rows_of(read_messages(path, Settings(**settings)))
    except InputError:
        return "refused"


def edges(path):
    try:
        follows = read_follows(path, Settings())
        return follows.users, follows.matrix(follows.users).toarray().tolist()
    except InputError:
        return "refused"


def assert_both_readers_agree(read, path, content):
    write(path, content)
    fast = read(path)
    with (
        patch.object(Delimited, "arrays", return_value=None),
        patch.object(JsonLines, "arrays", return_value=None),
        patch.object(Parquet, "arrays", return_value=None),
    ):
        assert read(path) == fast
    with suppress(InputError):
        examine_file(path, Settings())


@given(content=perhaps_changed(delimited([NAMES], rows())))
def test_delimited_messages(path, content):
    assert_both_readers_agree(messages, path, content)


EDGES = st.lists(st.tuples(USERS, USERS), max_size=4)


@example(content="follower,followee\n\ufeffa,b\n".encode())
@example(content=b"follower followee\na\tb c\n")
@example(content=b"follower,followee\na,b\nfollower,followee\n")
@given(content=perhaps_changed(delimited([["follower", "followee"]], EDGES) | delimited([], EDGES)))
def test_delimited_follows(path, content):
    assert_both_readers_agree(edges, path, content)


@given(content=perhaps_changed(json_tables()))
def test_json_tables(path, content):
    assert_both_readers_agree(messages, path, content)


TABLE = {"user": ["a", "b"], "time": [T, T + 1], "sentiment": [1.0, 0.5], "text": [{"tags": ["x"]}, None]}
CSV = f"user,time,sentiment\na,{T},1\n".encode()


@given(content=changed_bytes(parquet(TABLE, store_schema=False)) | changed_bytes(gzip.compress(CSV, mtime=0)))
def test_packed_files(path, content):
    assert_both_readers_agree(messages, path, content)


UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]
CODE_PAGES = ["cp1252", "cp1251", "cp932", "cp949", "cp950", "gb18030", "euc_jp", "iso2022_jp"]
WORDS = st.lists(st.text("azéßЖя陳功表ソ가", min_size=1, max_size=4), min_size=1, max_size=4)


@given(words=WORDS, encoding=st.sampled_from(UNICODE + CODE_PAGES), data=st.data())
def test_encodings(path, words, encoding, data):
    users = [word.encode(encoding, "replace").decode(encoding) for word in words]
    expected = [(user, T + n, 1) for n, user in enumerate(users)]
    content = "".join(f"{user},{time},{score}\n" for user, time, score in [NAMES[:3], *expected]).encode(encoding)
    write(path, content)
    detected = messages(path)
    if encoding in UNICODE:
        assert detected == expected
    elif content.decode(errors="ignore").encode() != content:  # or else it is taken for UTF-8, whatever is declared
        assert messages(path, encoding=encoding) == expected
    write(path, data.draw(changed_bytes(content)))
    messages(path, encoding=data.draw(st.sampled_from([None, None, encoding, "hex", "idna", "utf-7", "\0", ""])))
