"""Simulation, fit and publishing at a million users, each in a fresh process.

python -m benchmarks.large [--users N] [--repeats N]
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from . import fitting, publishing
from .common import apart, medians, options, read, write_community


def main() -> None:
    given = options(__doc__, users=1_000_000, repeats=3)
    with TemporaryDirectory() as name:
        seconds = apart(write_community, folder := Path(name), given.users)
        messages, edges = len(read(folder / "messages")), len(read(folder / "follows").follower)
        print(f"{given.users:,} users, {edges:,} follows, {messages:,} messages, simulated in {seconds:.1f} s")

        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the prototype calls BLAS from its own threads
        runs = [
            (apart(fitting.prototype, folder), *apart(fitting.measure, folder, fitting.FIXED))
            for _ in range(given.repeats)
        ]
        del os.environ["OPENBLAS_NUM_THREADS"]
        plain, seconds, peak = medians(run[:3] for run in runs)
        print(f"fit with fixed decays, medians of {given.repeats}: {seconds:.1f} s, {peak:.2f} GB, ", end="")
        print(
            f"{runs[0][3]['unconverged_users']} users unconverged; prototype {plain:.1f} s, ratio {seconds / plain:.2f}"
        )
        seconds, peak, info = apart(fitting.measure, folder, {})
        print(f"adaptive fit, once: {seconds:.1f} s, {peak:.2f} GB, {info['unconverged_users']} users unconverged")

        for model in ("true", "adaptive"):
            rounds = publishing.measure(folder, f"{model}.slant", given.repeats)
            print(
                f"publishing the {model} model, medians of {given.repeats}: {rounds.round:.1f} s, "
                f"{rounds.gigabytes:.2f} GB; bare {rounds.bare:.1f} s, ratio {rounds.round / rounds.bare:.1f}; "
                f"first round {rounds.first_round:.1f} s; lookups p99 {1000 * rounds.lookup_p99:.1f} ms; "
                f"longest call {1000 * rounds.longest_call:.0f} ms; a record takes {rounds.record_bytes} bytes, "
                f"and the model {rounds.model_bytes / 1e9:.2f} GB"
            )


if __name__ == "__main__":
    main()
