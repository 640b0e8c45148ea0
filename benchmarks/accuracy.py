"""Opinions on the real data sets, fitted on their first 70%: in calm, through a shift, and through a flood.

python -m benchmarks.accuracy [--parts calm,storms,subjects]
"""

import numpy as np

from slant_core import Follows, Messages, Model, evaluate, fit
from slant_core.evaluation.review import authors_only
from tests.support.backtests import expected_of
from tests.support.crowds import DAY, HOUR, flood, joined, shifted
from tests.support.data import real_set

from .common import options
from .figures import print_table

SETS = ("politics", "epfl", "bitcoin", "nba", "stocks", "movies", "reddit")
WITH_SUBJECTS = SETS[3:]
HORIZONS = {"0s": 0, "1h": HOUR, "6h": 6 * HOUR, "24h": DAY}
JUDGED = 1000
AVERAGE = "moving average"


def print_with_means(header: list[str], rows: dict[str, list[float]], ratios: int) -> None:
    """The first so many columns are ratios, and the others shares."""
    means = np.exp(np.log(list(rows.values())).mean(axis=0))[:ratios]
    cells = [
        [name, *(f"{x:.3f}" for x in row[:ratios]), *(f"{x:.1%}" for x in row[ratios:])] for name, row in rows.items()
    ]
    print_table(
        ["Set", *header], [*cells, ["Geometric mean", *(f"{x:.3f}" for x in means), *[""] * (len(header) - ratios)]]
    )


def calm() -> None:
    rows = {}
    for name in SETS:
        evaluation = evaluate(*real_set(name), list(HORIZONS.values()), holdout=0.3, quick=True)
        results = evaluation.results
        rows[name] = [each.mse["adaptive"].value / each.mse[AVERAGE].value for each in results]
        rows[name] += [results[0].coverage, results[2].coverage]
        print(f"{name}: {evaluation.model.A.nnz} per-edge influences are kept")
    print_with_means([*HORIZONS, "In the band at 0s", "At 6h"], rows, len(HORIZONS))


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
    print_with_means(header, {name: storm(*real_set(name)) for name in SETS}, 3)


def subjects() -> None:
    methods = ("adaptive", "adaptive, without subjects", f"{AVERAGE} per subject", f"{AVERAGE} per user and subject")
    rows = {}
    for name in WITH_SUBJECTS:
        now, later = evaluate(*real_set(name, subjects=True), holdout=0.3, quick=True).results
        rows[name] = [now.mse[method].value / now.mse[AVERAGE].value for method in methods]
        rows[name] += [later.mse["adaptive"].value / later.mse[AVERAGE].value, now.coverage]
    header = [
        "With subjects",
        "Without",
        "Average per subject",
        "Per user and subject",
        "With subjects, at 6h",
        "In the band",
    ]
    print_with_means(header, rows, 5)


if __name__ == "__main__":
    for part in options(__doc__, parts="calm,storms,subjects").parts.split(","):
        {"calm": calm, "storms": storms, "subjects": subjects}[part]()
