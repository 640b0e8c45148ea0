"""Typed lookups for Python applications."""

import math
import time
from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Self, TypeVar, cast

from msgspec.structs import replace
from redis import Redis, RedisCluster
from redis.exceptions import NoPermissionError

from slant_core.errors import InputError
from slant_core.events.records import CROWD, Event, Window

from ..config.parsers import one_of
from ..errors import NotPublishedError
from ..parsing.values import format_time, parse_subject, parse_time, parse_user
from ..schema import Ranking, RankingOrder, Status, SubjectSummary, Summary, UserForecast
from ..store.connection import Undecoded
from ..store.decoding import decode_json
from ..store.namespace import Namespace
from ..store.output.events import EventStore
from ..store.output.rankings import ORDERS, OVERALL, Candidates
from ..store.output.status import read_status
from ..store.output.windows import ClosedWindows
from .horizons import Horizon, labelled_horizons
from .stances import no_subjects, presumed_stance

if TYPE_CHECKING:
    from .live import LiveReader

Record = TypeVar("Record", UserForecast, Summary, SubjectSummary)

Time = str | float | datetime


class Client:
    """Reads the forecasts of one namespace. It connects at its first lookup.

    Args:
        redis: A URL, as `--redis` takes it, or a redis-py client, with or without `decode_responses`.
        namespace: The service's `--namespace`.

    Raises:
        InputError: The URL or the namespace is malformed.
        ServiceError: From any lookup, if what Redis holds is damaged.
        redis.RedisError: From any lookup, if Redis fails. A cluster can also raise `RedisClusterException`.

    Example:
        >>> with Client(url, namespace="default") as client:
        ...     alice = client.get("alice")
        >>> alice.forecasts["6h"].opinion > 0
        True
    """

    def __init__(
        self, redis: str | Redis | RedisCluster = "redis://127.0.0.1:6379", namespace: str = "default"
    ) -> None:
        self._namespace = Namespace(redis, namespace)
        self._owns_connection = isinstance(redis, str)
        self._live: LiveReader | None = None
        self._expires_at = 0.0  # of the status that was read last

    def get(self, user: str | int, *, subject: str | int | None = None) -> UserForecast:
        """One user's published forecast, or their stance on a subject.

        Args:
            user: Their id. A whole number stands for its decimal text.
            subject: If they have not posted on it, their stance is their own record moved by the subject's `offset`,
                with an intensity of zero. A subject that nobody has posted on moves nothing.

        Returns:
            Their record or, if nothing is known of the user, the population's prior, with `is_prior` true.
            Horizons are named as the publisher's `--horizons` are. Intensities are messages per second.
            It is `stale` if consumers were behind or dead, or if the publisher has stopped since.

        Raises:
            InputError: The id or the subject is empty, too long, or neither text nor a whole number.
            NotPublishedError: The user has no record, and no round has been published; or no subject is published.

        Example:
            >>> list(client.get("alice").forecasts)
            ['1h', '6h', '24h']
            >>> client.get("a stranger").is_prior
            True
        """
        return self.get_many([user], subject=subject)[0]

    def get_many(self, users: Iterable[str | int], *, subject: str | int | None = None) -> list[UserForecast]:
        """What `get` gives for each user, a thousand to a request.

        Args:
            users: Their ids.
            subject: With one, the records are their stances on it.

        Returns:
            A record for each, in the order given. They can come from consecutive publishing rounds.

        Raises:
            InputError, NotPublishedError: As for `get`.

        Example:
            >>> [(record.user, record.opinion > 0) for record in client.get_many(["bob", "alice"])]
            [('bob', False), ('alice', True)]
        """
        names = [parse_user(user) for user in users]
        return self._forecasts(names) if subject is None else self._stances_on(self._subject_name(subject), names)

    def stances(self, user: str | int) -> dict[str, UserForecast]:
        """A user's stance on each subject that they have posted on.

        Args:
            user: Their id, as for `get`.

        Returns:
            Their records by subject, in the order of the subjects' names; none if they have posted on none.

        Raises:
            InputError: The id is malformed.
        """
        found = self._namespace.redis.hgetall(self._namespace.keys.stances(parse_user(user)))
        records = {record.subject or "": record for record in self._served(found.values(), UserForecast)}
        return dict(sorted(records.items()))

    def subject(self, subject: str | int) -> SubjectSummary:
        """One subject's published record.

        Args:
            subject: Its name. A whole number stands for its decimal text.

        Returns:
            Its number of `authors`, and its `offset` and `crowd`, now and at each horizon.

        Raises:
            InputError: The name is malformed.
            NotPublishedError: It has no record.
        """
        name = self._subject_name(subject)
        if (summary := self._read(self._namespace.keys.subject(name), SubjectSummary)) is None:
            self._expect_subjects()
            raise NotPublishedError(f"namespace {self._namespace.name!r} has no subject {name!r}; see `slant subjects`")
        return summary

    def subjects(self, count: int | None = None) -> list[SubjectSummary]:
        """The subjects' published records.

        Args:
            count: How many at most; by default, all.

        Returns:
            The greatest expected volume first; none if no subject is published.

        Raises:
            InputError: `count` is below one.
        """
        if count is not None and count < 1:
            raise InputError(f"count is {count}; it must be at least 1")
        keys = self._namespace.keys
        ranked = self._namespace.redis.zrange(keys.subjects, -count if count else 0, -1)
        names = [name.decode(errors="replace") if isinstance(name, bytes) else name for name in reversed(ranked)]
        found = self._namespace.get_many(list(map(keys.subject, names)))
        # A subject is ranked just before its first record is written.
        return self._served(filter(None, found), SubjectSummary)

    def ranking(self, by: RankingOrder, subject: str | int | None = None, count: int = 10) -> Ranking:
        """The most positive, the most negative or the most changed users, of those with enough messages to tell.

        Args:
            by: "positive", "negative" or "changed".
            subject: With one, they are ranked by their stances on it, and only their messages on it count.
            count: How many at most. The publisher keeps 100, and 10 for a subject outside the hundred largest.

        Returns:
            The `users`, the first place first, as of a recent round.

        Raises:
            InputError: An argument is malformed.
            NotPublishedError: No ranking has been published, or the subject has no record.

        Example:
            >>> client.ranking("negative").min_messages
            5
        """
        one_of(list(ORDERS), by)
        if not (isinstance(count, int) and count >= 1):
            raise InputError(f"count is {count!r}; it must be a whole number of at least 1")
        name = None if subject is None else self._subject_name(subject)
        own, overall = self._namespace.redis.hmget(self._namespace.keys.rankings, [name or OVERALL, OVERALL])
        if overall is None:
            raise NotPublishedError(
                f"namespace {self._namespace.name!r} has no rankings; they take a running publisher of this release"
            )
        if name and not own:
            self.subject(name)  # which tells an unknown subject from one on which nobody has enough messages
        stored = decode_json(own or overall, Candidates, "a ranking")
        users = stored.first(by, count) if own else []
        stale = stored.stale or self._has_expired()
        return Ranking(by, stored.as_of, stored.model, stored.min_messages, users, name, stale)

    def events(
        self,
        subject: str | int | None = None,
        since: Time | None = None,
        *,
        limit: int | None = None,
        before: str | None = None,
    ) -> list[Event]:
        """The stored events, each in its latest state.

        Args:
            subject: Only those of this subject or, if it is empty, of the whole crowd.
            since: Only those that end after this time: Unix seconds, a datetime, or an ISO 8601 date.
            limit: Only the latest so many.
            before: Only those before the event with this id. The first id of one page gives the page before it.

        Returns:
            The earliest start first.

        Raises:
            InputError: An argument is malformed.
        """
        name = None if subject is None else self._subject_or_crowd(subject)
        return EventStore(self._namespace).page(name, _time_or(since, -math.inf), before, _checked_limit(limit))

    def event(self, id: str) -> Event | None:
        """The latest state of the event with this id, or None if none is stored."""
        return next(iter(EventStore(self._namespace).read([id])), None)

    def windows(
        self,
        subject: str | int | None = None,
        since: Time | None = None,
        *,
        limit: int | None = None,
        before: Time | None = None,
    ) -> list[Window]:
        """The closed windows of a subject, each beside what was expected of it.

        Args:
            subject: Without one, or if it is empty, those of the whole crowd.
            since: Only those that start at or after this time: Unix seconds, a datetime, or an ISO 8601 date.
            limit: Only the latest so many.
            before: Only those that start before this time. The first start of one page gives the page before it.

        Returns:
            The earliest first. A subject has no row for a window in which it had no message and under one was expected.

        Raises:
            InputError: An argument is malformed.
        """
        name = CROWD if subject is None else self._subject_or_crowd(subject)
        span = (_time_or(since, -math.inf), _time_or(before, math.inf))
        return ClosedWindows(self._namespace).page(name, *span, _checked_limit(limit))

    def live(
        self,
        user: str | int,
        horizons: Iterable[Horizon] | None = None,
        subject: str | int | None = None,
        *,
        stale_after: float = 15.0,
    ) -> UserForecast:
        """One user's forecast as of this instant, computed from the stored state.

        Of the model, it reads only the parts that concern the user. It needs a publisher only for a subject, and for
        horizons by a large model in which users have an effect on each other.

        Args:
            user: Their id, as for `get`.
            horizons: Any durations, such as `["90m", "2d"]`. Seconds and timedeltas will do too.
            subject: With one, the result is their stance on it.
            stale_after: The seconds that consumers may be behind before the record is marked `stale`.

        Returns:
            Their record as of now, or of the newest message if that is later. Without horizons, its `forecasts` is
            empty. It is also `stale` if it needs a publisher, and none is serving the active model.

        Raises:
            InputError: An argument is malformed, or the active model cannot be read.
            NotPublishedError: The namespace holds no state and no model, or no subject is published.
            ServiceError: The state is in the middle of a rebuild, or has a newer format.

        Example:
            >>> now = client.live("alice", stale_after=3600)
            >>> now.opinion > 0, now.stale, now.forecasts
            (True, False, {})
            >>> list(client.live("alice", horizons=["90m", 7200]).forecasts)
            ['90m', '2h']
        """
        if not stale_after > 0:
            raise InputError(f"stale_after is {stale_after}; it must be a number of seconds above zero")
        if self._live is None:
            from .live import LiveReader  # here, so that plain lookups need no numpy

            namespace = self._namespace
            if namespace.redis.get_encoder().decode_responses:
                namespace = Namespace(cast(Redis, Undecoded(namespace.redis)), namespace.name)
            self._live = LiveReader(namespace)
        name = None if subject is None else self._subject_name(subject)
        return self._live.read(parse_user(user), labelled_horizons(horizons), name, stale_after)

    def summary(self) -> Summary:
        """The whole population's forecast, from the last publishing round.

        Returns:
            The number of `users`, and the mean of each value of their records.

        Raises:
            NotPublishedError: No round has been published.

        Example:
            >>> client.summary().users
            2
        """
        return self._served([self._published(self._namespace.keys.summary)], Summary)[0]

    def status(self) -> Status:
        """How fresh and complete the last publishing round was.

        Returns:
            The stored status. Its `state` is "expired" if `expires_at` has passed by this machine's clock.
            Times are Unix seconds.

        Raises:
            NotPublishedError: No round has been published.

        Example:
            >>> client.status().state
            'current'
        """
        status = decode_json(self._published(self._namespace.keys.status), Status, "the status")
        if time.time() <= status.expires_at:
            return status
        return replace(
            status, state="expired", cause=f"no publisher has written since {format_time(status.published_at)}"
        )

    def close(self) -> None:
        """Close the connections, unless the caller supplied them."""
        if self._owns_connection:
            self._namespace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _forecasts(self, users: list[str]) -> list[UserForecast]:
        keys = self._namespace.keys
        found = self._namespace.get_many(list(map(keys.forecast, users)))
        prior = self._published(keys.prior) if None in found else b""
        records = self._served([prior if content is None else content for content in found], UserForecast)
        return [
            replace(record, user=user) if content is None else record
            for user, content, record in zip(users, found, records, strict=True)
        ]

    def _stances_on(self, subject: str, users: list[str]) -> list[UserForecast]:
        keys = self._namespace.keys
        found = self._namespace.get_field_of_many(list(map(keys.stances, users)), subject)
        stored = {user: content for user, content in zip(users, found, strict=True) if content}
        stances = dict(zip(stored, self._served(stored.values(), UserForecast), strict=True))
        if others := [user for user in users if user not in stored]:
            if (summary := self._read(keys.subject(subject), SubjectSummary)) is None:
                self._expect_subjects()
            presumed = (presumed_stance(own, subject, summary) for own in self._forecasts(others))
            stances.update(zip(others, presumed, strict=True))
        return [stances[user] for user in users]

    def _subject_name(self, subject: str | int) -> str:
        return self._namespace.subject_name(parse_subject(subject))

    def _subject_or_crowd(self, subject: str | int) -> str:
        return CROWD if subject == CROWD else self._subject_name(subject)

    def _expect_subjects(self) -> None:
        if not self._namespace.redis.zrange(self._namespace.keys.subjects, 0, 0):
            raise no_subjects(self._namespace.name)

    def _read(self, key: str, kind: type[Record]) -> Record | None:
        content = self._namespace.redis.get(key)
        return None if content is None else self._served([content], kind)[0]

    def _published(self, key: str) -> bytes:
        content: bytes | None = self._namespace.redis.get(key)
        if content is None:
            raise NotPublishedError(
                f"nothing is published in namespace {self._namespace.name!r}; is `slant publish` running?"
            )
        return content

    def _served(self, contents: Iterable[bytes], kind: type[Record]) -> list[Record]:
        """A publisher that has stopped cannot mark its records as stale, so that is done here."""
        records = [decode_json(content, kind, "a published record") for content in contents]
        return [replace(record, stale=True) for record in records] if self._has_expired() else records

    def _has_expired(self) -> bool:
        """The status is read again only once the last one has run out, so that a lookup stays one request."""
        now = time.time()
        if now <= self._expires_at:
            return False
        try:
            status = read_status(self._namespace)
        except NoPermissionError:  # the application may read its records and nothing else
            self._expires_at = math.inf
            return False
        self._expires_at = status.expires_at if status else 0.0
        return status is not None and now > status.expires_at


def _time_or(time: Time | None, default: float) -> float:
    return default if time is None else parse_time(time)


def _checked_limit(limit: int | None) -> int | None:
    if limit is not None and not (isinstance(limit, int) and limit >= 1):
        raise InputError(f"limit is {limit!r}; it must be a whole number of at least 1")
    return limit
