"""The metrics of the consume role."""

from typing import NamedTuple

from ..kafka.verdicts import Verdicts
from ..runtime.metrics import RoleMetrics


class Outcomes(NamedTuple):
    """How many of some messages came to each end."""

    applied: int
    rejected: int
    tombstone: int
    duplicate: int
    filtered: int
    forgotten: int


def outcomes_of(verdicts: Verdicts, applied: int) -> Outcomes:
    batch = verdicts.batch
    forgotten = len(batch.users) - applied
    return Outcomes(applied, len(batch.rejects), batch.tombstones, verdicts.duplicates, batch.filtered, forgotten)


class ConsumerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("consume")
        messages = self._counter("slant_messages", "Messages consumed, by what became of them.", "outcome")
        self._messages = {outcome: messages.labels(outcome) for outcome in Outcomes._fields}
        self.lag = self._gauge("slant_consumer_lag_messages", "Offsets left in this consumer's partitions.")
        self.partitions = self._gauge("slant_consumer_partitions", "Partitions that this consumer owns.")
        self.conflicts = self._counter("slant_consumer_conflicts", "Writes refused by the offset comparison.")
        self.batch = self._timer("slant_consumer_batch_seconds", "Time to decode, apply and store a batch.")

    def count(self, outcomes: Outcomes) -> None:
        for outcome, number in outcomes._asdict().items():
            self._messages[outcome].inc(number)
