"""Messages as producers wrap them: in keys, headers, lists, strings, change feeds and a registry's framing."""

import json
from dataclasses import fields

import pytest
from confluent_kafka import Message

from slant_core import InputError
from streamer.config.messages import RecordSettings
from streamer.config.parsers import parse_conditions
from streamer.kafka.batches import Decoder

T = 1_700_000_000
POST = {"user": "a", "time": T, "sentiment": 0.5}
CLASSIFIED = {"user": "a", "time": T, "out": [{"label": "NEGATIVE", "score": 0.99}]}
BY_CLASSIFIER = {"sentiment_field": "out.0.label", "confidence_field": "out.0.score"}
IN_AFTER = {"user_field": "after.user", "time_field": "after.time", "sentiment_field": "after.sentiment"}
FRAME = b"\0\0\0\0\1"


def record(value, stamp=T + 60, **outside):
    content = value if isinstance(value, bytes | None) else json.dumps(value).encode()
    return Message(value=content, offset=0, partition=0, timestamp=(1, stamp * 1000), **outside)


def decode(*records, now=None, **settings):
    return Decoder(RecordSettings(**settings)).decode(records, now)


def verdict(one, **settings):
    batch = decode(one, **settings)
    return batch.rejects[0].reason if batch.rejects else (batch.users[0], batch.times[0], batch.sentiments[0])


def quoted(value, times):
    return quoted(json.dumps(value), times - 1) if times else value


@pytest.mark.parametrize(
    ("outside", "path"),
    [
        ({"key": "Zoë".encode()}, "@key"),
        ({"key": b'"Zo\\u00eb"'}, "@key"),
        ({"key": '{"payload": {"id": "Zoë"}}'.encode()}, "@key.payload.id"),
        ({"key": FRAME + '{"id": "Zoë"}'.encode()}, "@key.id"),
        ({"headers": [("by", b"first"), ("trace", b"\xff"), ("by", "Zoë".encode())], "key": b"\xff"}, "@header.by"),
        ({"headers": [("app", b"x"), ("app.user", "Zoë".encode())]}, "@header.app.user"),
        ({"headers": [("app.meta", '{"by": ["Zoë"]}'.encode())]}, "@header.app.meta.by.0"),
    ],
)
def test_the_user_in_the_key_or_a_header(outside, path):
    assert verdict(record(POST, **outside), user_field=path) == ("Zoë", T, 0.5)


@pytest.mark.parametrize(
    ("value", "settings", "sentiment"),
    [
        (CLASSIFIED, BY_CLASSIFIER, -0.99),
        (CLASSIFIED, BY_CLASSIFIER | {"labels": {"negative": -2}}, -1.98),
        ({"after": json.dumps(POST)}, IN_AFTER, 0.5),
        (quoted({"after": quoted(POST, 4)}, 4), IN_AFTER, 0.5),
        (json.dumps(POST), {}, 0.5),
        ([POST], {"user_field": "0.user", "time_field": "0.time", "sentiment_field": "0.sentiment"}, 0.5),
        (FRAME + json.dumps(POST).encode(), {}, 0.5),
        (
            {"user": "a", "@timestamp": T, 'the "mood"': 1},
            {"time_field": "@timestamp", "sentiment_field": 'the "mood"'},
            1,
        ),
    ],
)
def test_wrapped_values(value, settings, sentiment):
    assert verdict(record(value), **settings) == ("a", T, sentiment)


@pytest.mark.parametrize(
    ("one", "settings", "cause"),
    [
        (record({"user": "a", "created_at": T, "sentiment": 1}), {"time_field": "createdAt"}, "createdAt is missing"),
        (record(POST | {"time": None}), {"time_field": "time"}, "time is missing"),
        (record(POST), {"time_field": "@header.at"}, "@header.at is missing"),
        (record(POST), {"user_field": "@key"}, "@key is missing"),
        (record(POST, key=b"\xff"), {"user_field": "@key"}, "@key is not UTF-8"),
        (record(POST, headers=[("by", (7).to_bytes(8))]), {"user_field": "@header.by"}, "@header.by is not UTF-8"),
        (record(POST), {"id_field": "id"}, "id is missing"),
        (record(POST | {"id": "x" * 1025}), {"id_field": "id"}, "longer than 1,024 bytes"),
        (record(POST), {"confidence_field": "p"}, "p is missing"),
        (record(POST | {"p": 99}), {"confidence_field": "p"}, "confidence 99 is outside 0 to 1"),
        (record(CLASSIFIED | {"out": []}), BY_CLASSIFIER, "out.0.label is missing"),
        (record({"after": '{"user": '}), IN_AFTER, "the text in after is not valid JSON"),
        (record({"after": "[" * 101 + "]" * 101}), IN_AFTER, "over 100 levels"),
        (record(quoted(POST, 5)), {}, "inside more than 4 strings"),
        (record(FRAME + b"\0\n\1a"), {}, "Protobuf is not read"),
    ],
)
def test_what_is_named_and_lacking_or_unusable_is_rejected(one, settings, cause):
    assert cause in verdict(one, **settings)


def test_a_change_feed_counts_a_post_once():
    changes = [{"op": "c", "after": POST}, *[{"op": "u", "after": POST}] * 2, {"op": "d", "after": None}, None, {}]
    batch = decode(*map(record, changes), only=parse_conditions("op=c,r"), **IN_AFTER)
    assert (batch.users, batch.filtered, batch.tombstones, batch.rejects) == (["a"], 4, 1, [])


def test_conditions_on_several_fields_must_all_hold():
    variants = [{}, {"bot": True}, {"kind": 3}, {"gone": T}, {"kind": "2"}]
    posts = [POST | {"user": n, "bot": False, "kind": 1} | variant for n, variant in enumerate(variants)]
    assert decode(*map(record, posts), only=parse_conditions("kind=1,2, bot=false,gone=null")).users == ["0", "4"]


@pytest.mark.parametrize("text", ["op", "op=", "=c", "c,op=r", "op=c,"])
def test_a_condition_needs_a_field_and_values(text):
    with pytest.raises(InputError, match="FIELD=A,B"):
        parse_conditions(text)


def test_each_accepted_message_has_its_id():
    posts = [POST | {"id": 7}, POST, POST | {"id": "7", "time": str(T)}, None, POST | {"id": 2**70}]
    assert decode(*map(record, posts), id_field="id").ids == ["7", "7", str(2**70)]
    assert decode(record(POST, key=b"k"), id_field="@key").ids == ["k"]
    assert decode(id_field="id").ids == []
    assert decode(*map(record, posts)).ids is None


def test_the_clock_can_be_given():
    assert decode(record(POST), now=T - 300).users == ["a"]
    assert "too far ahead" in decode(record(POST), now=T - 301).rejects[0].reason


def test_settings_that_went_through_json_give_the_same_verdict():
    settings = RecordSettings(only=parse_conditions("user=a"), labels={"negative": -1}, **BY_CLASSIFIER)
    stored = json.dumps({field.name: getattr(settings, field.name) for field in fields(settings)})
    assert verdict(record(CLASSIFIED), **json.loads(stored)) == ("a", T, -0.99)
