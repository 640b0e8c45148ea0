"""Test data: the real sets where they are present, and small seeded communities."""

import csv
import functools
import os
from pathlib import Path

import pytest

from slant_core import Follows, Messages, follower_graph, random_model, simulate

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SLANT_DATA") or ROOT.parent / "shared" / "data")
REAL_SETS = ("politics", "epfl", "bitcoin")
HORIZONS = {"1h": 3600, "6h": 21600, "24h": 86400}
START = 1.7e9


def real_folder(name):
    if not (DATA / name).is_dir():
        pytest.skip(f"the {name} data set is not in {DATA}; set SLANT_DATA")
    return DATA / name


@functools.cache
def real_set(name, subjects=False):
    def columns(file):
        with (real_folder(name) / file).open() as lines:
            return list(zip(*list(csv.reader(lines))[1:], strict=True))

    return Messages.of(*columns("messages.csv")[: 3 + subjects]), Follows.of(*(columns("follows.csv") or [[], []]))


def community(users=20, days=2, seed=0, **options):
    """A graph, a model on it, and messages simulated from that."""
    follows = follower_graph(users, 4, seed=seed)
    model = random_model(follows, seed=seed, **options)
    return follows, model, simulate(model, days * 86400, seed=seed, start=START)


def write_csv(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def write_follows(path, follows):
    edges = zip(follows.follower, follows.followee, strict=True)
    return write_csv(path, "follower,followee", [(follows.users[u], follows.users[v]) for u, v in edges])
