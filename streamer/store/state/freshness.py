"""Whether the state in Redis holds all that is in Kafka."""

from collections.abc import Sequence
from typing import NamedTuple

from ...parsing.values import format_time
from .partitions import PartitionProgress

_MOST_NAMED = 8


class Freshness(NamedTuple):
    state: str
    complete_at: float | None  # everything produced before this time has been applied
    lag: int
    late_partitions: list[int]
    cause: str | None = None


def assess(partitions: Sequence[PartitionProgress | None], now: float, stale_after: float) -> Freshness:
    if not any(partitions):
        return Freshness("waiting", None, 0, list(range(len(partitions))), "no consumer has started")
    reports = [progress or PartitionProgress(0, 0, 0, 0) for progress in partitions]
    late = [number for number, report in enumerate(reports) if now - report.caught_up_at > stale_after]
    stalled = [number for number, report in enumerate(reports) if now - report.written_at > stale_after]
    return Freshness(
        "stalled" if stalled else "behind" if late else "current",
        min(report.caught_up_at for report in reports) or None,
        sum(report.lag for report in reports),
        late,
        _cause(reports, late, stalled),
    )


def _cause(reports: Sequence[PartitionProgress], late: Sequence[int], stalled: Sequence[int]) -> str | None:
    if causes := [cause for number in late if (cause := reports[number].cause)]:
        return causes[0]
    newest = max(range(len(reports)), key=lambda number: reports[number].written_at)
    if late and newest not in stalled and (unavailable := reports[newest].unavailable):
        return unavailable
    if stalled:
        last_report = max(reports[number].written_at for number in stalled)
        since = f" since {format_time(last_report)}" if last_report else ""
        return (
            f"no consumer has reported on {_listed(stalled)}{since}, so the lag there is unknown; "
            "check that `slant consume` runs, and that it reaches Kafka"
        )
    if lost := sum(report.lost for report in reports):
        return (
            f"the topic is compacted, and the state may lack up to {lost:,} messages that were gone before they were "
            "read; set its cleanup.policy to delete, and run `slant rebuild --keep-subjects` if the archive has them"
        )
    if late:
        return f"the consumers are {sum(reports[number].lag for number in late):,} messages behind on {_listed(late)}"
    return None


def _listed(numbers: Sequence[int]) -> str:
    if len(numbers) > _MOST_NAMED:
        return f"{len(numbers)} partitions"
    return f"partition{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
