"""Values written by confluent-kafka's serializer, with a small stand-in for the registry's HTTP interface."""

import base64
import json
import re
import uuid
from datetime import UTC, datetime
from http import HTTPStatus

import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streamer.config.messages import RecordSettings
from streamer.errors import UnavailableError
from streamer.kafka.avro import AvroReader
from streamer.kafka.batches import Decoder
from streamer.local.embedded import free_port
from streamer.runtime.web import reply, serving
from tests.support.data import START
from tests.support.stack import encode, eventually

ROWS = [(f"u{n % 5}", START + n, n / 50) for n in range(50)]
PLAIN = {"user": "string", "time": "double", "sentiment": "double"}
LOGIN = "slant:p%40ss-word"


class Registry:
    def __init__(self):
        self.schemas = []
        self.kinds = {}  # by id, where it is not Avro
        self.fault = None

    def __call__(self, request, start):
        status = HTTPStatus.NOT_FOUND
        content = {"error_code": 404, "message": "no such route"}
        if request.get("HTTP_AUTHORIZATION") != f"Basic {base64.b64encode(b'slant:p@ss-word').decode()}":
            status = HTTPStatus.UNAUTHORIZED
            content = {"error_code": 401, "message": "Unauthorized"}
        elif self.fault:
            status = self.fault
            content = "<html>"
        elif re.fullmatch(r"/subjects/[^/]+/versions", request["PATH_INFO"]):
            self.schemas.append(json.loads(request["wsgi.input"].read(int(request["CONTENT_LENGTH"])))["schema"])
            status = HTTPStatus.OK
            content = {"id": len(self.schemas)}
        elif found := re.fullmatch(r"/schemas/ids/(\d+)", request["PATH_INFO"]):
            content = {"error_code": 40403, "message": "Schema not found"}
            if int(found[1]) >= 2**31:  # Java's int cannot hold it
                content = {"error_code": 404, "message": "HTTP 404 Not Found"}
            elif int(found[1]) in self.kinds:
                status = HTTPStatus.OK
                content = {"schema": "{}", "schemaType": self.kinds[int(found[1])]}
            elif 0 < int(found[1]) <= len(self.schemas):
                status = HTTPStatus.OK
                content = {"schema": self.schemas[int(found[1]) - 1]}
        return reply(start, status, json.dumps(content).encode(), "application/json")

    def serializer(self, fields):
        schema = {"type": "record", "name": "Post", "fields": [{"name": n, "type": t} for n, t in fields.items()]}
        client = SchemaRegistryClient({"url": self.place, "basic.auth.user.info": "slant:p@ss-word"})
        serialize = AvroSerializer(client, json.dumps(schema), conf={"subject.name.strategy.type": "TOPIC"})
        context = SerializationContext("posts", MessageField.VALUE)
        return lambda *values: serialize(dict(zip(fields, values, strict=True)), context)


@pytest.fixture
def registry():
    with serving(registry := Registry(), "the registry", ("127.0.0.1", 0)) as registry.place:
        registry.url = registry.place.replace("//", f"//{LOGIN}@")
        yield registry


@pytest.mark.slow
def test_avro_of_several_schemas_and_json_reach_state_and_archive_alike(stack, registry):
    plain = registry.serializer(PLAIN)
    user = uuid.UUID(int=7)
    logical = registry.serializer(
        {
            "user": {"type": "string", "logicalType": "uuid"},
            "time": ["null", {"type": "long", "logicalType": "timestamp-millis"}],
            "sentiment": "float",
            "text": "bytes",
        }
    )
    good = [
        *(plain(*row) for row in ROWS[1:]),
        encode(*ROWS[0]),
        logical(user, datetime.fromtimestamp(START, UTC), 0.5, b"\xff"),
    ]
    bad = {
        plain(*ROWS[0])[:-3]: "not valid Avro",
        b"\0\0\0\0\x63rest": "has no schema 99",
        b"\0\0": "too short",
        plain("a", START, float("nan")): "not a finite number",
    }
    stack.produce([*good, *bad])
    stack.consume(schema_registry=registry.url)
    stack.assert_state_is([*ROWS, (str(user), START, 0.5)])
    assert all(bad[letter["value"]] in letter["reason"] for letter in stack.dead_letters(len(bad)))
    assert stack.refitter(schema_registry=registry.url).refit().info["messages"] == len(good)


