"""What the brokers say of the topic: its identity, and where each partition begins and ends."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ClusterMetadata

from ..clock import SYSTEM_CLOCK, Clock
from ..config.stream import ReadingSettings
from ..errors import ServiceError, UnavailableError
from .brokers import Bounds, Brokers
from .rights import check_rights

log = logging.getLogger(__name__)

HISTORY_CHANGED = (
    "the topic was truncated, as by an unclean leader election, or replaced; use a new --namespace, "
    "or run `slant rebuild --keep-subjects --skip-expired` if the archive ends before the change"
)

_WATCH_EVERY = 0.5
_SURVEYS_KEPT = 240
_MOST_NAMED = 8
_ELECTION_SECONDS = 4.0
_BUILT_IN_CLUSTER = "mockCluster"  # librdkafka begins that cluster's id so


class MissingTopicError(UnavailableError):
    pass


class UnavailablePartitionError(UnavailableError):
    pass


class Survey(NamedTuple):
    """Each partition has either bounds, which hold all that was committed before `at`, or a reason why not."""

    at: float
    topic_id: str | None
    bounds: dict[int, Bounds]
    faults: dict[int, str]

    @property
    def partitions(self) -> int:
        return len(self.bounds) + len(self.faults)

    @property
    def unavailable(self) -> str | None:
        """The faults, in one sentence."""
        if not self.faults:
            return None
        first, *others = self.faults
        named = ", ".join(map(str, others[:_MOST_NAMED])) + (" and more" if others[_MOST_NAMED:] else "")
        return self.faults[first] + (f" (also unavailable: {named})" if others else "")


class View(NamedTuple):
    """The bounds of every partition, in order."""

    topic_id: str | None
    low: list[int]
    high: list[int]
    end: list[int]


class Topic:
    def __init__(self, settings: ReadingSettings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._settings = settings
        self._brokers = Brokers(settings)
        self._surveys: deque[Survey] = deque(maxlen=_SURVEYS_KEPT)
        self._known: dict[int, Bounds] = {}  # the latest of each partition, however old
        self._has_controller = False
        self._built_in = False
        self._warned: set[str] = set()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def survey(self) -> Survey:
        """Ask the brokers now, and do without the partitions that they cannot answer for."""
        at = self._clock.time()
        with self._explained():
            cluster = self._brokers.metadata()
            self._has_controller = cluster.controller_id in cluster.brokers
            self._built_in = (cluster.cluster_id or "").startswith(_BUILT_IN_CLUSTER)
            identity = self._brokers.topic_id() if self._has_controller else None
            bounds = self._brokers.bounds(cluster)
        numbers = sorted(cluster.topics[self._settings.topic].partitions.keys() - bounds.keys())
        survey = Survey(at, identity, bounds, {number: self._fault(cluster, number) for number in numbers})
        self._known |= bounds
        self._surveys.append(survey)
        return survey

    def look(self) -> View:
        """For those who need all partitions. One that is just getting a leader, as in a new topic, is waited for."""
        deadline = time.monotonic() + _ELECTION_SECONDS
        while fault := (survey := self.survey()).unavailable:
            if time.monotonic() > deadline:
                raise UnavailablePartitionError(fault)
            time.sleep(0.1)
        bounds = [survey.bounds[number] for number in range(survey.partitions)]
        return View(survey.topic_id, [b.low for b in bounds], [b.high for b in bounds], [b.end for b in bounds])

    def check_still(self, topic_id: str | None) -> None:
        """Call it between a poll and any use of its records: a client reads on into a new topic of the same name."""
        if topic_id is None or self._built_in:
            return
        with self._explained():
            identity = self._brokers.topic_id()
        if identity not in (topic_id, None):
            raise UnavailableError(f"topic {self._settings.topic!r} was deleted and created again while it was read")

    def watch(self) -> None:
        """Keep surveying in the background. A consumer's cached watermarks stay put when a broker dies."""
        self._watcher.start()

    @property
    def latest(self) -> Survey:
        return self._surveys[-1]

    def passed_at(self, partition: int, offset: int) -> float:
        """The latest known time at which the partition ended at or before this offset, or 0."""
        for survey in reversed(tuple(self._surveys)):
            if partition in survey.bounds and survey.bounds[partition].end <= offset:
                return survey.at
        return 0.0

    def lag(self, partition: int, offset: int) -> int:
        bounds = self._known.get(partition)
        return max(bounds.end - offset, bounds.high - offset, 0) if bounds else 0

    def blocked(self, partition: int, offset: int) -> bool:
        """Whether an open transaction keeps a reader at this offset from the rest."""
        bounds = self._known.get(partition)
        return bounds is not None and bounds.high <= offset < bounds.end

    def compacted(self) -> bool | None:
        """None if the brokers do not say, as without the right DescribeConfigs. The first yes is warned of."""
        policy = None
        if self._has_controller:  # or else no answer would come
            with suppress(KafkaException):
                policy = self._brokers.topic_setting("cleanup.policy")
        if policy is None:
            return None
        if compacted := "compact" in policy:
            self._warn_once(
                "topic %r is compacted: Kafka keeps only each key's latest message, so only the archive can restore "
                "the state; set its cleanup.policy to delete"
            )
        return compacted

    def warn_of_risks(self) -> None:
        self.compacted()
        if self.latest.topic_id is None and not self._built_in:
            self._warn_once(
                "the brokers give no id for topic %r, so it can go unnoticed if it is deleted and created again; "
                "use a new --namespace whenever you do that"
            )

    def resume_at(self, partition: int, low: int, high: int, stored: int | None, holder: str, remedy: str = "") -> int:
        """Where to read on from. A gap stops the service, unless the operator has accepted it."""
        where = f"{self._settings.topic}[{partition}]"
        if stored is None or stored < 0:  # an earlier release could store -1001 for a partition that it never reached
            return low
        if stored > high:
            raise ServiceError(f"{holder} is at offset {stored} of {where}, which ends at {high}: {HISTORY_CHANGED}")
        if stored < low:
            gap = f"Kafka no longer has offsets {stored} to {low - 1} of {where}, which {holder} lacks"
            if not self._settings.skip_expired:
                raise ServiceError(f"{gap}; {remedy}pass --skip-expired to go on without them")
            log.warning("%s; skipping them", gap, extra={"partition": partition})
        return max(stored, low)

    def close(self) -> None:
        self._closed.set()
        if self._watcher.is_alive():
            self._watcher.join()

    def _fault(self, cluster: ClusterMetadata, partition: int) -> str:
        where = f"partition {partition} of topic {self._settings.topic!r}"
        leader = cluster.topics[self._settings.topic].partitions[partition].leader
        if broker := cluster.brokers.get(leader):
            return (
                f"{where} is unavailable: its leader, broker {leader} at {broker.host}:{broker.port}, does not answer"
            )
        return f"{where} is unavailable: it has no leader"

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, self._settings.topic)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise MissingTopicError(f"topic {self._settings.topic!r} does not exist") from None
            check_rights(error.args[0], self._settings.topic)
            raise self._brokers.unavailable(error) from None

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_EVERY):
            with suppress(UnavailableError):  # the surveys then age, and the status shows it
                self.survey()
