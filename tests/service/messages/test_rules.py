"""Which messages are accepted. The fast decoder must agree with the full rules on every one."""

import json
import time

import pytest
from confluent_kafka import Message

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.kafka.batches import Decoder
from streamer.messages.documents import parse_json, sized
from streamer.messages.rules import parse_message

T = 1_700_000_000
STAMP = T + 60


def message(**fields):
    return json.dumps({"user": "a", "time": T, "sentiment": 0.5} | fields).encode()


def verdict(value, stamp=STAMP, **overrides):
    settings = Settings(**overrides)
    batch = Decoder(settings).decode([Message(value=value, offset=0, partition=0, timestamp=(1, int(stamp * 1000)))])
    fast = batch.rejects[0].reason if batch.rejects else (batch.users[0], batch.times[0], batch.sentiments[0])
    try:
        assert fast == parse_message(parse_json(sized(value)), settings, stamp, time.time())
    except InputError as error:
        assert str(error)[:20] == fast[:20]
    return fast


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (message(text="ignored", deep={"a": [1]}), ("a", T, 0.5)),
        (message(x=json.loads("[" * 99 + "]" * 99), text="{[" * 200), ("a", T, 0.5)),
        (message(user=7), ("7", T, 0.5)),
        (message(user="007"), ("007", T, 0.5)),
        (message(user=2**64 - 1), ("18446744073709551615", T, 0.5)),
        (message(user="Ж:{}*😀" * 20), ("Ж:{}*😀" * 20, T, 0.5)),
        (message(sentiment="-1e-1", time=str(T)), ("a", T, -0.1)),
        (message(sentiment=-10), ("a", T, -10)),
        (message(time=T * 10**3 + 500), ("a", T + 0.5, 0.5)),
        (message(time=T * 10**6), ("a", T, 0.5)),
        (message(time=T * 10**9), ("a", T, 0.5)),
        (message(time=0), ("a", 0, 0.5)),
        (message(time="2023-11-15T03:43:20+05:30"), ("a", T, 0.5)),
        (message(time="Tue Nov 14 22:13:20 +0000 2023"), ("a", T, 0.5)),
        (message(time="Tue, 14 Nov 2023 23:13:20 +0100"), ("a", T, 0.5)),
        (message(time="2023/11/14 10:13:20 pm UTC"), ("a", T, 0.5)),
        (message(time="2-Jan-70 12:00 AM"), ("a", 86400, 0.5)),
        (message(time="2023-11-14T23:13:20+01:00[Europe/Paris]"), ("a", T, 0.5)),
        (message(time="2023-05-01T12:00+02:00[Europe/Paris]"), ("a", 1682935200, 0.5)),
        (message(time="2023-11-14T19:13:20.500000000-03:00[America/Argentina/Buenos_Aires]"), ("a", T + 0.5, 0.5)),
        (message(time="2023-11-14T23:13:20[Europe/Paris]"), ("a", T, 0.5)),
        (message(time=[2023, 11, 14, 22, 13, 20]), ("a", T, 0.5)),
        (message(time=[2023, 11, 14, 22, 13]), ("a", T - 20, 0.5)),
        (message(time=[2023, 11, 14, 22, 13, 20, 500_000_000]), ("a", T + 0.5, 0.5)),
        (message(time="Tue Nov 14 14:13:20 PST 2023"), ("a", T, 0.5)),
        (message(time="Wed Nov 15 00:13:20 CEST 2023"), ("a", T, 0.5)),
        (message(time=20261320), ("a", 20261320, 0.5)),
        (message(time=STAMP + 300), ("a", STAMP + 300, 0.5)),
        (message(time=None), ("a", STAMP, 0.5)),
        (b'{"user": "a", "sentiment": 0.5}', ("a", STAMP, 0.5)),
    ],
)
def test_accepted(value, expected):
    assert verdict(value) == expected


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"", "not valid JSON"),
        (message()[:-1], "not valid JSON"),
        (message() + message(), "not valid JSON"),
        (b"[1]", "not a JSON object"),
        (b'{"user": "\xff", "sentiment": 1}', "UTF-8"),
        (b'{"user": "\\ud800", "sentiment": 1}', "not valid JSON"),
        (b'{"user": "a", "sentiment": 1, "x": ' + b"[" * 100_000 + b"]" * 100_000 + b"}", "nested too deeply"),
        (message(x=json.loads("[" * 100 + "]" * 100)), "over 100 levels"),
        (b'{"user": "a", "sentiment": 1, "ignored": "\xff"}', "UTF-8"),
        (message(time="9" * 500_000 + "x"), "ISO 8601"),
        (message(text="x" * 1_000_000), "longer than 1,000,000 bytes"),
        (b'{"sentiment": 1}', "user is missing"),
        (message(sentiment=None), "sentiment is missing"),
        (message(user=""), "user is empty"),
        (message(user=True), "neither text nor a whole number"),
        (message(user=1.5), "neither text nor a whole number"),
        (message(user="é" * 129), "longer than 256 bytes"),
        (message(sentiment=float("nan")), "not valid JSON"),
        (message(sentiment="inf"), "finite"),
        (message(sentiment="1e999"), "finite"),
        (message(sentiment=True), "finite"),
        (message(sentiment=10**400), "finite"),
        (message(sentiment=10.01), "outside -10 to 10"),
        (message(time="yesterday"), "ISO 8601"),
        (message(time="31 Feb 2023"), "ISO 8601"),
        (message(time="01/02/2023"), "--date-order"),
        (message(time=[1]), "ISO 8601"),
        (message(time=[2023, 13, 1]), "ISO 8601"),
        (message(time="2023-11-14T23:13:20[Mars/Olympus]"), "ISO 8601"),
        (message(time="Tue Nov 14 16:13:20 CST 2023"), "ISO 8601"),
        (message(time=20261220), "may be a date"),
        (message(time="20261220"), "may be a date"),
        (message(time=202612201200), "2026-12-20T12:00:00Z is too far ahead"),
        (message(time=-1e300), "too large"),
        (message(time=STAMP + 301), "too far ahead"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_rejected(value, cause):
    assert cause in verdict(value)


def test_a_record_stamped_in_the_future_cannot_vouch_for_its_message():
    ahead = int(time.time()) + 3000
    assert "too far ahead" in verdict(message(time=ahead), stamp=ahead)
    assert "too far ahead" in verdict(message(time=None), stamp=ahead)


def test_a_unit_settles_what_a_number_means():
    assert verdict(message(time=20261220), time_unit="s") == ("a", 20261220, 0.5)
    assert verdict(message(time=43370.73), time_unit="serial") == ("a", 1538069472, 0.5)


def test_other_field_names_and_labels():
    value = json.dumps({"author": {"id": 5}, "at": {"ms": 1500}, "mood": "Negative"}).encode()
    names = {"user_field": "author.id", "time_field": "at.ms", "sentiment_field": "mood"}
    assert verdict(value, **names, labels={"negative": -1}, time_unit="ms") == ("5", 1.5, -1)
    assert verdict(message(time=1500, score=2), sentiment_field="score", time_unit="ms") == ("a", 1.5, 2)
