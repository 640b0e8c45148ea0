"""Values that once stopped a role or were misread: each gives the right message, or a reject with its reason."""

import json
from datetime import datetime

import pytest
from confluent_kafka import Message

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.files.messages import read_messages
from streamer.kafka.batches import Decoder
from tests.support.reference import rows_of
from tests.support.stack import encode

T = 1_700_000_000
NO_LIMIT = {"max_ahead": float("inf")}
POISON = [
    {"sentiment": "1\x1f"},
    {"sentiment": "\x1c0.5"},
    {"time": f"{T}\x1e"},
    {"time": "2026-05-01T12:00[__init__/x]"},
    {"time": "2026-05-01T12:00[Europe/__init__/x]"},
    {"time": "2026-05-01T12:00[Europe]"},
]
ODD = [json.dumps(value) for fields in POISON for value in fields.values()]
ODD += ["null", "true", "[]", "{}", '""', '" "', "-0.0", "5e-324", "1e308", "1e999", "NaN", "9" * 5000, "-62135596800"]
ODD += [
    '"\\u0000"',
    '"a\\u0000"',
    '"\\ud800"',
    '"\udcff"',
    '"\\u202e\\n"',
    '"{a}:*"',
    '"%s"',
    '"[1"',
    '"\ufdfa\ufdfa\ufdfa\ufdfa"',
]
ODD += ['"0001-01-01T00:00+23:00"', '"9999-12-31T23:59-23:00"', "[2023,1,1,0,0,0,-1]", '"١"', f'"{"é" * 128}"']
ODD += ["[" * 100_000 + "]" * 100_000, json.dumps("[" * 100_000), '{"a":' * 101 + "1" + "}" * 101]


def record(**fields):
    value = json.dumps({"user": "a", "time": T, "sentiment": 0.5} | fields).encode()
    return Message(value=value, offset=0, partition=0, timestamp=(1, -1))


def on_a_topic(time, **settings):
    batch = Decoder(Settings(**NO_LIMIT, **settings)).decode([record(time=time)])
    return batch.rejects[0].reason if batch.rejects else batch.times[0]


@pytest.fixture
def in_a_file(tmp_path):
    def read(*times, **settings):
        path = tmp_path / "posts.csv"
        path.write_text("user,time,sentiment\n" + "".join(f'a,"{time}",-1\n' for time in times))
        return read_messages(path, Settings(**NO_LIMIT, **settings)).time.tolist()

    return read


@pytest.mark.parametrize("fields", POISON, ids=ascii)
def test_an_odd_value_is_rejected_for_its_field(tmp_path, fields):
    (field,) = fields
    (reject,) = Decoder(Settings()).decode([record(**fields)]).rejects
    assert reject.reason.startswith(field)
    path = tmp_path / "posts.jsonl"
    path.write_bytes(record(**fields).value() + b"\n" + record().value())
    assert rows_of(read_messages(path, Settings(skip_bad_rows=True))) == [("a", T, 0.5)]


@pytest.mark.slow
def test_no_value_of_any_field_stops_a_role(slant, stack):
    """Each odd value stands in each field. Those that are accepted must pass through a fit and a forecast too."""
    usual = {"user": '"a"', "time": str(T), "sentiment": "0.5", "about": '"x"', "sure": "1", "unread": "0"}
    documents = [usual | {field: value} for field in usual for value in ODD]
    documents += [
        usual | {"user": f'"u{n % 9}"', "time": str(T - 60 * n), "sentiment": str(n % 3 - 1)} for n in range(99)
    ]
    stack.produce(
        b"{%b}" % ",".join(f'"{name}":{value}' for name, value in document.items()).encode(errors="surrogateescape")
        for document in documents
    )
    reading = ["--subject-field", "about", "--fold-subjects", "--confidence-field", "sure", *stack.kafka_flags]
    outcomes = json.loads(slant("check", *reading, "--json", code=1).out)["outcomes"]
    assert outcomes["accepted"] + outcomes["rejected"] == len(documents)

    slant("consume", *reading, *stack.redis_flags, "--until-caught-up")
    assert len(stack.dead_letters(outcomes["rejected"])) == outcomes["rejected"]
    assert stack.applied() == outcomes["accepted"]
    archive = ["--archive", stack.folder / "archive"]
    slant("refit", *reading, *stack.redis_flags, *archive, "--once")
    assert f"from {outcomes['accepted']} messages" in slant("rebuild", *reading, *stack.redis_flags, *archive).out
    slant("consume", *reading, *stack.redis_flags, "--until-caught-up")
    slant("publish", *stack.redis_flags, "--once", "--clock", "stream")
    assert {record["user"] for record in stack.published()} == set(stack.state().users)


