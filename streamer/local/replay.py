"""A file through the real consumer, publisher and refit, on the embedded servers."""

import logging
import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slant_core import Follows, Messages, Model
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.numerics.arrays import Progress
from slant_core.watching.scoring import Score

from ..client.lookups import Client
from ..config.settings import Settings
from ..consume.consumer import Consumer
from ..errors import ServiceError
from ..kafka.lookout import without_doubts
from ..kafka.sending import Sender
from ..messages.subjects import STANDARD_FIELD
from ..publish.publisher import Publisher
from ..refit.refitter import KeptError, Refitter, TooEarlyError
from ..schema import Status, SubjectSummary, Summary, UserForecast
from ..store.models.store import ModelStore
from ..store.namespace import Namespace
from ..store.output.replay import Replay, write_replay
from ..store.state.message_feed import MOST_PER_WRITE
from .embedded import embedded, page_url
from .portions import equal_portions

log = logging.getLogger(__name__)

# The built-in cluster silently drops all but about 5 MB of a partition. No more than two chunks are ever
# in it unconsumed or unarchived.
_BYTES_PER_CHUNK = 1_500_000
_REFITS_AT = (0.125, 0.25, 0.5, 0.75, 1.0)
_STALL_SECONDS = 120


class ReplayResult(NamedTuple):
    forecasts: list[UserForecast]
    summary: Summary
    subjects: list[SubjectSummary]
    status: Status
    scores: dict[str, Score | None]
    refits: int


@contextmanager
def replay(
    messages: Messages,
    follows: Follows | None,
    model: Model | None,
    settings: Settings,
    progress: Progress,
    portions: Iterable[Messages] | None = None,
) -> Iterator[ReplayResult]:
    """With a model, serve that one throughout; without, refit on the way and at the end.

    A round is published after each of the messages' `portions`. The servers and the page last as long as the context.
    """
    stop = threading.Event()
    kept_half_lives = {*(settings.half_lives or DEFAULT_HALF_LIVES), *(model.half_lives if model else ())}
    kept_half_lives |= {life for life in (settings.opinion_half_life, settings.rate_half_life) if life}
    in_flight = max(_BYTES_PER_CHUNK // _largest_record(messages), 1)
    with without_doubts(), ExitStack() as stack:
        progress("Starting the embedded servers", 0)
        settings = stack.enter_context(embedded(_for_clean_messages(settings, tuple(sorted(kept_half_lives)))))
        sender = stack.enter_context(closing(Sender(settings)))
        consumer = stack.enter_context(closing(Consumer(settings, stop)))
        publisher = stack.enter_context(closing(Publisher(settings, stop)))
        refitter = None if model else stack.enter_context(closing(Refitter(settings, stop)))
        namespace = stack.enter_context(closing(Namespace(settings.redis, settings.namespace)))
        write_replay(namespace, Replay(len(messages), float(messages.time[-1]), ended=False))
        if settings.page_address:
            print(f"The page is at {page_url(settings)}", file=sys.stderr)
        if model:
            models = ModelStore(namespace)
            models.save(model)
            models.activate(model.version, sorted(kept_half_lives))

        sent = 0
        refits = 0
        for portion in portions or equal_portions(messages):
            for first in range(0, len(portion), in_flight):
                if refitter and sent - refitter.archived > in_flight:
                    refitter.archive()
                sender.send(chunk := portion[first : first + in_flight])
                sent += len(chunk)
                consume_until(consumer, sent)
                progress("Replaying", sent / len(messages))
            if refitter and any(sent - len(portion) < share * len(messages) <= sent for share in _REFITS_AT):
                refits += _refit(refitter, last=sent == len(messages))
            consumer.report()
            status = publisher.publish()

        write_replay(namespace, Replay(len(messages), float(messages.time[-1]), ended=True))
        users = sorted({*messages.users, *(model.users if model else follows.users if follows else ())})
        scores = publisher.watcher.scores()
        with Client(settings.redis, settings.namespace) as client:
            yield ReplayResult(client.get_many(users), client.summary(), client.subjects(), status, scores, refits)


def _for_clean_messages(settings: Settings, kept_half_lives: tuple[float, ...]) -> Settings:
    """The file has been checked already, and is sent in the standard form."""
    return replace(
        settings,
        half_lives=kept_half_lives,
        clock="stream",
        min_scored=1,
        batch_size=MOST_PER_WRITE,  # so that the watcher gets every message
        kafka_option={"fetch.wait.max.ms": "5"},  # the built-in cluster always waits this long
        stale_after=86400,  # the roles take turns here, so a long fit is no sign of a dead consumer
        user_field=None,
        time_field=None,
        sentiment_field=None,
        subject_field=STANDARD_FIELD if settings.subject_field else None,
        confidence_field=None,
        id_field=None,
        only=None,
        labels=None,
        scale=None,
        sentiment_range=settings.sentiment_bounds,
        time_unit="s",
        max_ahead=math.inf,
    )


def _largest_record(messages: Messages) -> int:
    """In bytes, at most. An id goes out as the key and in the value, where text is escaped at up to six for one."""
    size = 100 + 7 * max(len(user.encode()) for user in messages.users)
    if (subjects := messages.subjects) is None:
        return size
    name_sizes = np.array([6 * len(name.encode()) + 3 for name in subjects.names])
    return size + 20 + int(np.bincount(subjects.message, name_sizes[subjects.codes]).max(initial=0))


def consume_until(consumer: Consumer, count: int) -> None:
    deadline = time.monotonic() + _STALL_SECONDS
    while consumer.applied < count:
        consumer.step()
        if time.monotonic() > deadline:
            raise ServiceError(f"the consumer stalled at message {consumer.applied:,} of {count:,}")


def _refit(refitter: Refitter, last: bool) -> bool:
    try:
        refitter.refit(force=True)  # so that the last model is the fit of the whole file
    except (TooEarlyError, KeptError) as reason:
        log.log(logging.WARNING if last else logging.INFO, "%s", reason)
        return False
    return True
