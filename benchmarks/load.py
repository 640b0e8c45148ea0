"""A load generator for HTTP that costs a small part of what a server does, and the bare handler to compare with."""

import asyncio
import os
import re
import time
from collections import deque
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import uvloop
from redis.asyncio import Redis

_LENGTH = re.compile(rb"content-length: (\d+)")


class Load(NamedTuple):
    waits: list[float]
    seconds: float
    own_cpu_seconds: float

    @property
    def rate(self) -> float:
        return len(self.waits) / self.seconds


def generate(port: int, requests: Iterator[bytes], connections: int, rate: float | None = None) -> Load:
    """As fast as they are answered, or at a `rate`. Then a wait runs from when the request was due, not sent."""
    return uvloop.run(_Generator(requests, rate).run(port, connections))


class _Generator:
    def __init__(self, requests: Iterator[bytes], rate: float | None) -> None:
        self._requests = requests
        self._rate = rate
        self._idle: deque[_Connection] = deque()
        self._waits: list[float] = []
        self._sent = 0
        self._is_spent = False

    async def run(self, port: int, connections: int) -> Load:
        loop = asyncio.get_running_loop()
        for _ in range(connections):
            self._idle.append((await loop.create_connection(lambda: _Connection(self), "127.0.0.1", port))[1])
        self.fault: bytes | None = None
        self._started, cpu = time.perf_counter(), time.process_time()
        while not (self._is_spent and len(self._idle) == connections):
            assert self.fault is None, self.fault
            self._send_due()
            await asyncio.sleep(0.001)
        for connection in self._idle:
            connection.transport.close()
        return Load(self._waits, time.perf_counter() - self._started, time.process_time() - cpu)

    def answered(self, connection: "_Connection") -> None:
        self._waits.append(time.perf_counter() - connection.due)
        self._idle.append(connection)
        self._send_due()

    def _send_due(self) -> None:
        while self._idle and not self._is_spent:
            now = time.perf_counter()
            if (due := self._started + self._sent / self._rate if self._rate else now) > now:
                return
            if request := next(self._requests, None):
                self._idle.popleft().send(request, due)
                self._sent += 1
            self._is_spent = request is None


class _Connection(asyncio.Protocol):
    def __init__(self, generator: _Generator) -> None:
        self._generator = generator

    def connection_made(self, transport) -> None:
        self.transport = transport

    def connection_lost(self, error) -> None:
        self._generator.fault = b"the server closed a connection"

    def send(self, request: bytes, due: float) -> None:
        self.due = due
        self._missing: int | None = None
        self.transport.write(request)

    def data_received(self, data: bytes) -> None:
        """The server writes a head in one piece."""
        if self._missing is None:
            if not data.startswith(b"HTTP/1.1 200"):
                self._generator.fault = data
            self._missing = int(_LENGTH.search(data)[1]) + data.index(b"\r\n\r\n") + 4
        self._missing -= len(data)
        if not self._missing:
            self._generator.answered(self)


async def bare_handler(scope, receive, send) -> None:
    """One GET, with no framework, no token and no checks."""
    body = await _redis().get(b"slant:default:forecast:" + scope["query_string"].removeprefix(b"user="))
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"%d" % len(body))]})
    await send({"type": "http.response.body", "body": body})


@cache
def _redis() -> Redis:
    return Redis.from_url(os.environ["SLANT_REDIS"])