def test_odd_values_become_dead_letters_and_stop_no_role(slant, stack):
    stack.produce([record(**fields).value() for fields in POISON] + [encode("a", T, 1)], partition=0)
    assert f"1 accepted, {len(POISON)} rejected" in slant("check", *stack.kafka_flags, code=1).out
    stack.consume()
    assert len(stack.dead_letters(len(POISON))) == len(POISON)
    stack.assert_everywhere([("a", T, 1)])


def test_an_odd_time_of_a_follow_is_rejected():
    with pytest.raises(InputError, match=r"^time"):
        Decoder(Settings()).decode_follow(record(follower="a", followee="b", time="2026-05-01T12:00[__init__/x]"))


def test_a_fault_of_the_parser_itself_rejects_the_record(monkeypatch):
    monkeypatch.setattr("streamer.messages.rules.parse_time", lambda *_: 1 / 0)
    decoder = Decoder(Settings())
    batch = decoder.decode([record(time="2023-11-14"), record()])
    assert (batch.users, len(batch.rejects)) == (["a"], 1)
    assert "ZeroDivisionError" in batch.rejects[0].reason
    with pytest.raises(InputError, match="ZeroDivisionError"):
        decoder.decode_follow(record(follower="a", followee="b"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (20260501120000, "2026-05-01T12:00Z"),
        ("20260501120000", "2026-05-01T12:00Z"),
        (20260501120000.0, "2026-05-01T12:00Z"),
        ("20260501120000.25", "2026-05-01T12:00:00.25Z"),
        (20260501120059125, "2026-05-01T12:00:59.125Z"),
        (202605011230, "2026-05-01T12:30Z"),
        ("20260501T120000Z", "2026-05-01T12:00Z"),
        ("20260501120000Z", "2026-05-01T12:00Z"),
        ("20260501123000+0200", "2026-05-01T10:30Z"),
        ("20260501_1230", "2026-05-01T12:30Z"),
        ("20260501-123000", "2026-05-01T12:30Z"),
        ("2026-05-01+02:00", "2026-04-30T22:00Z"),
        ("2026-05-01 +0530", "2026-04-30T18:30Z"),
        ("2026-05-01-05:00", "2026-05-01T05:00Z"),
        ("2026-05-01-00:30:00", "2026-05-01T00:30Z"),
        ("2026-05-01-05:00[America/Chicago]", "2026-05-01T05:00Z"),
        ("2026-05-01+02", "2026-04-30T22:00Z"),
        ("20260501+0200", "2026-04-30T22:00Z"),
        ("2026-05-01Z", "2026-05-01T00:00Z"),
        ("2026-05-01+02:00[Europe/Paris]", "2026-04-30T22:00Z"),
        ("2026-05-01 12.30.45", "2026-05-01T12:30:45Z"),
        ("2026-05-01-12.30.45.500000", "2026-05-01T12:30:45.5Z"),
        ("2026-05-01 12:30:45,5 +02", "2026-05-01T10:30:45.5Z"),
        ("2026-W18-5T12", "2026-05-01T12:00Z"),
    ],
)
def test_a_time_is_read_as_it_is_meant(in_a_file, written, meant):
    seconds = datetime.fromisoformat(meant).timestamp()
    assert on_a_topic(written) == seconds
    assert in_a_file(written) == [seconds]


@pytest.mark.parametrize(
    "written",
    [
        "2026-05-01T12.30",
        "2026-05-01 12,5",
        "2026-05-01T12:30.5",
        "20260501T1230.5",
        "2026-05-01T12:00+02.30",
        "2026-05-01T12:00+02:75",
        "2026-05-01512:00",
        20260231120000,
        202605012500,
    ],
)
def test_a_time_that_is_unclear_or_impossible_is_refused(in_a_file, written):
    assert on_a_topic(written).startswith("time ")
    with pytest.raises(InputError, match=r"line 3: time "):
        in_a_file("20260501120000", written)


def test_compact_times_may_share_a_file_with_unix_times(in_a_file):
    assert in_a_file(T, 20231114221321, (T + 2) * 1000) == [T, T + 1, T + 2]


def test_a_unit_settles_digits_that_may_be_a_date(in_a_file):
    assert "--time-unit date" in on_a_topic(20231114)
    assert on_a_topic(20231114, time_unit="date") == T - 80_000
    assert in_a_file(20231114, 2023111422, time_unit="date") == [T - 80_000, T - 800]
    assert on_a_topic(202605011230, time_unit="ms") == 202605011.23
    assert "is no date" in on_a_topic(T, time_unit="date")


@pytest.mark.parametrize("time", [-9e19, 9e19, -1e11])
def test_a_time_beyond_the_calendar_is_rejected(in_a_file, time):
    assert "years 1 to 9999" in on_a_topic(time, time_unit="s")
    with pytest.raises(InputError, match="years 1 to 9999"):
        in_a_file(time, time_unit="s")
