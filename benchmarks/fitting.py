"""Fits of a stored community, and the plain prototype that they are compared with."""

import math
import warnings
from pathlib import Path

import numba
import numpy as np

from slant_core import Follows, Messages, fit, follower_graph, random_model, save_model, simulate
from slant_core.fitting.estimation.problem import observation_window
from slant_core.history.timelines import features
from slant_core.numerics.threads import single_threaded_blas
from streamer.runtime.allocator import prepare_allocators

from .common import peak_gigabytes, timed
from .community import read

FIXED = {"kind": "paper", "opinion_half_life": 3600, "rate_half_life": 1200, "ridge": 1}
_USERS_AT_ONCE = 250


def measure(folder: Path, options: dict, extreme: str = "") -> tuple[float, float, dict]:
    """The time, the peak memory with the inputs, and the model's `info`."""
    prepare_allocators("refit")
    messages, follows = with_extreme_user(read(folder / "messages"), read(folder / "follows"), extreme)
    with warnings.catch_warnings(action="ignore"):
        _load_kernels(options)
        seconds, model = timed(fit, messages, follows, **options)
    peak = peak_gigabytes()
    if not options and not extreme:
        save_model(model, folder / "adaptive.slant")
    return seconds, peak, model.info


def _load_kernels(options: dict) -> None:
    follows = follower_graph(300, 30, seed=0)
    fit(simulate(random_model(follows, rate=1 / 86400, seed=0), 5 * 86400, seed=0), follows, **options)


def with_extreme_user(messages: Messages, follows: Follows, extreme: str) -> tuple[Messages, Follows]:
    user = len(follows.users) // 2
    if "follows" in extreme:
        more = np.random.default_rng(0).choice(len(follows.users), min(50_000, user), replace=False)
        follows = Follows(
            follows.users, np.append(follows.follower, 0 * more + user), np.append(follows.followee, more)
        )
    if "posts" in extreme:
        messages.author[::10] = user
    return messages, follows


def prototype(folder: Path) -> float:
    """The same features, a dense ridge, and 50 EM steps per user. It checks neither convergence nor stability.

    As in the fit, its threads take small shares of the users as they come free, and BLAS starts none of its own.
    """
    _solve_plainly(Messages.of("ab", [0, 1], [0, 1]), Follows.of("a", "b"))
    with single_threaded_blas(), numba.parallel_chunksize(_USERS_AT_ONCE):
        return timed(_solve_plainly, read(folder / "messages"), read(folder / "follows"))[0]


def _solve_plainly(messages: Messages, follows: Follows) -> None:
    window = observation_window(messages, None, None)
    graph = follows.matrix(messages.users)
    omega = math.log(2) / FIXED["opinion_half_life"]
    nu = math.log(2) / FIXED["rate_half_life"]
    lines = window.timelines
    traces = (lines.sums(omega), lines.tallies(nu), lines.sentiment, window.exposure(nu))
    _prototype(graph.indptr.astype(np.int32), graph.indices.astype(np.int32), *traces, window.end - window.start)


@numba.njit(parallel=True, fastmath=True)
def _prototype(indptr, indices, sums, tallies, sentiment, exposure, span):
    alpha = np.zeros(len(exposure))
    mu = np.zeros(len(exposure))
    for user in numba.prange(len(exposure)):
        first = sums.start[user]
        stop = sums.start[user + 1]
        sources = indices[indptr[user] : indptr[user + 1]]
        if stop > first:
            rows = features(sums, sources, sums.time[first:stop])
            if len(rows) > stop - first:
                alpha[user] = (rows @ np.linalg.solve(rows.T @ rows + np.eye(stop - first), sentiment[first:stop]))[0]
            else:
                alpha[user] = np.linalg.solve(rows @ rows.T + np.eye(len(rows)), rows @ sentiment[first:stop])[0]
            sources = np.append(sources, np.int32(user))
            rows = features(tallies, sources, sums.time[first:stop])
            integrals = np.append(span, exposure[sources] + 1e-300)
            weights = 1 / integrals
            for _ in range(50):
                weights *= rows @ (1 / (weights @ rows)) / integrals
            mu[user] = weights[0]
    return alpha, mu
