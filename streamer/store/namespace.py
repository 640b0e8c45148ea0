"""A connection to one namespace, and the layout that is fixed when the namespace is first consumed into."""

import logging
from contextlib import suppress
from typing import Any, TypeVar

import hiredis
import msgspec
from redis import Redis, ResponseError

from slant_core.errors import InputError
from slant_core.records import DEFAULT_HALF_LIVES

from ..durations import format_durations
from ..errors import ServiceError
from ..settings import parse_name
from .keys import Keys

log = logging.getLogger(__name__)
Record = TypeVar("Record")

FORMAT = 1

_REPLACE = """
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1
"""


class Layout(msgspec.Struct, frozen=True):
    format: int
    half_lives: tuple[float, ...]
    topic: str
    topic_id: str | None
    partitions: int


class Namespace:
    def __init__(self, redis: str | Redis, name: str) -> None:
        self.name = parse_name(name)
        self.keys = Keys(name)
        # redis-py annotates most replies as "a value or an awaitable", which no caller can use.
        self.redis: Any = _connect(redis) if isinstance(redis, str) else redis

    def read(self, key: str, kind: type[Record]) -> Record | None:
        content = self.redis.get(key)
        return None if content is None else msgspec.json.decode(content, type=kind)

    def layout(self) -> Layout | None:
        return self._decode(self.redis.get(self.keys.layout))

    def bank(self, wanted: tuple[float, ...] | None) -> tuple[float, ...]:
        """The half-lives that the namespace keeps, or will keep once it is consumed into."""
        return self._bank(self.layout(), wanted)

    def claim(self, topic: str, topic_id: str | None, partitions: int, bank: tuple[float, ...] | None) -> Layout:
        """Create the layout or check it against the topic, and raise its count of partitions."""
        while True:
            content = self.redis.get(self.keys.layout)
            if stored := self._decode(content):
                check_same_topic(f"namespace {self.name!r}", stored.topic, stored.topic_id, topic, topic_id)
                partitions, topic_id = max(partitions, stored.partitions), stored.topic_id or topic_id
            layout = Layout(FORMAT, self._bank(stored, bank), topic, topic_id, partitions)
            if layout == stored:
                return layout
            if self.redis.eval(_REPLACE, 1, self.keys.layout, content or b"", msgspec.json.encode(layout)):
                return layout

    def warn_of_eviction(self) -> None:
        with suppress(ResponseError):  # INFO may be denied, or renamed
            policy = self.redis.info("memory").get("maxmemory_policy", "noeviction")
            if policy != "noeviction":
                log.warning("Redis may evict keys (maxmemory-policy %s); set it to noeviction", policy)

    def _bank(self, layout: Layout | None, wanted: tuple[float, ...] | None) -> tuple[float, ...]:
        if layout and wanted and wanted != layout.half_lives:
            raise InputError(
                f"namespace {self.name!r} keeps the half-lives {format_durations(*layout.half_lives)}; "
                "leave out --half-lives, or use a new --namespace"
            )
        return layout.half_lives if layout else wanted or DEFAULT_HALF_LIVES

    def _decode(self, content: bytes | None) -> Layout | None:
        if content is None:
            return None
        if (found := msgspec.json.decode(content)["format"]) > FORMAT:
            raise ServiceError(f"namespace {self.name!r} has Redis layout {found}, newer than {FORMAT}; upgrade")
        return msgspec.json.decode(content, type=Layout)


def check_same_topic(holder: str, name: str, identity: str | None, new: str, new_identity: str | None) -> None:
    """Offsets mean nothing in another topic, even one of the same name."""
    if name != new:
        raise InputError(f"{holder} holds topic {name!r}, not {new!r}; use a new --namespace")
    if identity and new_identity and identity != new_identity:
        raise ServiceError(
            f"topic {name!r} was deleted and created again, or this is another cluster, "
            f"so the offsets in {holder} do not apply; use a new --namespace"
        )


class _Packer:
    """redis-py passes every argument through Python before hiredis packs it, which doubles a bulk write."""

    def pack(self, name: str | bytes, *arguments: object) -> list[bytes]:
        return [hiredis.pack_command((*name.split(), *arguments))]  # type: ignore[arg-type]


def _connect(url: str) -> Redis:
    try:
        client: Redis = Redis.from_url(url, socket_timeout=10, socket_connect_timeout=5, command_packer=_Packer())
    except ValueError:
        # The URL may hold a password, so it is not repeated.
        raise InputError("the Redis URL must look like redis://HOST:PORT, rediss://... or unix://...") from None
    return client
