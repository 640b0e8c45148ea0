"""The last round's context and forcing, from which a live lookup forecasts a user as that round did.

All of it is optional. Losing it costs only the time until the next round.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from redis import ResponseError

from slant_core.errors import InputError
from slant_core.features.subjects import SubjectTraces
from slant_core.forecasting.context import Context, SubjectContext
from slant_core.forecasting.forcing import PARTS, Forcing
from slant_core.forecasting.rates import usual_by_memory
from slant_core.model.adaptive import Adaptive
from slant_core.model.learner_state import LearnerState
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import finite

from ..decoding import DamagedError, decode_json
from ..keys import Keys
from ..namespace import Namespace
from ..state.records import RECORD_TYPE, unpack
from .leased_writes import Chunk, paged

SOLVED_ON_REQUEST = 2000  # users, up to which a live lookup solves the whole model, and no forcing is stored
_MOST_DOWN_WEIGHTED = 50
_USERS_PER_BLOCK = 64
_BLOCKS_AT_ONCE = 400
_OTHER_SUBJECTS = ""
# A missing right, a key of another type, and content that is not what a publisher wrote.
_UNUSABLE = (ResponseError, DamagedError, InputError)


class _General(msgspec.Struct, frozen=True):
    model: str
    learnt: dict[str, Any]
    down_weighted: list[str] = msgspec.field(name="loud")
    usual_by_memory: list[float]


class _ForcingHead(msgspec.Struct, frozen=True):
    """Each block begins with it and a line break. The numbers follow, by user, part and horizon."""

    model: str
    horizons: list[float]
    parts: list[str]
    diverged_at: float | None


def context_writes(keys: Keys, version: str, context: Context) -> Chunk:
    """One step, so that a lookup never finds a subject missing."""
    if context.learnt is None:
        return [("UNLINK", keys.context), ("UNLINK", keys.subject_context)]
    down_weighted = list(context.down_weighted[:_MOST_DOWN_WEIGHTED])
    general = _General(version, context.learnt.as_lists(), down_weighted, context.usual_by_memory.tolist())
    writes: Chunk = [("SET", keys.context, msgspec.json.encode(general)), ("UNLINK", keys.subject_context)]
    if subjects := context.subjects:
        traces, leanings = subjects.history
        columns = (np.full(len(traces), subjects.time), leanings, subjects.widths, subjects.shift)
        rows = np.column_stack([*columns, traces.reshape(len(traces), -1)]).astype(RECORD_TYPE)
        fields = chain.from_iterable(zip([*subjects.names, _OTHER_SUBJECTS], map(bytes, rows), strict=True))
        writes += paged("HSET", keys.subject_context, list(fields))
    return writes


def read_context(namespace: Namespace, version: str, model: Model | None, subject: str | None = None) -> Context:
    """With this one subject, if the last round had subjects.

    Until a round has had this model, what is learnt in general is what the model came with.
    """
    if not (model and (adaptive := model.adaptive)):
        return Context()
    subjects = None if subject is None else _read_subject(namespace, adaptive, subject)
    with suppress(*_UNUSABLE):
        general = decode_json(namespace.redis.get(namespace.keys.context) or b"", _General, "the context")
        if general.model == version and adaptive.learnt:
            return Context(
                LearnerState.from_lists(general.learnt, len(adaptive.stages), adaptive.rule_count),
                finite("the usual rates", general.usual_by_memory, len(adaptive.half_lives)),
                general.down_weighted,
                subjects,
            )
    return Context(adaptive.learnt, usual_by_memory(adaptive), (), subjects)


def forcing_writes(keys: Keys, version: str, forcing: Forcing) -> Iterator[Chunk]:
    parts = forcing.parts
    ahead = forcing.horizons > 0
    head = _ForcingHead(version, forcing.horizons[ahead].tolist(), list(parts), forcing.diverged_at)
    opening = msgspec.json.encode(head) + b"\n"
    users = max((part.shape[1] for part in parts.values()), default=0)
    if users <= SOLVED_ON_REQUEST:
        yield [("UNLINK", keys.forcing)]
        return
    for first in range(0, users, _USERS_PER_BLOCK * _BLOCKS_AT_ONCE):
        some = slice(first, first + _USERS_PER_BLOCK * _BLOCKS_AT_ONCE)
        numbers = np.hstack([part[ahead, some].T for part in parts.values()]).astype(RECORD_TYPE)
        starts = range(0, len(numbers), _USERS_PER_BLOCK)
        blocks = (
            ((first + at) // _USERS_PER_BLOCK, opening + numbers[at : at + _USERS_PER_BLOCK].tobytes()) for at in starts
        )
        yield [("HSET", keys.forcing, *chain.from_iterable(blocks))]


def read_forcing(namespace: Namespace, version: str, place: int) -> Forcing | None:
    """Of the one user who has this place in the model."""
    block, row = divmod(place, _USERS_PER_BLOCK)
    with suppress(*_UNUSABLE):
        opening, _, numbers = (namespace.redis.hget(namespace.keys.forcing, block) or b"").partition(b"\n")
        head = decode_json(opening, _ForcingHead, "the forcing")
        width = len(head.parts) * len(head.horizons)
        if head.model == version and width and min(head.horizons) > 0 and set(head.parts) <= set(PARTS):
            size = width * RECORD_TYPE.itemsize
            values = unpack([numbers[row * size : (row + 1) * size]], width).reshape(len(head.parts), -1, 1)
            parts: dict[str, Any] = dict(zip(head.parts, values, strict=True))
            return Forcing(np.array(head.horizons), diverged_at=head.diverged_at, **parts)
    return None


def _read_subject(namespace: Namespace, adaptive: Adaptive, subject: str) -> SubjectContext | None:
    sizes = [1, 1, 2, len(adaptive.stages), 2 * (len(adaptive.half_lives) + 1)]
    try:
        own, other = namespace.redis.hmget(namespace.keys.subject_context, [subject, _OTHER_SUBJECTS])
        row = unpack([own or other or b""], sum(sizes))
    except _UNUSABLE:
        return None
    time, leanings, widths, shift, traces = np.split(row, np.cumsum(sizes[:-1]), axis=1)
    return SubjectContext(time.item(), [subject], SubjectTraces(traces.reshape(1, 2, -1), leanings[0]), shift, widths)
