"""Typed lookups for Python applications."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self, TypeVar

import msgspec
from redis import Redis, RedisCluster

from ..errors import NotPublishedError
from ..parsing.values import parse_user
from ..schema import Status, Summary, UserForecast
from ..store.namespace import Namespace

if TYPE_CHECKING:
    from .live import LiveReader

Record = TypeVar("Record")

_KEYS_AT_ONCE = 1000


class Client:
    """Reads one namespace, given a URL or a redis-py client.

    Faults of the connection surface as redis-py's own errors.
    """

    def __init__(
        self, redis: str | Redis | RedisCluster = "redis://127.0.0.1:6379", namespace: str = "default"
    ) -> None:
        self._namespace = Namespace(redis, namespace)
        self._owns_connection = isinstance(redis, str)
        self._live: LiveReader | None = None

    def get(self, user: str | int) -> UserForecast:
        """The user's published forecast; the population's prior if nothing is known of her."""
        return self.get_many([user])[0]

    def get_many(self, users: Iterable[str | int]) -> list[UserForecast]:
        """A forecast for each user, in the order given."""
        names = [parse_user(user) for user in users]
        keys = self._namespace.keys
        found: list[bytes | None] = []
        redis = self._namespace.redis
        read = redis.mget_nonatomic if self._namespace.clustered else redis.mget
        for first in range(0, len(names), _KEYS_AT_ONCE):
            found += read([keys.forecast(name) for name in names[first : first + _KEYS_AT_ONCE]])
        prior = self._read(keys.prior, UserForecast) if None in found else None
        return [
            msgspec.structs.replace(prior, user=name)
            if prior and record is None
            else msgspec.json.decode(record or b"", type=UserForecast)
            for name, record in zip(names, found, strict=True)
        ]

    def live(self, user: str | int) -> UserForecast:
        """The user's opinion and intensity at this instant, from the stored state; `forecasts` is empty.

        It needs no publisher. The first call, and the first after each refit, loads the model.
        """
        if self._live is None:
            from .live import LiveReader  # here, so that plain lookups need no numpy

            self._live = LiveReader(self._namespace)
        return self._live.read(parse_user(user))

    def summary(self) -> Summary:
        return self._read(self._namespace.keys.summary, Summary)

    def status(self) -> Status:
        status = self._read(self._namespace.keys.status, Status)
        return msgspec.structs.replace(status, state="expired") if time.time() > status.expires_at else status

    def close(self) -> None:
        """Close the connections, unless the caller supplied them."""
        if self._owns_connection:
            self._namespace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _read(self, key: str, kind: type[Record]) -> Record:
        if (record := self._namespace.read(key, kind)) is None:
            raise NotPublishedError(
                f"nothing is published in namespace {self._namespace.name!r}; is `slant publish` running?"
            )
        return record
