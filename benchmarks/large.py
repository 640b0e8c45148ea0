"""Simulation, fit and publishing at a million users, each in a fresh process.

python -m benchmarks.large [--users N] [--repeats N] [--fit-repeats N] [--parts fixed,adaptive,live,paper]

The parts are the fit with fixed decays, the adaptive fit with its whole rounds, serving that fit as `latency` does, and
whole rounds of the paper's model.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from . import fitting, latency, publishing
from .common import apart, options
from .community import write_community
from .figures import at_most, in_turns, print_table, ratios, spread


def fixed_fit(folder: Path, repeats: int) -> list[str]:
    works = {
        "ours": partial(apart, fitting.measure, folder, fitting.FIXED),
        "prototype": partial(apart, fitting.prototype, folder),
    }
    runs = in_turns(repeats, works)
    seconds, peaks, infos = zip(*runs["ours"], strict=True)
    beside = f"{spread(runs['prototype'], '.1f', ' s')}, ratio {spread(ratios(seconds, runs['prototype']))}"
    return [
        f"Fit with fixed decays, {infos[0]['unconverged_users']} users unconverged",
        spread(seconds, ".1f"),
        f"A prototype with 50 fixed steps and no checks: {beside}",
        f"{max(peaks):.1f} GB",
        f"{at_most(60, seconds, ' s')}; {at_most(4, peaks, ' GB')}",
    ]


def adaptive_fit(folder: Path, repeats: int) -> list[str]:
    seconds, peaks, infos = zip(*(apart(fitting.measure, folder, {}) for _ in range(repeats)), strict=True)
    work = f"Adaptive fit with validation, {infos[0]['unconverged_users']} users unconverged"
    targets = f"{at_most(180, seconds, ' s')}; {at_most(4, peaks, ' GB')}"
    return [work, spread(seconds, ".1f"), "", f"{max(peaks):.1f} GB", targets]


def publishing_round(folder: Path, file: str, name: str, repeats: int) -> list[str]:
    result = publishing.measure(folder, file, repeats)
    ratio = ratios(result.rounds, result.bare)
    gigabytes = result.model_bytes / 1e9
    print(
        f"Publishing {name}: first round {result.first_round:.1f} s; lookups p99 {1000 * result.lookup_p99:.1f} ms; "
        f"longest call {1000 * result.longest_call:.0f} ms; a record takes {result.record_bytes} bytes, "
        f"and the model {gigabytes:.2f} GB (target: {at_most(0.3, [gigabytes])})"
    )
    return [
        f"Publishing round, {name}",
        spread(result.rounds, ".1f"),
        f"A bare read and `MSET`: {spread(result.bare, '.1f', ' s')}, ratio {spread(ratio, '.1f')}",
        f"{result.gigabytes:.1f} GB",
        f"{at_most(3, ratio, '×')}; {at_most(4, [result.gigabytes], ' GB')}",
    ]


def main() -> None:
    given = options(__doc__, users=1_000_000, repeats=3, fit_repeats=1, parts="fixed,adaptive,live,paper")
    parts = given.parts.split(",")
    with TemporaryDirectory() as name:
        folder = Path(name)
        seconds, description = apart(write_community, folder, given.users)
        print(description)
        rows = [["Simulation", spread([seconds], ".1f"), "", "", at_most(60, [seconds], " s")]]
        try:
            if "fixed" in parts:
                rows.append(fixed_fit(folder, given.fit_repeats))
            if "adaptive" in parts:
                rows.append(adaptive_fit(folder, given.fit_repeats))
                rows.append(publishing_round(folder, "adaptive.slant", "adaptive model", given.repeats))
                if "live" in parts:
                    latency.report(folder, latency.RATE, seconds=60, repeats=1, target=0.5, rounds=1)
            if "paper" in parts:
                rows.append(publishing_round(folder, "true.slant", "the simulation's paper model", given.repeats))
        finally:  # a run that is interrupted keeps its minutes of work
            print_table(["Work", "Seconds", "Beside", "Memory", "Target"], rows, text=(0, 2, 4))


if __name__ == "__main__":
    main()
