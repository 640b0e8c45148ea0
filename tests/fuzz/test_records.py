"""Any Kafka record is accepted or rejected for a reason of the project's own, and the fast path agrees."""

import io
import json

import fastavro
import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from hypothesis import example, given
from hypothesis import strategies as st

from slant_core import InputError
from streamer.cli.findings import examine_records
from streamer.config.messages import RecordSettings
from streamer.kafka.avro import AvroReader
from streamer.kafka.avro_limits import AvroLimits
from streamer.kafka.batches import Decoder
from streamer.kafka.envelopes import Envelopes
from streamer.messages.rules import is_wanted, message_id, message_subjects, parse_follow, parse_message
from tests.fuzz.values import REFUSED, T, json_bytes, json_values, names, number_texts, outcome, time_numbers, times

NOW = T + 100
FRAME = b"\0\0\0\0\1"
SETTINGS = [
    {},
    {"time_field": "time", "id_field": "id", "subject_field": "about"},
    {"scale": (0, 5), "subject_field": "about"},
    {"time_unit": "ms", "max_ahead": float("inf")},
    {"time_unit": "mixed", "date_order": "dmy"},
    {"time_unit": "serial"},
    {"time_unit": "date"},
    {"labels": {"a": 1}, "confidence_field": "id", "only": {"about": ["a", "null"]}},
    {"user_field": "@key", "id_field": "@header.h.0", "subject_field": "@key.a"},
    {"user_field": "0.user", "time_field": "0.time", "sentiment_field": "0.sentiment"},
]
POST = {
    "type": "record",
    "name": "Post",
    "fields": [
        {"name": "user", "type": [{"type": "string", "logicalType": "uuid"}, "long", "bytes"]},
        {"name": "time", "type": [{"type": "long", "logicalType": "timestamp-millis"}, "double"]},
        {"name": "sentiment", "type": [{"type": "bytes", "logicalType": "decimal", "precision": 9}, "float"]},
        {"name": "about", "type": {"type": "array", "items": "string"}},
        {"name": "replies", "type": {"type": "map", "values": "Post"}},
    ],
}

sound = st.fixed_dictionaries(
    {"user": names | st.integers(), "time": st.just(T) | time_numbers, "sentiment": st.floats(-1, 6), "id": names},
    optional={"about": names | st.lists(names | st.integers(), max_size=3)},
)
odd = st.dictionaries(
    st.sampled_from(["user", "time", "sentiment", "id", "about", "other", "follower", "followee", "action"]),
    json_values | times | number_texts,
    max_size=2,
)
documents = sound | st.builds(dict.__or__, sound, odd)
posts = (
    st.recursive(
        st.just({}),
        lambda replies: st.dictionaries(
            st.text(max_size=2),
            st.fixed_dictionaries(
                {
                    "user": st.uuids() | st.integers(0, 9) | st.binary(max_size=2),
                    "time": st.integers(0, T * 1000) | st.floats(0, T),
                    "sentiment": st.floats(-1, 1) | st.integers(-1, 1).map(lambda n: n.to_bytes(signed=True)),
                    "about": st.lists(st.text(max_size=2), max_size=2),
                    "replies": replies,
                }
            ),
            min_size=1,
            max_size=2,
        ),
        max_leaves=3,
    )
    .filter(bool)
    .map(lambda replies: next(iter(replies.values())))
)


@st.composite
def damaged(draw, contents):
    content = draw(contents)
    place = draw(st.integers(0, len(content)))
    return content[:place] + draw(st.binary(max_size=3)) + content[place + draw(st.integers(0, 3)) :]


def avro_bytes(post):
    fastavro.schemaless_writer(stream := io.BytesIO(), POST, post)
    return stream.getvalue()


def record(value, key=None, header=None, stamp=-1):
    return Message(value=value, key=key, headers=[("h", header)], offset=0, partition=0, timestamp=(1, stamp))


