"""The metrics of the consume role."""

from ..runtime.metrics import RoleMetrics


class ConsumerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("consume")
        messages = self._counter("slant_messages", "Messages consumed, by what became of them.", "outcome")
        self.applied, self.rejected, self.tombstones = map(messages.labels, ("applied", "rejected", "tombstone"))
        self.forgotten = messages.labels("forgotten")
        self.lag = self._gauge("slant_consumer_lag_messages", "Offsets left in this consumer's partitions.")
        self.partitions = self._gauge("slant_consumer_partitions", "Partitions that this consumer owns.")
        self.conflicts = self._counter("slant_consumer_conflicts", "Writes refused by the offset comparison.")
        self.batch = self._timer("slant_consumer_batch_seconds", "Time to decode, apply and store a batch.")
