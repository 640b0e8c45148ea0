"""The client's lookups, for an event loop. They run on threads, so that one which waits holds up no other."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from msgspec.structs import replace

from slant_core.errors import InputError

from ..client.lookups import Client
from ..config.serve import HttpSettings
from ..errors import NotPublishedError, ServiceError, UnavailableError
from ..parsing.durations import parse_duration
from ..schema import UserForecast
from ..store.decoding import DamagedError
from ..store.namespace import Namespace

Result = TypeVar("Result")

_READERS = 8
_READ_SECONDS = 4.0
_COMPUTE_SECONDS = 60.0  # the first may have to compile kernels


class Lookups:
    def __init__(self, settings: HttpSettings) -> None:
        self.client = Client(settings.redis, settings.namespace)
        self.namespace = Namespace(settings.redis, settings.namespace)
        self._stale_after = settings.stale_after
        self._readers = ThreadPoolExecutor(_READERS, "read")
        self._computer = ThreadPoolExecutor(1, "compute")  # more would only take turns, and slow the event loop
        self._waiting: list[tuple[str, asyncio.Future[UserForecast]]] = []
        self._batches: asyncio.Task[None] | None = None

    async def read(self, lookup: Callable[[], Result]) -> Result:
        return await _on(self._readers, lookup, _READ_SECONDS)

    async def forecasts(
        self, users: Sequence[str], subject: str | None, horizons: Mapping[str, float] | None
    ) -> list[UserForecast]:
        """A record is computed unless the stored one has all the horizons."""
        if horizons is None:
            return await self._stored(users, subject)
        found: Sequence[UserForecast | None] = [None] * len(users)
        with suppress(NotPublishedError):  # computing needs no publisher
            found = [_at(horizons, record) for record in await self._stored(users, subject)]
        # One user at a time, so that other requests get their turns.
        return [each or await self._computed(user, subject, horizons) for user, each in zip(users, found, strict=True)]

    def close(self) -> None:
        for threads in (self._readers, self._computer):
            threads.shutdown(wait=False, cancel_futures=True)
        self.client.close()
        self.namespace.close()

    async def _stored(self, users: Sequence[str], subject: str | None) -> list[UserForecast]:
        if len(users) == 1 and subject is None:
            with suppress(DamagedError, NotPublishedError):  # which may be about another user of the batch
                return [await self._in_next_batch(users[0])]
        return await self.read(partial(self.client.get_many, users, subject=subject))

    def _in_next_batch(self, user: str) -> asyncio.Future[UserForecast]:
        """Requests that come while Redis is being asked share its next call, which costs about as much as one."""
        answer: asyncio.Future[UserForecast] = asyncio.get_running_loop().create_future()
        self._waiting.append((user, answer))
        if self._batches is None or self._batches.done():
            self._batches = asyncio.create_task(self._read_batches())
        return answer

    async def _read_batches(self) -> None:
        while self._waiting:
            users, answers = zip(*self._waiting, strict=True)
            self._waiting = []
            outcomes: Sequence[UserForecast | Exception]
            try:
                outcomes = await self.read(partial(self.client.get_many, users))
            except Exception as error:
                outcomes = [error] * len(answers)
            for answer, outcome in zip(answers, outcomes, strict=True):
                if not answer.cancelled():
                    (answer.set_exception if isinstance(outcome, Exception) else answer.set_result)(outcome)

    async def _computed(self, user: str, subject: str | None, horizons: Mapping[str, float]) -> UserForecast:
        lookup = partial(self.client.live, user, list(horizons), subject, stale_after=self._stale_after)
        try:
            return await _on(self._computer, lookup, _COMPUTE_SECONDS)
        except InputError as error:  # the request has been checked, so it is about the model
            raise ServiceError(str(error)) from None


async def _on(threads: Executor, work: Callable[[], Result], seconds: float) -> Result:
    try:
        async with asyncio.timeout(seconds):
            return await asyncio.get_running_loop().run_in_executor(threads, work)
    except TimeoutError:
        raise UnavailableError(f"the lookup took over {seconds:g} s; Redis hangs, or the server is too busy") from None


def _at(horizons: Mapping[str, float], record: UserForecast) -> UserForecast | None:
    """With these horizons alone, however they are spelt, or None if it lacks one."""
    stored = {parse_duration(label): outlook for label, outlook in record.forecasts.items()}
    if not all(seconds in stored for seconds in horizons.values()):
        return None
    return replace(record, forecasts={label: stored[seconds] for label, seconds in horizons.items()})
