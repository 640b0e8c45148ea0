"""A message file together with its follow graph, and the mismatches between them that are worth a warning."""

import logging
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from slant_core import Follows, Messages

from ..config.refit import InputSettings
from ..messages.rules import NO_AUTHOR
from .follows import read_follows
from .messages import read_messages

log = logging.getLogger(__name__)


def read_inputs(path: Path, settings: InputSettings, known: Iterable[str] = ()) -> tuple[Messages, Follows | None]:
    """`known` are the users of a model that the messages will meet."""
    messages = read_messages(path, settings)
    follows = read_follows(settings.follows, settings) if settings.follows else None
    others = [*known, *(follows.users if follows else ())]
    if others and settings.user_field != NO_AUTHOR and set(messages.users).isdisjoint(others):
        log.warning("no author in %s is in the %s", path, "follow graph" if follows else "model")
    _warn_of_lookalikes([*others, *messages.users])
    return messages, follows


def _warn_of_lookalikes(users: Iterable[str]) -> None:
    """Ids are compared exactly, as Redis keys are; a near miss is more likely a slip than a second user."""
    seen: dict[str, str] = {}
    for user in users:
        twin = seen.setdefault(unicodedata.normalize("NFKC", user).casefold().strip().removesuffix(".0"), user)
        if twin != user:
            log.warning("the ids %a and %a look alike, but count as two users", twin, user)
            return
