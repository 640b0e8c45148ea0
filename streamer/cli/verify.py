"""The command that compares the state with the archive."""

import math
from typing import TYPE_CHECKING

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from .flags import KAFKA, REDIS
from .options import with_settings
from .output import print_table, progress_bar

if TYPE_CHECKING:
    from ..admin.comparison import Difference
    from ..admin.verify import Outcome

app = typer.Typer()

_DIFFERENCES_SHOWN = 20


@app.command()
@with_settings(*KAFKA, *REDIS, "archive", "schema_registry")
def verify(settings: Settings) -> None:
    """Compare the state in Redis with the archive, and change nothing.

    Exits with 1 on a difference, and with 2 if it cannot compare. Messages not yet archived are read from Kafka.
    """
    from ..admin.verify import verify as compare
    from ..errors import REDIS_FAULTS, UnavailableError

    try:
        with progress_bar() as progress:
            outcome = compare(settings, progress)
    except (InputError, UnavailableError) as error:
        raise InputError(f"cannot compare: {error}") from None
    except REDIS_FAULTS as error:
        raise InputError(f"cannot compare: Redis: {error}") from None
    _report(outcome, settings.namespace)


def _report(outcome: "Outcome", namespace: str) -> None:
    from ..errors import ServiceError

    if outcome.unarchived:
        print(f"{outcome.unarchived:,} offsets are not archived yet, and were read from Kafka.")
    if outcome.unapplied:
        print(f"{outcome.unapplied:,} archived offsets are not applied yet, and were left out.")
    for partition in outcome.stateless:
        print(f"Partition {partition} is in the archive, and has no state in Redis.")
    if shown := outcome.differences[:_DIFFERENCES_SHOWN]:
        print_table(["record", "partition", "in Redis", "expected", "difference"], map(_row, shown), text_from=4)
    if count := len(outcome.differences) + len(outcome.stateless):
        raise ServiceError(
            f"the state differs from the archive in {count:,} {'place' if count == 1 else 'places'}; "
            "`slant rebuild --keep-subjects` makes it anew from the archive"
        )
    if outcome.unknown:
        raise InputError(
            f"cannot compare {len(outcome.unknown):,} records, which hold more than the archive: "
            f"{outcome.gap}. All other records agree"
        )
    print(f"The state of namespace {namespace} agrees with its {outcome.messages:,} messages.")


def _row(difference: "Difference") -> list[str]:
    from ..store.keys import EVERYONE, PAIR_COUNT, PAIR_MARK

    partition, field, stored, expected = difference
    name = " on ".join(repr(part.decode(errors="replace")) for part in field.split(PAIR_MARK))
    name = {EVERYONE: "the totals", PAIR_COUNT: "the count of pairs"}.get(field, name)
    if math.isnan(stored):
        return [name, str(partition), "", f"{expected:,.0f}", "damaged"]
    kind = "other values" if stored == expected else "too many" if stored > expected else "too few"
    return [name, str(partition), f"{stored:,.0f}", f"{expected:,.0f}", kind]
