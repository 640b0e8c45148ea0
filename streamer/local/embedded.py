"""Throwaway servers on loopback: Redis or Valkey, and librdkafka's built-in Kafka cluster."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from confluent_kafka import Producer

from ..config.settings import Settings
from ..errors import ServiceError
from ..runtime.web import url_of
from .children import Child, Parent
from .redis_server import redis_server

_START_SECONDS = 60


@contextmanager
def embedded(settings: Settings) -> Iterator[Settings]:
    """Yield the settings, pointed at fresh servers and a fresh archive that all vanish afterwards."""
    with closing(Child("servers", _host, settings.topic)) as host:
        if (addresses := host.ask(_START_SECONDS)) is None:
            raise ServiceError("the embedded servers did not start")
        yield replace(settings, **addresses)


@contextmanager
def built_in_cluster() -> Iterator[str]:
    """Yield its address. It creates topics on first use, and keeps only about 5 MB of each partition."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        (broker,) = owner.list_topics(timeout=10).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        owner.close()


def free_port() -> int:
    """One that the system picks."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def with_port(address: tuple[str, int] | None) -> tuple[str, int]:
    """One whose port is known before it is served; by default, on loopback."""
    host, port = address or ("127.0.0.1", 0)
    return host, port or free_port()


def page_url(settings: Settings) -> str:
    address = settings.page_address or settings.address
    assert address is not None
    return f"{url_of(*address)}/"


def _host(parent: Parent, topic: str) -> None:
    with (
        tempfile.TemporaryDirectory(prefix="slant-") as folder,
        redis_server(free_port()) as redis,
        built_in_cluster() as kafka,
    ):
        with closing(Producer({"bootstrap.servers": kafka, "log_level": 0})) as creator:
            creator.list_topics(topic, timeout=10)
        parent.answer_with(lambda: {"kafka": kafka, "redis": redis.connection_url, "archive": Path(folder)})
        parent.stop.wait()
