"""Whether the state in Redis holds all that is in Kafka."""

from collections.abc import Sequence
from typing import NamedTuple

from .partitions import PartitionProgress


class Freshness(NamedTuple):
    state: str
    complete_at: float | None  # everything produced before this time has been applied
    lag: int
    late_partitions: list[int]
    cause: str | None = None


def assess(partitions: Sequence[PartitionProgress | None], now: float, stale_after: float) -> Freshness:
    if not any(partitions):
        return Freshness("waiting", None, 0, list(range(len(partitions))))
    reports = [progress or PartitionProgress(0, 0, 0, 0) for progress in partitions]
    late = [number for number, report in enumerate(reports) if now - report.caught_up_at > stale_after]
    stalled = any(now - report.written_at > stale_after for report in reports)
    return Freshness(
        "stalled" if stalled else "behind" if late else "current",
        min(report.caught_up_at for report in reports) or None,
        sum(report.lag for report in reports),
        late,
        _cause(reports, late),
    )


def _cause(reports: Sequence[PartitionProgress], late: Sequence[int]) -> str | None:
    if causes := [cause for number in late if (cause := reports[number].cause)]:
        return causes[0]
    if lost := sum(report.lost for report in reports):
        return (
            f"the topic is compacted, and the state may lack up to {lost:,} messages that were gone before they were "
            "read; set its cleanup.policy to delete, and run `slant rebuild` if the archive has them"
        )
    return None