@pytest.mark.slow
def test_a_registry_that_is_down_or_refuses_means_waiting(stack, registry):
    plain = registry.serializer(PLAIN)
    stack.produce(plain(*row) for row in ROWS)
    registry.fault = HTTPStatus.SERVICE_UNAVAILABLE
    consumer = stack.start("consume", "--schema-registry", registry.url)
    consumer.wait_for("waiting: the schema registry at")
    for registry.fault in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND, HTTPStatus.OK):
        retries = consumer.metrics()['slant_retries_total{role="consume"}']
        eventually(lambda before=retries: consumer.metrics()['slant_retries_total{role="consume"}'] > before + 1)
    assert stack.applied() == 0
    registry.fault = None
    eventually(lambda: stack.applied() == len(ROWS))
    assert consumer.metrics()['slant_messages_total{outcome="rejected"}'] == 0
    consumer.stop()
    assert "ss-word" not in consumer.output
    stack.assert_state_is(ROWS)


def decode(registry, value, key=None, **settings):
    record = Message(value=value, key=key, offset=0, partition=0, timestamp=(1, 0))
    return Decoder(RecordSettings(schema_registry=registry.url, **settings)).decode([record])


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"\0\0\0\0\1" + encode(*ROWS[0])[:-1], "not valid JSON"),
        (b"\0\0\0\0\2\0\n\1a", "is Protobuf"),
        (b"\0\x80\0\0\0anything", "no registry has a schema -2147483648"),
    ],
)
def test_other_framed_values_are_rejected_by_name(registry, value, cause):
    registry.kinds = {1: "JSON", 2: "PROTOBUF"}
    assert cause in decode(registry, value).rejects[0].reason


def test_json_schema_values_need_no_answer_from_the_registry(registry):
    registry.fault = HTTPStatus.SERVICE_UNAVAILABLE
    assert decode(registry, b"\0\0\0\0\1" + encode(*ROWS[1])).users == ["u1"]


def framed(registry, kind, content):
    """A message whose last field is of this type, and consists of these bytes."""
    whole = registry.serializer(PLAIN | {"more": ["null", kind]})(*ROWS[0], None)
    return whole[:-1] + b"\2" + content


@pytest.mark.parametrize(
    ("kind", "opening", "end", "levels"),
    [
        ({"type": "record", "name": "Reply", "fields": [{"name": "to", "type": ["null", "Reply"]}]}, b"\2", b"", 1),
        (
            {"type": "record", "name": "Node", "fields": [{"name": "all", "type": {"type": "map", "values": "Node"}}]},
            b"\1\0\2k",
            b"\0",
            2,
        ),
    ],
    ids=["union", "map"],
)
def test_a_recursive_schema_is_followed_as_deep_as_json(registry, kind, opening, end, levels):
    def nested(count):
        return decode(registry, framed(registry, kind, opening * count + b"\0" + end * count))

    deepest = 99 // levels - 1
    assert nested(deepest).users == ["u0"]
    for count in (deepest + 1, 150_000):
        assert "nested too deeply" in nested(count).rejects[0].reason


@pytest.mark.slow
@pytest.mark.parametrize("items", ["null", {"type": "record", "name": "Empty", "fields": []}], ids=["null", "record"])
def test_items_that_take_no_bytes_are_limited(registry, items):
    kind = {"type": "array", "items": items}
    assert decode(registry, framed(registry, kind, b"\6\0")).users == ["u0"]
    two_million = b"\x80\x92\xf4\x01"
    assert "more than 1,000,000" in decode(registry, framed(registry, kind, two_million + b"\0")).rejects[0].reason


def test_an_avro_key(registry):
    key = registry.serializer({"id": "long"})(25)
    assert decode(registry, encode(*ROWS[0]), key, user_field="@key.id").users == ["25"]


def test_an_unreachable_registry_is_no_verdict_on_the_message():
    with pytest.raises(UnavailableError, match="schema registry"):
        AvroReader(f"http://127.0.0.1:{free_port()}").read(b"\0\0\0\0\1rest")


def test_without_a_registry_the_reason_names_the_flag(stack, registry):
    stack.produce([registry.serializer(PLAIN)(*ROWS[0])])
    stack.consume()
    assert "--schema-registry" in stack.dead_letters(1)[0]["reason"]


@pytest.mark.parametrize(
    ("kind", "value", "subjects"),
    [
        ({"type": "array", "items": "string"}, ["b", "a"], ["a", "b"]),
        ({"type": "enum", "name": "brand", "symbols": ["ACME"]}, "ACME", ["ACME"]),
        (["null", "long"], 7, ["7"]),
        (["null", "long"], None, []),
    ],
)
def test_subjects_of_any_avro_type(registry, kind, value, subjects):
    content = registry.serializer(PLAIN | {"about": kind})(*ROWS[0], value)
    assert decode(registry, content, subject_field="about").subjects == [subjects]
