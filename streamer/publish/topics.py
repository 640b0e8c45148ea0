"""The Kafka topics that a publisher writes. Without one, it loads no Kafka client."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from slant_core.errors import InputError

from ..config.publish import PublishSettings
from ..store.namespace import Namespace
from ..store.output.events import EventStore
from .metrics import PublisherMetrics

if TYPE_CHECKING:
    from ..kafka.changelog import Changelog, Read


class Topics:
    def __init__(self, settings: PublishSettings, namespace: Namespace, metrics: PublisherMetrics) -> None:
        self._settings = settings
        self._namespace = namespace
        self._metrics = metrics
        self._changelogs: dict[str, Changelog] = {}

    def open(self, topic: str, contents: str, read: "Read") -> "Changelog":
        """`contents` is a word for what the topic holds, such as "forecasts"."""
        from ..kafka.changelog import Changelog

        if topic in self._changelogs:
            raise InputError(f"topic {topic!r} is given twice; the {contents} need one of their own")
        changelog = Changelog(self._settings, topic, f"slant-{self._namespace.name}-{contents}", read)
        self._metrics.backlog.labels(topic).set_function(changelog.backlog)
        self._changelogs[topic] = changelog
        return changelog

    def of_forecasts(self) -> "Changelog | None":
        topic = self._settings.forecasts_topic
        return self.open(topic, "forecasts", self._read_forecasts) if topic else None

    def of_events(self) -> "Changelog | None":
        topic = self._settings.events_topic
        return self.open(topic, "events", EventStore(self._namespace).contents) if topic else None

    def check_apart(self) -> None:
        """Before anything is written."""
        if self._changelogs and (layout := self._namespace.layout()) and layout.topic in self._changelogs:
            raise InputError(f"topic {layout.topic!r} holds the messages, so the publisher must not write to it")

    def flush(self) -> None:
        for changelog in self._changelogs.values():
            changelog.flush()

    def close(self) -> None:
        while self._changelogs:
            self._changelogs.popitem()[1].close()

    def _read_forecasts(self, users: Sequence[str]) -> dict[str, bytes | None]:
        keys = list(map(self._namespace.keys.forecast, users))
        return dict(zip(users, self._namespace.get_many(keys), strict=True))
