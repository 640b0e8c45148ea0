"""Producing by Kafka's wire protocol, for a record that librdkafka's Python client cannot make."""

import socket
import struct
import time


def produce_with_header(address, topic, value, name):
    """To partition 0, with a header whose name is any bytes. Both must be short."""
    body = b"\0\0\0\1" + _sized(value) + b"\2" + _sized(name) + _sized(b"x")  # no key, and one header
    now = int(time.time() * 1000)
    checked = struct.pack(">hiqqqhii", 0, 0, now, now, -1, -1, -1, 1) + _sized(body)
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, _crc32c(checked)) + checked
    request = struct.pack(">hhihhhiih", 0, 3, 1, -1, -1, -1, 30_000, 1, len(topic)) + topic.encode()
    request += struct.pack(">iii", 1, 0, len(batch)) + batch
    host, port = address.split(":")
    with socket.create_connection((host, int(port))) as broker, broker.makefile("rb") as replies:
        broker.sendall(struct.pack(">i", len(request)) + request)
        reply = replies.read(int.from_bytes(replies.read(4)))
    assert struct.unpack_from(">h", reply, 18 + len(topic)) == (0,), "the broker refused it"


def _sized(content):
    assert len(content) < 64
    return bytes([2 * len(content)]) + content


def _crc32c(content):
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 * (crc & 1))
    return crc ^ 0xFFFFFFFF
