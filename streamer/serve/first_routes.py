"""The routes that the page had before /v1, for programs that read them. Their errors are plain text."""

import heapq
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from redis.exceptions import NoPermissionError

from ..errors import NotPublishedError
from ..parsing.durations import parse_duration
from ..schema import CrowdOutlook, SubjectSummary, Summary, Window
from ..store.output.history import read_history
from .lookups import Lookups

_MOST_SUBJECTS = 100
_MOST_WINDOWS = 300


class FirstRoutes:
    def __init__(self, lookups: Lookups) -> None:
        self._client = lookups.client
        self._namespace = lookups.namespace

    def by_path(self) -> dict[str, Callable[[str], object]]:
        """Each is given the query's id, and may block."""
        return {
            "/overview": lambda _: self._overview(),
            "/subjects": lambda _: self._subjects(),
            "/subject": self._subject,
            "/user": self._client.get,
            "/stances": self._stances,
        }

    def _overview(self) -> object:
        from slant_core.watching.surprise import ALARMING  # here, so that other routes need no numpy

        status = self._client.status()
        summary = self._client.summary()
        history = read_history(self._namespace)
        return (msgspec.structs.asdict(history) if history else {}) | {
            "status": status,
            "summary": summary,
            "windows": self._windows("", summary),
            "alarming": ALARMING,
            "namespace": self._namespace.name,
            "horizons": [(label, parse_duration(label)) for label in status.horizons],
            "expired": status.state == "expired",
        }

    def _subjects(self) -> object:
        """The busiest, and any smaller ones that have an open event."""
        records = {record.subject: record for record in self._client.subjects(_MOST_SUBJECTS)}
        with suppress(NoPermissionError):
            for event in self._client.events(limit=_MOST_SUBJECTS):
                if event.state == "open" and event.subject and event.subject not in records:
                    with suppress(NotPublishedError):  # it has expired since
                        records[event.subject] = self._client.subject(event.subject)
        return list(records.values())

    def _subject(self, subject: str) -> object:
        record = self._client.subject(subject)
        return {"record": record, "windows": self._windows(record.subject, record)}

    def _stances(self, user: str) -> object:
        """On the subjects that the user posts on most."""
        return heapq.nlargest(_MOST_SUBJECTS, self._client.stances(user).values(), key=lambda stance: stance.intensity)

    def _windows(self, subject: str, record: Summary | SubjectSummary) -> list[dict[str, Any]]:
        with suppress(NoPermissionError):
            if record.crowd:
                return [_nested(row, record.crowd.window) for row in self._client.windows(subject, limit=_MOST_WINDOWS)]
        return []


def _nested(row: Window, seconds: float) -> dict[str, Any]:
    volume = (row.volume_expected, row.volume_low, row.volume_high)
    expected = CrowdOutlook(seconds, *volume, row.mood_expected, row.mood_low, row.mood_high)
    names = ("start", "volume", "volume_surprise", "mood", "mood_surprise")
    return {"expected": expected} | {name: getattr(row, name) for name in names}
