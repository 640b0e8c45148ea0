"""A partition's ledger in Redis, where the consumer and the archive agree on who decides a record: the first."""

import uuid
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ...config.verdicts import Rules
from ..decoding import DamagedError, decode_count, decode_json
from ..namespace import Namespace
from .ledger import Ledger
from .masking import has_conditions

# ARGV: the expected stamp and end of the verdicts, then the new ones and the ledger.
_REPLACE = """
local stored = redis.call('HMGET', KEYS[1], 'stamp', 'decided')
if (stored[1] or '') ~= ARGV[1] or (stored[2] or '0') ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], 'stamp', ARGV[3], 'decided', ARGV[4], 'ledger', ARGV[5])
return 1
"""


class LedgerWrite(NamedTuple):
    """What a consumer's commit does to the ledger."""

    expected: bytes = b"*"  # the stamp; a star for a commit that only keeps to verdicts, and writes none
    stamp: bytes = b""
    decided: int = 0
    content: bytes = b""  # empty if only `decided` moves


class LedgerStore:
    """The stamp changes with every write but the consumer's usual one, which only moves `decided`."""

    def __init__(self, namespace: Namespace, partition: int) -> None:
        self._namespace = namespace
        self._redis = namespace.redis
        self._key = namespace.keys.ledger(partition)
        self._stamp = b""
        self._stored = Ledger()

    def read(self) -> Ledger:
        stamp, decided, content = self._redis.hmget(self._key, ["stamp", "decided", "ledger"])
        self._stamp = stamp or b""
        self._stored = decode_ledger(content, decided, self._key)
        return self._stored

    def replace(self, ledger: Ledger) -> bool:
        """False if someone has written since `read`, which must come before each call."""
        if any(map(has_conditions, ledger.all_rules)):
            ledger = ledger.masked(self._namespace.forgotten())
        if ledger == self._stored:
            return True
        expected = (self._stamp, self._stored.decided)
        new = (_new_stamp(), ledger.decided, msgspec.json.encode(ledger))
        return bool(self._redis.eval(_REPLACE, 1, self._key, *expected, *new))

    def introduce(self, rules: Rules) -> None:
        """Make a first consumer's rules known before it has joined its group: a refit may be starting with it."""
        while (ledger := self.read()).consumer_rules is None:
            self.replace(replace(ledger, consumer_rules=rules))

    def mask(self) -> None:
        """Take the ids of forgotten users out of it, as every write does."""
        while not self.replace(self.read()):
            pass

    def with_commit(self, ledger: Ledger, offset: int) -> LedgerWrite:
        """For the consumer to write with this offset. If that fails, the ledger must be read again."""
        stored = self._stored
        expected = self._stamp
        self._stored = ledger
        if replace(stored, decided=ledger.decided) != ledger:
            self._stamp = _new_stamp()
            return LedgerWrite(expected, self._stamp, ledger.decided, msgspec.json.encode(ledger))
        if offset < stored.decided:
            return LedgerWrite()
        return LedgerWrite(expected, expected, ledger.decided)


def decode_ledger(content: bytes | None, decided: bytes | None, key: str) -> Ledger:
    if not content:
        return Ledger()
    with suppress(DamagedError):
        if (ledger := replace(decode_json(content, Ledger, key), decided=decode_count(decided))).is_sound():
            return ledger
    raise DamagedError(f"{key} in Redis is damaged; delete it, and the copies in the group and the archive replace it")


def _new_stamp() -> bytes:
    return uuid.uuid4().hex[:12].encode()
