"""Opinions on the real data sets, fitted on their first 70%: in calm, through a shift, and through a flood.

python -m benchmarks.accuracy [--parts calm,storms,subjects,consistency]
"""

from functools import cache

import numpy as np

from slant_core import Evaluation, Follows, Messages, Model, evaluate, fit, forecast
from slant_core.evaluation.measures import Comparison, Measure
from slant_core.evaluation.review import authors_only
from tests.support.backtests import expected_of
from tests.support.crowds import DAY, HOUR, flood, joined, shifted
from tests.support.data import real_set

from .common import options
from .figures import print_table

SETS = ("politics", "epfl", "bitcoin", "nba", "stocks", "movies", "reddit", "congress", "pheme")
WITH_SUBJECTS = SETS[3:]
HORIZONS = {"0s": 0, "1h": HOUR, "6h": 6 * HOUR, "24h": DAY}
JUDGED = 1000
AVERAGE = "moving average"


def print_with_medians(header: list[str], rows: dict[str, list[float]], ratios: int) -> None:
    """The first so many columns are ratios, and the others shares."""
    table = np.array(list(rows.values()))
    rows = rows | {"Median": np.median(table, axis=0), "Mean": table.mean(axis=0)}
    cells = [
        [name, *(f"{x:.3f}" for x in row[:ratios]), *(f"{x:.1%}" for x in row[ratios:])] for name, row in rows.items()
    ]
    print_table(["Set", *header], cells)


@cache
def evaluated(name: str, subjects: bool) -> Evaluation:
    return evaluate(*real_set(name, subjects), list(HORIZONS.values()), holdout=0.3, quick=True)


def over_the_rules(mse: dict[str, Measure]) -> float:
    return mse["adaptive"].value / min(mse[AVERAGE].value, mse["global mean"].value)


def calm() -> None:
    rows = {}
    for name in SETS:
        results = evaluated(name, False).results
        now = results[0].mse
        rows[name] = [now["adaptive"].value / now[AVERAGE].value, *(over_the_rules(each.mse) for each in results)]
        rows[name] += [results[0].coverage, results[2].coverage]
        print(f"{name}: {evaluated(name, False).model.A.nnz} per-edge influences are kept")
    header = ["÷ moving average, 0s", "÷ the better rule, 0s", *list(HORIZONS)[1:], "In the band, 0s", "6h"]
    print_with_medians(header, rows, 1 + len(HORIZONS))


def after(model: Model, messages: Messages, time: float) -> tuple[float, float]:
    """The MSE and the band's coverage on the next messages by anyone but the bot."""
    first = len(messages.before(time))
    genuine = np.array(messages.users)[messages.author[first:]] != "bot"
    rows = np.flatnonzero(genuine)[:JUDGED]
    expected = expected_of(model, messages[: first + rows[-1] + 1], first)
    observed = messages.sentiment[first + rows]
    inside = (expected.low[rows] <= observed) & (observed <= expected.high[rows])
    return float(np.mean((expected.mean[rows] - observed) ** 2)), float(inside.mean())


def storm(messages: Messages, follows: Follows) -> list[float]:
    def fitted(stream: Messages, until: float) -> Model:
        return fit(authors_only(stream.before(until)), follows)

    fit_end, start = messages.time[[7 * len(messages) // 10, 8 * len(messages) // 10]]
    model = fitted(messages, fit_end)
    usual, _ = after(model, messages, start)
    turned, coverage = after(model, shifted(messages, start, -messages.sentiment.std()), start)
    flooded = joined(messages, flood("bot", 20_000, start, HOUR - 1, messages.sentiment.max()))
    # Halfway through the flood, unless too few messages would be left to judge.
    refit_at = min(start + HOUR / 2, messages.time[-2 * JUDGED])
    refitted, unflooded = (after(fitted(each, refit_at), each, refit_at)[0] for each in (flooded, messages))
    return [turned / usual, after(model, flooded, start)[0] / usual, refitted / unflooded, coverage]


def storms() -> None:
    header = ["Shift", "Flood", "Flood, with a refit", "In the band after the shift"]
    print_with_medians(header, {name: storm(*real_set(name)) for name in SETS}, 3)


def subjects() -> None:
    rows = {name: [over_the_rules(each.mse) for each in evaluated(name, True).results] for name in WITH_SUBJECTS}
    print_with_medians(list(HORIZONS), rows, len(HORIZONS))
    busy = []
    for name in WITH_SUBJECTS:
        each = evaluated(name, True).subjects
        volumes = [result.volume.losses for subject in each for result in subject.crowd]
        ratio = np.median([losses["adaptive"].value / losses["seasonal baseline"].value for losses in volumes])
        bands = [[subject.stances for subject in each]]
        bands += [
            [[getattr(result, part) for result in subject.crowd] for subject in each] for part in ("volume", "mood")
        ]
        coverages = [[pooled_coverage(comparisons) for comparisons in kind] for kind in bands]
        busy.append([name, len(each), f"{ratio:.3f}", *(f"{min(kind):.0%} to {max(kind):.0%}" for kind in coverages)])
    header = ["Set", "Busy subjects", "Volume ÷ seasonal baseline", "Stances in the band", "Volume", "Mood"]
    print_table(header, busy)


def pooled_coverage(comparisons: list[Comparison]) -> float:
    judged = [each for each in comparisons if each.covered_of]
    return float(np.average([each.coverage for each in judged], weights=[each.covered_of for each in judged]))


def consistency() -> None:
    """At twenty held-out times of each set, all of whose scores lie from -1 to 1."""
    values = outside = 0
    sums = []
    for name in WITH_SUBJECTS:
        evaluation = evaluated(name, True)
        for at in np.quantile(evaluation.held_out.time, np.linspace(0, 1, 20)):
            result = forecast(evaluation.model, real_set(name, True)[0], list(HORIZONS.values()), at=at)
            parts = result.subjects.crowd
            scores = [
                getattr(each, part) for each in (result, result.subjects.stances) for part in ("opinion", "low", "high")
            ]
            scores += [
                getattr(each, part) for each in (result.crowd, parts) for part in ("mood", "mood_low", "mood_high")
            ]
            values += sum(each.size for each in scores)
            outside += sum(np.count_nonzero(np.abs(each) > 1) for each in scores)
            sums += np.abs(parts.volume.sum(axis=1) / result.crowd.volume - 1).tolist()
    print(f"{outside} of {values:,} values are off the scale; the subjects' sum is off by up to {max(sums):.2g}")


if __name__ == "__main__":
    for part in options(__doc__, parts="calm,storms,subjects,consistency").parts.split(","):
        {"calm": calm, "storms": storms, "subjects": subjects, "consistency": consistency}[part]()
