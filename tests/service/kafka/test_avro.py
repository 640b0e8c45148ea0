"""Values written by confluent-kafka's serializer, with a real schema registry."""

import base64
import json
import struct
import uuid
from datetime import UTC, datetime
from http import HTTPStatus
from ipaddress import ip_address

import psutil
import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streamer.config.messages import RecordSettings
from streamer.errors import UnavailableError
from streamer.kafka.avro import AvroReader
from streamer.kafka.batches import Decoder
from streamer.local.embedded import free_port
from streamer.runtime.web import reply, serving
from tests.support.data import START
from tests.support.registry import apicurio
from tests.support.stack import encode, eventually, fetch

ROWS = [(f"u{n % 5}", START + n, n / 50) for n in range(50)]
PLAIN = {"user": "string", "time": "double", "sentiment": "double"}
LOGIN = "slant:p%40ss-word"
JSON = Schema('{"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}', "JSON")
PROTOBUF = Schema('syntax = "proto3"; message Post { string user = 1; }', "PROTOBUF")

pytestmark = pytest.mark.slow


class Registry:
    """A gateway in front of Apicurio, as is usual: it asks for a login, and it can fail."""

    def __init__(self, upstream):
        self.upstream = upstream
        self.client = SchemaRegistryClient({"url": upstream})
        self.fault = None

    def __call__(self, request, start):
        if request.get("HTTP_AUTHORIZATION") != f"Basic {base64.b64encode(b'slant:p@ss-word').decode()}":
            return reply(start, HTTPStatus.UNAUTHORIZED, b"Unauthorized")
        if self.fault:
            return reply(start, self.fault, b'"<html>"', "application/json")
        status, content = fetch(f"{self.upstream}{request['PATH_INFO']}?{request['QUERY_STRING']}")
        return reply(start, HTTPStatus(status), content.encode(), "application/json")

    def frame(self, schema, subject=None):
        """Register it, and return the bytes that begin its values."""
        return b"\0" + self.client.register_schema(subject or uuid.uuid4().hex, schema).to_bytes(4)

    def serializer(self, fields):
        serialize = AvroSerializer(self.client, record_of(fields), conf={"subject.name.strategy.type": "TOPIC"})
        context = SerializationContext(uuid.uuid4().hex, MessageField.VALUE)
        return lambda *values: serialize(dict(zip(fields, values, strict=True)), context)


def record_of(fields, name="Post"):
    return json.dumps({"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]})


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with apicurio(tmp_path_factory.mktemp("registry")) as started:
        yield started


@pytest.fixture
def registry(server):
    with serving(registry := Registry(server.url), "the registry", ("127.0.0.1", 0)) as place:
        registry.url = place.replace("//", f"//{LOGIN}@")
        yield registry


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


def test_other_framed_values_are_rejected_by_name(registry):
    for value, cause in [
        (registry.frame(JSON) + encode(*ROWS[0])[:-1], "not valid JSON"),
        (registry.frame(PROTOBUF) + b"\0\n\1a", "is Protobuf"),
        (b"\0\x80\0\0\0anything", "no registry has a schema -2147483648"),
        (b"\0\x7f\xff\xff\xffanything", "has no schema 2147483647"),
    ]:
        assert cause in decode(registry, value).rejects[0].reason


def test_a_schema_that_refers_to_another(registry):
    registry.frame(Schema(record_of({"id": "string"}, "Author"), "AVRO"), "authors")
    post = Schema(record_of(PLAIN | {"user": "Author"}), "AVRO", [SchemaReference("Author", "authors", 1)])
    value = registry.frame(post) + b"\x06ann" + struct.pack("<2d", START, 0.5)
    assert decode(registry, value, user_field="user.id").users == ["ann"]


def test_a_url_with_the_path_of_the_interface_is_read_and_a_wrong_path_is_no_verdict(server, registry):
    value = registry.serializer(PLAIN)(*ROWS[1])
    assert AvroReader(server.url).read(value)["user"] == "u1"
    with pytest.raises(UnavailableError, match="schema registry"):
        AvroReader(server.url.removesuffix("/apis/ccompat/v6")).read(value)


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


def test_the_registry_has_sockets_on_loopback_alone(server):
    sockets = psutil.Process(server.pid).net_connections()
    hosts = {end.ip.removeprefix("::ffff:") for each in sockets for end in (each.laddr, each.raddr) if end}
    assert hosts and all(ip_address(host).is_loopback for host in hosts)
