"""The metrics of the consume role."""

from ..kafka.verdicts import Verdicts
from ..runtime.metrics import RoleMetrics


class ConsumerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("consume")
        messages = self._counter("slant_messages", "Messages consumed, by what became of them.", "outcome")
        self.applied = messages.labels("applied")
        self.rejected = messages.labels("rejected")
        self.tombstones = messages.labels("tombstone")
        self.duplicates = messages.labels("duplicate")
        self.filtered = messages.labels("filtered")
        self.forgotten = messages.labels("forgotten")
        self.lag = self._gauge("slant_consumer_lag_messages", "Offsets left in this consumer's partitions.")
        self.partitions = self._gauge("slant_consumer_partitions", "Partitions that this consumer owns.")
        self.conflicts = self._counter("slant_consumer_conflicts", "Writes refused by the offset comparison.")
        self.batch = self._timer("slant_consumer_batch_seconds", "Time to decode, apply and store a batch.")

    def count(self, verdicts: Verdicts, applied: int) -> None:
        batch = verdicts.batch
        self.applied.inc(applied)
        self.forgotten.inc(len(batch.users) - applied)
        self.rejected.inc(len(batch.rejects))
        self.tombstones.inc(batch.tombstones)
        self.duplicates.inc(verdicts.duplicates)
        self.filtered.inc(batch.filtered)
