"""Writing published records. A lease puts rounds in sequence, so an older one never overwrites a newer."""

import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice

import msgspec

from ..errors import REDIS_FAULTS, Stopped, UnavailableError
from .namespace import Namespace

_LEASE_MILLISECONDS = 5000
_RECORDS_AT_ONCE, _KEYS_PER_SCAN = 1000, 2000

# KEYS[1] is the lease and ARGV[1] its token; the other keys and values pair up.
_WRITE = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
local pairs = {}
for i = 2, #KEYS do pairs[2 * i - 3], pairs[2 * i - 2] = KEYS[i], ARGV[i] end
redis.call('MSET', unpack(pairs))
return 1
"""
# In a cluster no script can see both the lease and a record. There each write carries the time until which
# the lease is sure to last, so the nodes' clocks must agree to within the margin.
_CLOCK_MARGIN_SECONDS = 1
_RENEW_AND_TELL_TIME = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return tonumber(redis.call('TIME')[1])
"""
_WRITE_BEFORE = "return redis.call('TIME')[1] + 0 < ARGV[2] + 0 and redis.call('SET', KEYS[1], ARGV[1])"
_RENEW = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2])"


class ForecastWriter:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace, self._keys, self._lease = namespace, namespace.keys, namespace.keys.publisher_lease
        self._token = ""

    @contextmanager
    def round(self, stop: threading.Event) -> Iterator[None]:
        """Wait for the lease, and hold it while the block reads the state and writes records."""
        self._token = uuid.uuid4().hex
        while not self._namespace.redis.set(self._lease, self._token, nx=True, px=_LEASE_MILLISECONDS):
            if stop.wait(0.05):
                raise Stopped
        done = threading.Event()
        keeper = threading.Thread(target=self._keep, args=(done,), daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            self._extend(0)

    @contextmanager
    def interruption(self) -> Iterator[None]:
        """Take the lease at once. A round in progress can write no more, and begins again afterwards."""
        self._token = uuid.uuid4().hex
        self._namespace.redis.set(self._lease, self._token, px=_LEASE_MILLISECONDS)
        try:
            yield
        finally:
            self._extend(0)

    def published(self) -> set[str]:
        """The users who have a record."""
        prefix = self._keys.forecast("")
        keys = self._namespace.redis.scan_iter(f"{prefix}*", _KEYS_PER_SCAN)
        return {key.decode(errors="replace")[len(prefix) :] for key in keys}

    def delete(self, users: Iterable[str]) -> None:
        pending = map(self._keys.forecast, users)
        while chunk := list(islice(pending, _RECORDS_AT_ONCE)):
            self._namespace.redis.unlink(*chunk)

    def write(self, records: Iterable[tuple[str, msgspec.Struct]]) -> None:
        pending = iter(records)
        while chunk := list(islice(pending, _RECORDS_AT_ONCE)):
            keys, values = zip(*chunk, strict=True)
            if not (self._spread if self._namespace.clustered else self._write)(keys, map(msgspec.json.encode, values)):
                raise UnavailableError("the publishing lease ran out during a round")

    def _write(self, keys: Sequence[str], values: Iterable[bytes]) -> bool:
        return bool(self._namespace.redis.eval(_WRITE, len(keys) + 1, self._lease, *keys, self._token, *values))

    def _spread(self, keys: Sequence[str], values: Iterable[bytes]) -> bool:
        redis = self._namespace.redis
        if not (now := redis.eval(_RENEW_AND_TELL_TIME, 1, self._lease, self._token, _LEASE_MILLISECONDS)):
            return False
        deadline, pipeline = now + _LEASE_MILLISECONDS // 1000 - _CLOCK_MARGIN_SECONDS, redis.pipeline()
        for key, value in zip(keys, values, strict=True):
            pipeline.execute_command("EVAL", _WRITE_BEFORE, 1, key, value, deadline)
        return all(pipeline.execute())

    def _keep(self, done: threading.Event) -> None:
        while not done.wait(_LEASE_MILLISECONDS / 5000):
            self._extend(_LEASE_MILLISECONDS)

    def _extend(self, milliseconds: int) -> None:
        with suppress(*REDIS_FAULTS):  # the lease then runs out, which the next write notices
            self._namespace.redis.eval(_RENEW, 1, self._lease, self._token, milliseconds)