plain = documents.map(json_bytes)
wrapped = st.one_of(
    documents.map(lambda document: json_bytes([document])),
    documents.map(lambda document: json_bytes(json.dumps(document))),
    plain.map(FRAME.__add__),
    st.builds(lambda first, second: first[:-1] + b"," + second[1:], plain, plain),  # each field twice
    st.builds(lambda value, n: value[:-1] + b',"x":' + b"[" * n + b"]" * n + b"}", plain, st.integers(97, 102)),
)
outer = st.none() | st.binary(max_size=8) | json_values.map(json_bytes) | json_values.map(json_bytes).map(FRAME.__add__)
stamps = st.sampled_from([-1, 0, 1, NOW * 1000, 2**63 - 1])
records = st.builds(record, plain | damaged(plain) | wrapped | outer, outer, outer, stamps)
settings = st.sampled_from(SETTINGS).map(lambda given: RecordSettings(**given))


def by_the_full_rules(record, settings):
    """Without the decoder's net for faults, so that any other error than an InputError is a finding."""
    if record.value() is None:
        return None
    stamp = record.timestamp()[1] / 1000
    try:
        if not is_wanted(document := Envelopes(settings).open(record), settings):
            return None
        message = parse_message(document, settings, stamp if stamp > 0 else None, NOW)
        return (*message, message_id(document, settings), list(message_subjects(document, settings)))
    except InputError as error:
        return str(error).encode()  # it becomes a dead letter's header


def assert_decoded_by_the_full_rules(records, settings):
    batch = Decoder(settings).decode(records, NOW)
    ids = batch.ids or [None] * len(batch.users)
    subjects = map(list, batch.subjects or [()] * len(batch.users))
    verdicts = [by_the_full_rules(record, settings) for record in records]
    accepted = list(zip(batch.users, batch.times, batch.sentiments, ids, subjects, strict=True))
    assert accepted == [verdict for verdict in verdicts if isinstance(verdict, tuple)]
    assert [reason.encode() for _, reason in batch.rejects] == [each for each in verdicts if isinstance(each, bytes)]


@given(st.lists(records, min_size=1, max_size=3), settings)
@example([record(b'{"user":"a","time":1,"sentiment":"1\\u001f"}')], RecordSettings())
@example([record(b'{"user":"a","time":20230501,"sentiment":1}')], RecordSettings())
def test_the_decoder_gives_the_verdict_of_the_full_rules(records, settings):
    assert_decoded_by_the_full_rules(records, settings)


@given(st.lists(records, max_size=4), settings)
def test_check_accounts_for_any_records(records, settings):
    findings = examine_records("a topic", records, settings)
    assert len(findings.messages) + findings.rejects.count + sum(findings.skipped.values()) == len(records)


@given(st.fixed_dictionaries({"follower": names, "followee": names}), odd)
def test_any_follow_is_read_or_refused(follow, odd):
    change = outcome(parse_follow, follow | odd, RecordSettings(), NOW)
    assert change is REFUSED or (change.follower and change.followee and change.time <= NOW + 300)


@pytest.fixture(scope="module")
def with_registry():
    """The client's own registry in memory, which holds the schema of a post."""
    registry = SchemaRegistryClient.new_client({"url": "mock://"})
    assert registry.register_schema("posts", Schema(json.dumps(POST), "AVRO")) == 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("confluent_kafka.schema_registry.SchemaRegistryClient", lambda _: registry)
        yield RecordSettings(schema_registry="http://127.0.0.1", subject_field="about")


@given(posts.map(avro_bytes) | damaged(posts.map(avro_bytes)) | st.binary())
def test_any_avro_gets_a_verdict(with_registry, content):
    assert_decoded_by_the_full_rules([record(FRAME + content)], with_registry)


@given(posts)
def test_the_limits_let_sound_avro_pass(with_registry, post):
    content = avro_bytes(post)
    assert AvroReader(with_registry.schema_registry).read(FRAME + content)["about"] == post["about"]
    with pytest.raises(EOFError):  # so they follow it to its last byte
        AvroLimits([json.dumps(POST)]).check(content[:-1], "it")
