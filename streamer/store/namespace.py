"""A connection to one namespace, and the layout that is fixed when the namespace is first consumed into."""

import logging
import struct
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Self, TypeVar

import msgspec
from redis import Redis, RedisCluster, ResponseError
from redis.exceptions import NoPermissionError

from slant_core.errors import InputError
from slant_core.history.record import DEFAULT_HALF_LIVES

from ..config.parsers import parse_name
from ..errors import ServiceError
from ..parsing.durations import format_durations
from ..parsing.folding import fold_subject
from .connection import connect, widened
from .decoding import decode_json
from .digests import Digests
from .keys import Keys

log = logging.getLogger(__name__)
Record = TypeVar("Record")

FORMAT = 3  # the newest that can be read
_DIGESTS_AT_ONCE = 5000
_KEYS_AT_ONCE = 1000

_REPLACE = """
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1
"""


class _Versioned(msgspec.Struct, frozen=True, omit_defaults=True):
    """All that is known of a newer release's layout."""

    format: int


class Layout(_Versioned, frozen=True):
    half_lives: Annotated[tuple[Annotated[float, msgspec.Meta(gt=0)], ...], msgspec.Meta(min_length=1)]
    topic: str
    topic_id: str | None
    partitions: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]
    generation: Annotated[int, msgspec.Meta(ge=0)]  # the number of rebuilds
    subjects: bool = False  # whether the partitions hold pairs
    folded: bool = False  # whether the pairs' subjects are folded

    @classmethod
    def of(
        cls,
        half_lives: tuple[float, ...],
        topic: str,
        topic_id: str | None,
        partitions: int,
        generation: int,
        subjects: bool,
        folded: bool = False,
    ) -> Self:
        """In the oldest format that can hold it.

        A reader of format 1 would take pairs for users, and one of format 2 would add subjects that are not folded.
        """
        if folded and not subjects:
            raise InputError("--fold-subjects needs --subject-field")
        version = 3 if folded else 2 if subjects else 1
        return cls(version, half_lives, topic, topic_id, partitions, generation, subjects, folded)

    @property
    def tag(self) -> bytes:
        """Marks each partition's offset, so that records with other half-lives or an earlier build never mix in."""
        return b"%d-%08x" % (self.generation, zlib.crc32(struct.pack(f"<{len(self.half_lives)}d", *self.half_lives)))


