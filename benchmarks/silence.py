"""What a publisher costs while no message arrives, beside whole rounds.

python -m benchmarks.silence [--users N] [--few N] [--seconds N]

By default each span holds a whole number of rounds, three or ten, and begins and ends between two.
"""

import time
from pathlib import Path

from tests.support.stack import Stack

from .common import options, processor_seconds, servers
from .figures import at_most, print_table
from .service import CHANGES, WHOLE_ROUNDS, fitted_community, serving


def cost(shared: Stack, folder: Path, flags: tuple[str, ...], settling: float, seconds: float) -> tuple[float, float]:
    """The publisher's cores, and the megabytes a second that Redis receives from all."""
    with serving(shared, folder, flags) as service:

        def totals() -> tuple[float, float, float]:
            received = service.stack.redis.info("stats")["total_net_input_bytes"]
            return time.monotonic(), processor_seconds(service.publisher.process.pid), received / 1e6

        time.sleep(settling)
        before = totals()
        time.sleep(seconds)
        elapsed, busy, received = (end - start for start, end in zip(before, totals(), strict=True))
    return busy / elapsed, received / elapsed


def main() -> None:
    given = options(__doc__, users=200_000, few=10_000, seconds=270)
    cases = [
        (given.users, CHANGES, given.seconds / 6, given.seconds, 0.1, 2),
        (given.few, (), 15, given.seconds / 6, 0.05, 1),
    ]
    rows = []
    with servers() as shared:
        for users, flags, settling, seconds, most_cores, most_megabytes in cases:
            with fitted_community(users) as folder:
                cores, megabytes = cost(shared, folder, flags, settling, seconds)
                beside = cost(shared, folder, WHOLE_ROUNDS, 0, 15)
            rows.append(
                [
                    f"{users:,} users, " + (f"`{' '.join(flags)}`" if flags else "all defaults"),
                    f"{cores:.3f}",
                    f"{megabytes:.2f}",
                    "{:.2f} cores, {:.0f} MB/s".format(*beside),
                    f"{at_most(most_cores, [cores], ' cores')}; {at_most(most_megabytes, [megabytes], ' MB/s')}",
                ]
            )
    print_table(["Silent topic", "Cores", "MB/s to Redis", "Whole rounds", "Target"], rows, text=(0, 3, 4))


if __name__ == "__main__":
    main()
