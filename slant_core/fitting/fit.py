"""From messages and a follow graph to a model."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Literal, TypeAlias

from ..data import Follows, Messages
from ..errors import FitWarning, InputError
from ..forecasting.long_run import stability
from ..history.past import Past
from ..history.record import DEFAULT_HALF_LIVES
from ..model.parameters import Model, Sentiment
from ..model.time_zones import checked_time_zone
from ..numerics.arguments import checked
from ..numerics.arrays import Progress, silent, square_matrix
from ..numerics.threads import single_threaded_blas
from .adaptive.assembly import began, fit_adaptive
from .diagnostics import rescaling_test
from .estimation.budget import affordable
from .estimation.problem import Window, check_votes, observation_window
from .paper import fit_paper
from .problem import Intensity, Problem

Kind: TypeAlias = Literal["adaptive", "paper"]

_AMPLY_TESTED = 500_000  # messages, with which the goodness of fit is known to about 0.002


@checked
def fit(
    messages: Messages,
    follows: Follows | None = None,
    *,
    kind: Kind = "adaptive",
    intensity: Intensity = "hawkes",
    sentiment: Sentiment = "gaussian",
    opinion_half_life: float | None = None,
    rate_half_life: float | None = None,
    ridge: float | None = None,
    half_lives: Sequence[float] = DEFAULT_HALF_LIVES,
    timezone: str | None = None,
    start: float | None = None,
    end: float | None = None,
    past: Past | None = None,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Model:
    """Fit a model of everyone who posts or is in the graph.

    Args:
        messages: At two or more different times. If they have subjects, an adaptive model forecasts on those too.
        follows: Who follows whom. Without it, nobody follows anybody.
        kind: "paper" is the paper's estimator, exactly. "adaptive" adds what moves with the stream, and keeps
            the paper's terms only as far as validation trusts them.
        intensity: What raises a user's rate: nothing ("poisson"), their own messages ("self"), or their followees' too.
        sentiment: "gaussian" for scores, or "logistic" for votes of -1 and 1.
        opinion_half_life: In seconds. If None, chronological validation chooses one of `half_lives`.
        rate_half_life: Likewise.
        ridge: The penalty on α and A. If None, validation chooses it.
        half_lives: Those that the state keeps, in seconds.
        timezone: Where the crowd's days are counted, such as "Europe/Paris". With it, the daily cycle moves as
            soon as the clocks change.
        start: The Unix time from which messages are fitted; earlier ones are history. By default, the first's.
        end: The time through which they are. By default, the last's.
        past: What the service's refit knows of the messages before these.
        executor: Takes the per-user problems: a Dask client's, or a pool of processes.
        progress: Called with the name of a stage, and the share of it that is done.

    Returns:
        The model, whose `info` says what was chosen. A FitWarning reports an unstable or unconverged one.

    Raises:
        InputError: An option is not valid, the window holds no span of messages, or votes are not -1 and 1.

    >>> messages = Messages.of(["al", "bo"] * 20, time=range(0, 2400, 60), sentiment=[0.5, -0.5] * 20)
    >>> fit(messages, kind="paper", ridge=1e-9).alpha.round(3).tolist()
    [0.5, -0.5]
    """
    if not len(half_lives):
        raise InputError("half_lives is empty")
    if timezone is not None:
        checked_time_zone(timezone)
    lives = tuple(sorted(set(half_lives)))
    if kind == "paper" and messages.subjects is not None:
        warnings.warn("the paper's model has no subjects; it forecasts one opinion per user", FitWarning, stacklevel=2)
    follows = follows or Follows.of([], [])
    users = sorted({*messages.users, *follows.users})
    messages = messages.among(users)
    kept = sorted({*lives, *(life for life in (opinion_half_life, rate_half_life) if life and life > 0)})
    past = past or Past.of(messages[:0], tuple(kept))
    window = replace(observation_window(messages, start, end, past.state.among(users)), executor=executor)
    messages = messages.through(window.end)
    if kind == "adaptive" and start is None:
        window = replace(window, start=float(messages.time[len(messages.before(began(messages, past)))]))
    if sentiment == "logistic":
        check_votes(window.timelines.sentiment)
    graph = square_matrix("the follow graph", follows.matrix(users), len(users), copy=False)
    graph, trimmed = affordable(graph, window.timelines.counts)

    problem = Problem(
        users, window, graph, intensity, sentiment, lives, opinion_half_life, rate_half_life, ridge, progress, timezone
    )
    with single_threaded_blas():  # its matrices are small, and waking other threads costs more than they save
        model = fit_adaptive(problem, messages, follows, past) if kind == "adaptive" else fit_paper(problem)
        model.info.update(kind=kind, intensity=intensity, messages=int(window.inside.sum()), trimmed_users=trimmed)
        model.info.update(start=window.start, end=window.end)
        _diagnose(model, window)
    return model


def _diagnose(model: Model, window: Window) -> None:
    verdict = stability(model)
    stride = max(model.info["messages"] // _AMPLY_TESTED, 1)
    model.info.update(asdict(verdict), goodness_of_fit=asdict(rescaling_test(model, window, stride)))
    if not verdict.stable:
        warnings.warn(f"the fitted model is unstable: {verdict}", FitWarning, stacklevel=3)
    if trimmed := model.info["trimmed_users"]:
        problem = "post and follow too much to be fitted whole; only their most active followees count"
        warnings.warn(f"{trimmed} users {problem}", FitWarning, stacklevel=3)
    if unconverged := model.info["unconverged_users"]:
        warnings.warn(f"the fit did not converge for {unconverged} users", FitWarning, stacklevel=3)