class Namespace:
    def __init__(self, redis: str | Redis | RedisCluster, name: str) -> None:
        self.name = parse_name(name)
        self.keys = Keys(name)
        self._url = redis if isinstance(redis, str) else None
        self._client: Redis | RedisCluster = connect(redis) if isinstance(redis, str) else redis
        self._lock = threading.Lock()
        self._layout_denied = False

    @property
    def redis(self) -> Any:
        """It connects at the first use, so that an outage is met where it can be waited out.

        redis-py annotates most replies as "a value or an awaitable", which no caller can use.
        """
        with self._lock:
            if self._url and isinstance(self._client, Redis):
                self._client = widened(self._client, self._url)
                self._url = None
        return self._client

    @property
    def clustered(self) -> bool:
        return isinstance(self.redis, RedisCluster)

    def close(self) -> None:
        self._client.close()

    def read(self, key: str, kind: type[Record]) -> Record | None:
        content = self.redis.get(key)
        return None if content is None else decode_json(content, kind, key)

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        read = self.redis.mget_nonatomic if self.clustered else self.redis.mget
        found: list[bytes | None] = []
        for first in range(0, len(keys), _KEYS_AT_ONCE):
            found += read(keys[first : first + _KEYS_AT_ONCE])
        return found

    def get_field_of_many(self, keys: Sequence[str], field: str) -> list[bytes | None]:
        found: list[bytes | None] = []
        for first in range(0, len(keys), _KEYS_AT_ONCE):
            pipeline = self.redis.pipeline(transaction=False)
            for key in keys[first : first + _KEYS_AT_ONCE]:
                pipeline.hget(key, field)
            found += pipeline.execute()
        return found

    def layout(self) -> Layout | None:
        return self._decode(self.redis.get(self.keys.layout))

    def subject_name(self, subject: str) -> str:
        """The name under which a subject is kept here. Only one that folding would change costs a request."""
        if (folded := fold_subject(subject)) == subject:
            return subject
        try:
            layout = self.layout()
        except NoPermissionError:  # an application's Redis user needs no right to the layout where nothing is folded
            if not self._layout_denied:
                log.warning("Redis denies reading %s, so subjects are looked up exactly as spelt", self.keys.layout)
            self._layout_denied = True
            return subject
        return folded if layout and layout.folded else subject

    def kept_half_lives(self, wanted: tuple[float, ...] | None) -> tuple[float, ...]:
        """The half-lives that the namespace keeps, or will keep once it is consumed into."""
        return self._checked_half_lives(self.layout(), wanted)

    def claim(
        self,
        topic: str,
        topic_id: str | None,
        partitions: int,
        half_lives: tuple[float, ...] | None,
        seen: Layout | None,
        subjects: bool = False,
        folded: bool = False,
    ) -> Layout:
        """Create the layout, or check it against the topic and raise its count of partitions.

        `seen` is what the caller got last time. It is put back if Redis has lost the layout since.
        """
        while True:
            content = self.redis.get(self.keys.layout)
            stored = self._decode(content)
            if known := stored or seen:
                check_same_topic(f"namespace {self.name!r}", known.topic, known.topic_id, topic, topic_id)
                self.check_subjects(known, subjects)
                self.check_folding(known, folded)
                partitions = max(partitions, known.partitions)
                topic_id = known.topic_id or topic_id
            generation = known.generation if known else 0
            layout = Layout.of(
                self._checked_half_lives(known, half_lives), topic, topic_id, partitions, generation, subjects, folded
            )
            if layout == stored:
                return layout
            if self.redis.eval(_REPLACE, 1, self.keys.layout, content or b"", msgspec.json.encode(layout)):
                return layout

    def check_subjects(self, layout: Layout, wanted: bool) -> None:
        """Either way the pairs would be incomplete, and nothing would show it."""
        if wanted and not layout.subjects:
            raise InputError(
                f"namespace {self.name!r} keeps no subjects; "
                "leave out --subject-field, or turn them on with `slant rebuild --subject-field NAME`"
            )
        if layout.subjects and not wanted:
            raise InputError(
                f"namespace {self.name!r} keeps subjects; "
                "give --subject-field, or turn them off with a `slant rebuild` without it"
            )

    def check_folding(self, layout: Layout, wanted: bool) -> None:
        """Either way a subject's messages would be split between two names."""
        if wanted and not layout.folded:
            raise InputError(
                f"namespace {self.name!r} does not fold subjects; leave out --fold-subjects, "
                "or turn it on with `slant rebuild --subject-field NAME --fold-subjects`"
            )
        if layout.folded and not wanted:
            raise InputError(
                f"namespace {self.name!r} folds subjects; "
                "give --fold-subjects, or turn it off with a `slant rebuild --subject-field NAME` without it"
            )

    def replace_layout(self, layout: Layout) -> None:
        self.redis.set(self.keys.layout, msgspec.json.encode(layout))

    def forgotten(self) -> Digests:
        members = self.redis.sscan_iter(self.keys.forgotten, count=_DIGESTS_AT_ONCE)
        return frozenset(member.decode(errors="replace") for member in members)

    def count_forgotten(self) -> int:
        return int(self.redis.scard(self.keys.forgotten))

    def add_forgotten(self, digests: Digests) -> None:
        pending = list(digests)
        for first in range(0, len(pending), _DIGESTS_AT_ONCE):
            self.redis.sadd(self.keys.forgotten, *pending[first : first + _DIGESTS_AT_ONCE])

    def warn_of_eviction(self) -> None:
        with suppress(ResponseError):  # INFO may be denied, or renamed
            policy = self.redis.info("memory").get("maxmemory_policy", "noeviction")
            if policy != "noeviction":
                log.warning("Redis may evict keys (maxmemory-policy %s); set it to noeviction", policy)

    def _checked_half_lives(self, layout: Layout | None, wanted: tuple[float, ...] | None) -> tuple[float, ...]:
        if layout and wanted and wanted != layout.half_lives:
            raise InputError(
                f"namespace {self.name!r} keeps the half-lives {format_durations(*layout.half_lives)}; "
                "leave out --half-lives, or change them with `slant rebuild --half-lives`"
            )
        return layout.half_lives if layout else wanted or DEFAULT_HALF_LIVES

    def _decode(self, content: bytes | None) -> Layout | None:
        if content is None:
            return None
        if (found := decode_json(content, _Versioned, self.keys.layout).format) > FORMAT:
            raise ServiceError(f"namespace {self.name!r} has Redis layout {found}, newer than {FORMAT}; upgrade")
        return decode_json(content, Layout, self.keys.layout)


def check_same_topic(holder: str, name: str, identity: str | None, new: str, new_identity: str | None) -> None:
    """Offsets mean nothing in another topic, even one of the same name."""
    if name != new:
        raise InputError(f"{holder} holds topic {name!r}, not {new!r}; use a new --namespace")
    if identity and new_identity and identity != new_identity:
        raise ServiceError(
            f"topic {name!r} was deleted and created again, or this is another cluster, "
            f"so the offsets in {holder} do not apply; use a new --namespace"
        )
