"""Writing published records. A lease puts rounds in sequence, so an older one never overwrites a newer."""

import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice

from ...errors import REDIS_FAULTS, Stopped
from ..namespace import Namespace
from .leased_writes import LEASE_MILLISECONDS, Chunk, write_before_deadline, write_watching
from .witnesses import Witnesses

_RECORDS_AT_ONCE = 500
_KEYS_PER_SCAN = 1000

_RENEW = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2])"


class ForecastWriter:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._keys = namespace.keys
        self._lease = namespace.keys.publisher_lease
        self._token = ""
        self._witnesses = Witnesses()

    @contextmanager
    def round(self, stop: threading.Event) -> Iterator[None]:
        """Wait for the lease, and hold it while the block reads the state and writes records."""
        self._token = uuid.uuid4().hex
        while not self._namespace.redis.set(self._lease, self._token, nx=True, px=LEASE_MILLISECONDS):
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
        self._namespace.redis.set(self._lease, self._token, px=LEASE_MILLISECONDS)
        try:
            yield
        finally:
            self._extend(0)

    def published(self) -> set[str]:
        """The users who have a record."""
        return self.named_after(self._keys.forecast(""))

    def named_after(self, prefix: str) -> set[str]:
        """The rest of the name of each key that begins so."""
        keys = self._namespace.redis.scan_iter(f"{prefix}*", _KEYS_PER_SCAN)
        return {key.decode(errors="replace")[len(prefix) :] for key in keys}

    def remove(self, users: Iterable[str]) -> None:
        """Their records, only while the lease is held."""
        self.execute([("UNLINK", key) for key in page] for page in self._pages_of_keys(users))

    def delete(self, users: Iterable[str]) -> None:
        """The same, whoever holds the lease."""
        for page in self._pages_of_keys(users):
            self._namespace.redis.unlink(*page)

    def write(self, keys: Iterable[str], records: Iterable[bytes]) -> None:
        entries = zip(keys, records, strict=True)
        pages = iter(lambda: list(islice(entries, _RECORDS_AT_ONCE)), [])
        if self._namespace.clustered:
            self.execute([("SET", *entry) for entry in page] for page in pages)
        else:
            self.execute([("MSET", *chain.from_iterable(page))] for page in pages)

    def execute(self, chunks: Iterable[Chunk]) -> None:
        """Any commands, only while the lease is held. No reader sees a key between two of a chunk's commands."""
        redis = self._namespace.redis
        if self._namespace.clustered:
            write_before_deadline(
                redis, self._lease, self._token, (self._witnesses.note(redis, each) for each in chunks)
            )
        else:
            write_watching(redis, self._lease, self._token, chunks)

    def nodes_have_kept_all(self) -> bool:
        """Whether each node of a cluster still has what was written to it last."""
        return self._witnesses.agree(self._namespace.redis)

    def start_over(self) -> None:
        """For a caller who will write everything again."""
        self._witnesses = Witnesses()

    def _pages_of_keys(self, users: Iterable[str]) -> Iterator[list[str]]:
        keys = map(self._keys.forecast, users)
        return iter(lambda: list(islice(keys, _RECORDS_AT_ONCE)), [])

    def _keep(self, done: threading.Event) -> None:
        while not done.wait(LEASE_MILLISECONDS / 5000):
            self._extend(LEASE_MILLISECONDS)

    def _extend(self, milliseconds: int) -> None:
        with suppress(*REDIS_FAULTS):  # the lease then runs out, which the next write notices
            self._namespace.redis.eval(_RENEW, 1, self._lease, self._token, milliseconds)
