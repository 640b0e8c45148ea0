"""Drift alarms on the real data sets: fitted on the first half, and watched through the second with no refit.

python -m benchmarks.drift
"""

import numpy as np

from slant_core import fit
from streamer.parsing.values import format_time
from tests.support.data import REAL_SETS, real_set
from tests.support.watching import rounds

MESSAGES_PER_ROUND = 20


def main() -> None:
    print(f"{'data':10}{'watched':>9}{'highest score':>15}{'alarms':>8}")
    for name in REAL_SETS:
        messages, follows = real_set(name)
        # A round never ends inside a tie.
        cuts = np.unique(
            np.searchsorted(messages.time, messages.time[len(messages) // 2 :: MESSAGES_PER_ROUND], "right")
        )
        dates, highest = [], 0.0
        for count, watcher, _ in rounds(fit(messages[: cuts[0]], follows), messages, cuts):
            highest = max(highest, watcher.board.detector.score or 0)
            dates += [format_time(messages.time[count - 1])[:10]] * (watcher.board.detector.alarms - len(dates))
        print(f"{name:10}{cuts[-1] - cuts[0]:>9,}{highest:>15.2f}{len(dates):>8}  {' '.join(dates)}")


if __name__ == "__main__":
    main()
