"""The routes under /v1. A method's types and its docstring are also its entry in the OpenAPI schema."""

import heapq
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, get_type_hints

from msgspec.structs import astuple

from slant_core import __version__
from slant_core.errors import InputError

from ..client.horizons import Horizon, labelled_horizons
from ..errors import NotPublishedError
from ..parsing.values import parse_subject, parse_user
from ..schema import Event, Ranking, Status, SubjectSummary, Summary, UserForecast
from ..store.output.history import History, read_history
from ..store.output.replay import read_replay
from . import bodies
from .bodies import About, Events, Forecast, Forecasts, Windows
from .lookups import Lookups

_DAY = 86400
_LONGEST_DAYS = 3650


class NotFoundError(Exception):
    """The request names something that does not exist."""


class Operation(NamedTuple):
    method: str
    path: str
    answer: Callable[[Any], Awaitable[object]]

    @property
    def question_type(self) -> Any:
        return get_type_hints(self.answer)["question"]

    @property
    def answer_type(self) -> Any:
        return get_type_hints(self.answer)["return"]


class Api:
    def __init__(self, lookups: Lookups) -> None:
        self._lookups = lookups
        self._client = lookups.client
        self._read = lookups.read

    def operations(self) -> list[Operation]:
        of_users = (self.forecast, self.stances, self.ranking)
        of_crowds = (self.summary, self.subject, self.subjects, self.events, self.event, self.windows)
        of_the_service = (self.status, self.history, self.about)
        getters: list[Any] = [*of_users, *of_crowds, *of_the_service]
        operations = [Operation("GET", f"/v1/{getter.__name__}", getter) for getter in getters]
        return [*operations, Operation("POST", "/v1/forecasts", self.forecasts)]

    async def forecast(self, question: bodies.ForecastQuestion) -> Forecast:
        """One user's forecast, or their stance on a subject. Horizons that are not stored are computed."""
        (record,) = await self._forecasts([question.user], question.subject, question.horizons)
        return record

    async def forecasts(self, question: bodies.ForecastsQuestion) -> Forecasts:
        """The forecasts of up to 1,000 users, in the order given."""
        return Forecasts(await self._forecasts(question.users, question.subject, question.horizons))

    async def stances(self, question: bodies.StancesQuestion) -> dict[str, Forecast]:
        """A user's stances by subject, those that they post on most first."""
        found = (await self._read(partial(self._client.stances, question.user))).items()
        busiest = heapq.nlargest(question.count, found, key=lambda pair: pair[1].intensity)
        return {subject: _with_is_prior(stance) for subject, stance in busiest}

    async def ranking(self, question: bodies.RankingQuestion) -> Ranking:
        """The most positive, the most negative or the most changed users, overall or on a subject."""
        return await self._read(partial(self._client.ranking, question.by, question.subject, question.count))

    async def summary(self, question: bodies.Question) -> Summary:
        """The mean of all users' forecasts, and the crowd's volume and mood."""
        return await self._read(self._client.summary)

    async def subject(self, question: bodies.SubjectQuestion) -> SubjectSummary:
        """One subject's record."""
        return await self._read(partial(self._client.subject, question.name))

    async def subjects(self, question: bodies.SubjectsQuestion) -> list[SubjectSummary]:
        """The subjects' records, the greatest expected volume first."""
        return await self._read(partial(self._client.subjects, question.count))

    async def events(self, question: bodies.EventsQuestion) -> Events:
        """The latest events that end after `since`. Without `subject`, those of every subject and of the crowd."""
        page = partial(self._client.events, question.subject, question.since, before=question.before)
        found = await self._read(partial(page, limit=question.limit + 1))
        return Events(found[1:], found[1].id) if len(found) > question.limit else Events(found)

    async def event(self, question: bodies.EventQuestion) -> Event:
        """One event, in its latest state."""
        if found := await self._read(partial(self._client.event, question.id)):
            return found
        raise NotFoundError("there is no event with this id; events are kept only for a time")

    async def windows(self, question: bodies.WindowsQuestion) -> Windows:
        """The latest closed windows that start at or after `since`, each beside what was expected of it."""
        page = partial(self._client.windows, question.subject, question.since, before=question.before)
        found = await self._read(partial(page, limit=question.limit + 1))
        return Windows(found[1:], found[1].start) if len(found) > question.limit else Windows(found)

    async def status(self, question: bodies.Question) -> Status:
        """How fresh and complete the last publishing round was."""
        return await self._read(self._client.status)

    async def history(self, question: bodies.Question) -> History:
        """The forecasts' error and drift over the last day, and the spread of opinions now."""
        if found := await self._read(partial(read_history, self._lookups.namespace)):
            return found
        raise NotPublishedError("no history is stored; that takes a running publisher of this release")

    async def about(self, question: bodies.Question) -> About:
        """The version and the namespace."""
        namespace = self._lookups.namespace
        return About(__version__, namespace.name, await self._read(partial(read_replay, namespace)))

    async def _forecasts(
        self, users: Iterable[str | int], subject: str | int | None, horizons: str | Sequence[Horizon] | None
    ) -> list[Forecast]:
        name = None if subject is None else parse_subject(subject)
        wanted = None if horizons is None else _checked(labelled_horizons(horizons))
        return list(map(_with_is_prior, await self._lookups.forecasts(list(map(parse_user, users)), name, wanted)))


def _checked(horizons: dict[str, float]) -> dict[str, float]:
    if len(horizons) > bodies.MOST_HORIZONS:
        raise InputError(f"there are {len(horizons):,} horizons; a request may have {bodies.MOST_HORIZONS}")
    if max(horizons.values(), default=0) > _LONGEST_DAYS * _DAY:
        raise InputError(f"a horizon may be {_LONGEST_DAYS}d at most")
    return horizons


def _with_is_prior(record: UserForecast) -> Forecast:
    return Forecast(*astuple(record), record.is_prior)  # type: ignore[call-arg]
