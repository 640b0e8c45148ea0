"""Every way of saving a file gives the clean file's result, or a message that names the cause."""

import gzip
import json
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet
import pytest

from slant_core import InputError, Messages
from streamer.config.settings import Settings
from streamer.files.follows import read_follows
from streamer.files.inputs import read_inputs
from streamer.files.messages import read_messages, write_messages
from tests.support.reference import rows_of

T = 1_700_000_000  # 2023-11-14 22:13:20 UTC
ROWS = [("007", T, 0.5), ("Zoë", T + 60, -0.25), ("7", T + 120, 1.0)]
CLEAN = "user,time,sentiment\n" + "".join(f"{user},{time},{score}\n" for user, time, score in ROWS)


def dated(form):
    rows = (f'{user},"{datetime.fromtimestamp(time, UTC):{form}}",{score}\n' for user, time, score in ROWS)
    return "user,time,sentiment\n" + "".join(rows)


@pytest.fixture
def read(tmp_path):
    def run(content, reader=read_messages, **settings):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "file", Settings(**settings))

    return run


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace("Zoë", ' "Zoë" '),
    "synonyms": CLEAN.replace("user,time,sentiment", "User ID,Created_At,SCORE"),
    "title": "Posts by user\n\n" + CLEAN,
    "title that names the columns": "Export of user time sentiment\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "reordered, with text": 'text,sentiment,user,time\n"a, ""b""\nc",1,7,1700000120\nx,.5,007,1700000000\n'
    ",-0.25,Zoë,1700000060",
    "milliseconds": CLEAN.replace("0,", "0000,"),
    "iso": dated("%Y-%m-%dT%H:%M:%SZ"),
    "iso without an offset": dated("%Y-%m-%d %H:%M:%S"),
    "named months": dated("%B %d, %Y %H:%M:%S"),
    "twitter": dated("%a %b %d %H:%M:%S +0000 %Y"),
    "evidently day first": dated("%d.%m.%Y %H:%M:%S"),
    "evidently month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "json lines": "".join(json.dumps({"user": u, "time": t, "sentiment": s}) + "\n" for u, t, s in ROWS),
    "json lines, mixed": '{"user":"007","time":"1700000000","score":0.5}\n\n{"user":"Zoë","time":1700000060,'
    '"score":-0.25}\n{"user":7,"time":"2023-11-14T22:15:20Z","score":1}',
}


@pytest.mark.parametrize("name", SAME)
def test_same_messages(read, name):
    assert rows_of(read(SAME[name])) == ROWS


@pytest.mark.parametrize(
    ("content", "cause", "settings"),
    [
        (CLEAN.split("\n", 1)[1], "--columns", {"columns": ["user", "time", "sentiment"]}),
        (CLEAN.replace("sentiment", "mood"), "--sentiment-field", {"sentiment_field": "mood"}),
        (CLEAN.replace("060,", "060000,"), "--time-unit", {"time_unit": "mixed"}),
        (CLEAN.replace("1.0", "Good"), "--labels", {"labels": {"good": 1}}),
        (CLEAN + "x,1,oops\n", "--skip-bad-rows", {"skip_bad_rows": True}),
    ],
)
def test_the_error_names_the_flag_that_settles_it(read, content, cause, settings):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert rows_of(read(content, **settings)) == ROWS


