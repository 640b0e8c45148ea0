"""The crowd on the real data sets, fitted on their first 70%, beside the baselines, Chronos-2 and MSTL.

python -m benchmarks.crowd [--origins N] [--peers chronos_2,seasonal]
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from slant_core import evaluate
from slant_core.evaluation.crowd import CrowdResult
from slant_core.evaluation.crowd_baselines import AVERAGE, SEASONAL, Series
from slant_core.evaluation.measures import Comparison
from tests.support.crowds import HOUR
from tests.support.data import real_set

from .accuracy import SETS, pooled_coverage
from .common import options, peer
from .figures import print_table

PEERS = {"chronos_2": "Chronos-2", "seasonal": "MSTL"}
WEEKS_OF_HOURS = ("stocks", "movies", "reddit", "congress")  # the sets that the peers suit


def over(comparison: Comparison, baseline: str) -> float:
    return comparison.losses["adaptive"].value / comparison.losses[baseline].value


def over_peer(script: str, series: Series, results: Sequence[CrowdResult], most: int) -> list[float]:
    """On a spread of the same origins. A peer starts anew from all the counts before each, which our model does not."""
    count = len(results[-1].starts)
    stride = math.ceil(count / most)
    while math.gcd(stride, 168) > 1:
        stride += 1
    picked = np.arange(0, count, stride)
    with TemporaryDirectory() as folder:
        task = {"counts": series.counts.tolist(), "origins": (series.first + picked).tolist()}
        (path := Path(folder, "task.json")).write_text(json.dumps(task))
        theirs = np.transpose(json.loads(peer(script, path)))
    return [
        np.abs(each.forecast.volume - each.volumes)[picked].mean() / np.abs(other - each.volumes[picked]).mean()
        for each, other in zip(results, theirs, strict=True)
    ]


def main(origins: int, peers: list[str]) -> None:
    rows = []
    for name in SETS:
        messages, _ = real_set(name)
        evaluation = evaluate(messages, horizons=[0], holdout=0.3, quick=True)
        results = evaluation.crowd.results
        series = Series.of(messages, HOUR, evaluation.held_out.time[0])
        ratios = [[over(each.volume, SEASONAL) for each in results]]
        ratios += [over_peer(each, series, results, origins) if name in WEEKS_OF_HOURS else [] for each in peers]
        ratios += [[over(each.mood, AVERAGE) for each in results], [over(evaluation.crowd.users, AVERAGE)]]
        bands = (pooled_coverage([getattr(each, part) for each in results]) for part in ("volume", "mood"))
        rows.append([name, *(", ".join(f"{x:.2f}" for x in each) for each in ratios), *(f"{x:.0%}" for x in bands)])
    volume = ["Volume ÷ seasonal baseline", *(f"÷ {PEERS[each]}" for each in peers)]
    print_table(["Set", *volume, "Mood ÷ moving average", "Users' counts", "Volume in the band", "Mood"], rows)


if __name__ == "__main__":
    chosen = options(__doc__, origins=100, peers=",".join(PEERS))
    main(chosen.origins, list(filter(None, chosen.peers.split(","))))
