"""Versioned models. A model is listed, and can be activated, only once all of it is stored."""

import time
from collections.abc import Sequence
from typing import Any

import msgspec

from slant_core.errors import InputError
from slant_core.model import Model
from slant_core.model_file import model_from_bytes, model_to_bytes

from ..durations import format_durations
from ..errors import UnavailableError
from .namespace import Namespace

_CHUNK_BYTES = 1 << 20  # small enough not to hold up lookups
_UPLOAD_SECONDS = 3600  # what a killed upload leaves behind expires after this

# Each script takes KEYS: the catalog, the active version, the model, the turns.
_LIST = """
if redis.call('HLEN', KEYS[3]) ~= tonumber(ARGV[3]) then return 0 end
redis.call('PERSIST', KEYS[3])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
return 1
"""
_NEXT_TURN = """
local turns = redis.call('HMGET', KEYS[4], 'issued', 'activated')
local turn = math.max(tonumber(turns[1]) or 0, tonumber(turns[2]) or 0) + 1
redis.call('HSET', KEYS[4], 'issued', turn)
return turn
"""
_ACTIVATE = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 then return -1 end
if (tonumber(redis.call('HGET', KEYS[4], 'activated')) or 0) > tonumber(ARGV[2]) then return 0 end
redis.call('HSET', KEYS[4], 'activated', ARGV[2])
redis.call('SET', KEYS[2], ARGV[1])
return 1
"""
_DELETE = """
if redis.call('GET', KEYS[2]) == ARGV[1] then return 0 end
redis.call('HDEL', KEYS[1], ARGV[1])
return redis.call('UNLINK', KEYS[3])
"""
_UPLOAD = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 and redis.call('EXISTS', KEYS[3]) == 1 then return 0 end
redis.call('HSET', KEYS[3], ARGV[2], ARGV[3])
return redis.call('EXPIRE', KEYS[3], ARGV[4])
"""


class Entry(msgspec.Struct, frozen=True):
    version: str
    stored_at: float
    users: int
    half_lives: tuple[float, ...]
    info: dict[str, Any]


class ModelStore:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace, self._redis, self._keys = namespace, namespace.redis, namespace.keys
        self._loaded: Model | None = None

    def entries(self) -> list[Entry]:
        """Newest first."""
        entries = [msgspec.json.decode(item, type=Entry) for item in self._redis.hvals(self._keys.model_catalog)]
        return sorted(entries, key=lambda entry: -entry.stored_at)

    def active_version(self) -> str | None:
        version = self._redis.get(self._keys.active_model)
        return version.decode() if version else None

    def active(self) -> Model | None:
        """The active model, loaded again only when it has changed."""
        version = self.active_version()
        if version is None:
            self._loaded = None
        elif self._loaded is None or self._loaded.version != version:
            self._loaded = self.load(version)
        return self._loaded

    def load(self, version: str) -> Model:
        key = self._keys.model(version)
        chunks = [self._redis.hget(key, number) for number in range(self._redis.hlen(key))]
        if not chunks or None in chunks:
            raise self._unknown(version)
        return model_from_bytes(b"".join(chunks), f"model {version}")

    def save(self, model: Model) -> None:
        content = model_to_bytes(model)
        starts = range(0, len(content), _CHUNK_BYTES)
        for number, start in enumerate(starts):
            chunk = content[start : start + _CHUNK_BYTES]
            if not self._run(_UPLOAD, model.version, number, chunk, _UPLOAD_SECONDS):
                return  # these very parameters are stored already
        entry = Entry(model.version, time.time(), len(model.users), model.half_lives, model.info)
        if not self._run(_LIST, model.version, msgspec.json.encode(entry), len(starts)):
            raise UnavailableError(f"Redis lost a part of model {model.version} while it was being stored")

    def next_turn(self) -> int:
        """Taken before a fit reads its data. A slow fit then cannot replace what was activated after it began."""
        return self._run(_NEXT_TURN, "")

    def activate(self, version: str, bank: Sequence[float], turn: int | None = None) -> bool:
        """False if a model with a later turn is active."""
        for entry in self.entries():
            if entry.version == version:
                check_servable(entry.half_lives, bank)
        if (outcome := self._run(_ACTIVATE, version, turn or self.next_turn())) < 0:
            raise self._unknown(version)
        return outcome > 0

    def has_servable(self, bank: Sequence[float]) -> bool:
        active = self.active_version()
        return any(entry.version == active and set(entry.half_lives) <= set(bank) for entry in self.entries())

    def prune(self, keep: int) -> None:
        """Delete all but the newest `keep` models and the active one."""
        for entry in self.entries()[keep:]:
            self._run(_DELETE, entry.version)

    def _run(self, script: str, version: str, *arguments: object) -> int:
        keys = (self._keys.model_catalog, self._keys.active_model, self._keys.model(version), self._keys.model_turns)
        return int(self._redis.eval(script, len(keys), *keys, version, *arguments))

    def _unknown(self, version: str) -> InputError:
        return InputError(f"namespace {self._namespace.name!r} holds no model {version!r}; see `slant model list`")


def check_servable(half_lives: Sequence[float], bank: Sequence[float]) -> None:
    if missing := sorted(set(half_lives) - set(bank)):
        raise InputError(
            f"the model needs the half-life {format_durations(*missing)}, which is not in the namespace's bank "
            f"({format_durations(*bank)}); fit with half-lives from the bank, or give `slant rebuild` "
            f"(or a new namespace's commands) --half-lives {format_durations(*sorted({*bank, *missing}))}"
        )