def test_day_and_month_are_never_guessed(read):
    content = "user,time,sentiment\na,01/02/1970,1\n"
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(content)
    assert [read(content, date_order=order).time[0] / 86400 for order in ("dmy", "mdy")] == [31, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("user,time,sentiment\n", "holds no messages"),
        ("Title\n" + CLEAN + "\nx,1700000000,nan\n", "line 7: sentiment 'nan'"),
        (CLEAN + "x,1700000000,0,5\n", "line 5: it has 4 fields"),
        (CLEAN + "x,1700000000\n", "line 5: it has 2 fields"),
        (CLEAN + "# a remark\n#tag,1700000000\n", "line 6: it has 2 fields"),
        (CLEAN + ",1700000000,1\n", "line 5: user is missing"),
        (CLEAN + "x,9700000000,1\n", "line 5: time 2277"),
        (CLEAN + "x,1700000000,11\n", "line 5: sentiment 11 is outside"),
        ('user,time,sentiment,text\na,1,1,"open\nb,2,1,x\nc,3,1,"open\n', "line 2: the quotes"),
        ('user,time,sentiment\n"a,1,1\nb,2,1\n"c,3,1\n', "line 2: the quotes"),
        ("user,time,sentiment\na,20231114,1\n", "dates or seconds"),
        ("user,time,time,sentiment\na,1,2,1\n", "2 columns named 'time'"),
        ('{"user":"a","time":1,"sentiment":1}\n{"user":', "line 2: the message is not valid JSON"),
        ('// posts\n{"user":"a","time":1,"sentiment":1}', "line 1: the message is not valid JSON"),
        ('// posts\n[{"user":"a","time":1,"sentiment":1}]', "line 1: the message is not valid JSON"),
        ('[{"user":"a","time":1,"sentiment":1},\n]', "not a valid JSON array"),
        (CLEAN.encode() + b"caf\xe9,1700000000,1\n", "line 5: a byte is not UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04", "save the table as CSV"),
    ],
)
def test_bad_files(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_parquet_with_typed_columns(tmp_path):
    table = pa.table({"user_id": [2**62 + 1], "created_at": pa.array([T * 10**9], pa.timestamp("ns")), "score": [1]})
    pyarrow.parquet.write_table(table, tmp_path / "file")
    for settings in (Settings(), Settings(labels={"unused": 0})):  # labels take the row-by-row path
        assert rows_of(read_messages(tmp_path / "file", settings)) == [(str(2**62 + 1), T, 1)]


@pytest.mark.parametrize("name", ["m.csv", "m.tsv", "m.csv.gz", "m.jsonl", "m.parquet"])
def test_written_messages_read_back_exactly(tmp_path, name):
    messages = Messages.of(['a,"b"', "c\td", "#e"], [0.1 + 0.2, 1e-9, 1700000000.123456], [1 / 3, -1e-20, 0])
    write_messages(messages, tmp_path / name)
    assert rows_of(read_messages(tmp_path / name, Settings())) == rows_of(messages)


@pytest.mark.parametrize(
    "content",
    [
        "follower,followee\na,b\nc,a\n",
        "Followee;Follower;since\nb;a;2020\na;c;2021\nb;a;2022\n",
        "a,b\nc,a\n",
        "# a graph\n% of three\na  b\n\n# more\nc a\n",
        "# Directed graph\n# FromNodeId\tToNodeId\na\tb\nc\ta\n",
        "# followee follower\nb a\na c\n",
        '{"source": "a", "target": "b"}\n{"source": "c", "target": "a"}\n',
    ],
)
def test_same_graph(read, content):
    follows = read(content, read_follows)
    assert follows.users == ["a", "b", "c"]
    assert follows.matrix(follows.users).toarray().tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 0]]


def test_a_graph_may_be_empty_but_not_half_named(read):
    assert read("follower,followee\n", read_follows).users == []
    with pytest.raises(InputError, match="is empty"):
        read("", read_follows)
    with pytest.raises(InputError, match="no followee column"):
        read("follower,friend\na,b\n", read_follows)


def test_ids_that_a_spreadsheet_would_run_are_written_as_text_and_read_back(tmp_path):
    users = ["=1+1", "@al", "+x", "-cmd", "'=quoted", "-5", "'plain"]
    write_messages(messages := Messages.of(users, range(7), [0] * 7), tmp_path / "m.csv")
    written = [line.split(",")[0] for line in (tmp_path / "m.csv").read_text().splitlines()[1:]]
    assert written == ["'=1+1", "'@al", "'+x", "'-cmd", "''=quoted", "-5", "'plain"]
    for settings in (Settings(), Settings(labels={"unused": 0})):
        assert rows_of(read_messages(tmp_path / "m.csv", settings)) == rows_of(messages)


@pytest.mark.parametrize(
    ("messages", "graph", "warning"),
    [
        (CLEAN, "Zoe\u0308,7", "look alike"),
        (CLEAN, "7.0,007", "look alike"),
        (CLEAN, "x,y", "no author in"),
        (CLEAN, "leader,fan\n7,007", "followers are taken to come first"),
        ("user,time,sentiment\na,45244.9,1\n", "a,b", "a spreadsheet's days"),
    ],
)
def test_likely_slips_are_warned_of(tmp_path, caplog, messages, graph, warning):
    (tmp_path / "m").write_text(messages)
    (tmp_path / "f").write_text(graph)
    read_inputs(tmp_path / "m", Settings(follows=tmp_path / "f"))
    assert warning in caplog.text
