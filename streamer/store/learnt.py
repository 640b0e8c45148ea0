"""What the publisher has learnt, as far as a live lookup needs it. Losing it costs only the time to learn it again."""

from contextlib import suppress
from typing import Any

import msgspec
from redis.exceptions import NoPermissionError

from .decoding import DamagedError, decode_json
from .namespace import Namespace


class Lesson(msgspec.Struct, frozen=True):
    """`loud` are the authors whom the crowd hears least of, for posting too much.

    `usual_by_memory` is of the whole population, which one user's part of the model cannot tell.
    """

    model: str
    learnt: dict[str, Any]
    loud: list[str]
    usual_by_memory: list[float]


def read_lesson(namespace: Namespace, version: str) -> Lesson | None:
    with suppress(NoPermissionError, DamagedError):
        lesson = decode_json(namespace.redis.get(namespace.keys.lesson) or b"", Lesson, "what is learnt")
        if lesson.model == version:
            return lesson
    return None


def delete_learnt(namespace: Namespace) -> None:
    """A running publisher writes it again, from the users who are left."""
    namespace.redis.unlink(namespace.keys.learnt, namespace.keys.lesson)
