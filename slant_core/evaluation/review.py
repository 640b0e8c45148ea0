"""Which messages a refit fits and holds out, and whether its model may replace the active one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..features.author_weights import WeightCap
from ..features.replay import Replay
from ..forecasting.online import with_online_state
from ..forecasting.users import with_users_of
from ..history.state import State
from ..hyperparameters.fitting import REVIEWS
from ..model.parameters import Model
from ..numerics.arrays import Floats, Progress
from .losses import Loss, Trial

_REASONS = ("worse on sentiments", "worse on bands", "worse on rates")


class Verdict(NamedTuple):
    """`model` is the candidate, having learnt from the held-out messages. Each pair of losses has its own first."""

    accepted: bool
    reason: str
    model: Model
    losses: dict[float, list[Loss]]


def window_start(times: Floats, window: float | None, most: int = REVIEWS.most_messages) -> float:
    """From when a refit fits, given the ascending times of at least the last `most` messages, or of all.

    Unless a window is given, a quiet topic reaches further back for enough to learn from.
    """
    start = times[-1] - (window or REVIEWS.window)
    if window is None:
        start = min(start, times[-REVIEWS.ample_messages] if len(times) >= REVIEWS.ample_messages else -math.inf)
    return float(max(start, times[-most] if len(times) >= most else -math.inf))


def authors_only(messages: Messages) -> Messages:
    """A user who is listed but has no message would be fitted as one who never posts."""
    posted = np.flatnonzero(np.bincount(messages.author, minlength=len(messages.users)))
    return (
        messages if len(posted) == len(messages.users) else messages.among([messages.users[i] for i in posted.tolist()])
    )


class Review:
    """Of a candidate for the active model's place, on the messages that follow a state.

    `first` is the row from which neither may have been fitted; None if too few messages are new to the active one.
    A flood counts for few messages, both in that choice and in the verdict.
    """

    def __init__(self, active: Model, earlier: State, messages: Messages, after_drift: bool = False) -> None:
        self._active = active
        self._earlier = earlier.among(list(dict.fromkeys([*messages.users, *earlier.users, *active.users])))
        self._messages = messages.among(self._earlier.users)
        weight_cap = WeightCap.of(np.bincount(messages.author)).lenient()
        self._author_weights = Replay(self._earlier, self._messages, weight_cap).author_weights()
        new = self._author_weights[len(messages.through(active.info.get("end", -math.inf))) :].sum()
        most = REVIEWS.most_after_drift if after_drift else REVIEWS.most_held_out
        held_out = max(min(new // 2, self._author_weights.sum() // 5, most), REVIEWS.fewest_held_out)
        self.first: int | None = None
        if new >= REVIEWS.fewest_held_out:
            rows = min(int(np.searchsorted(np.cumsum(self._author_weights[::-1]), held_out - 1e-9)) + 1, len(messages))
            self.first = int(np.searchsorted(messages.time, messages.time[-rows]))

    def judge(self, candidate: Model, horizons: Sequence[float], progress: Progress) -> Verdict:
        assert self.first is not None
        earlier = with_users_of(candidate, self._earlier)
        trial = Trial(
            [candidate, self._active], earlier, self._messages.among(earlier.users), self.first, self._author_weights
        )
        losses = trial.run(horizons, progress)
        reason = _objection(np.array(list(losses.values())))
        return Verdict(reason is None, reason or "no worse", with_online_state(candidate, trial.online[0]), losses)


def _objection(losses: Floats) -> str | None:
    """`losses` is by horizon from 0 up, model and part."""
    with np.errstate(divide="ignore", invalid="ignore"):
        compared = np.concatenate([np.log(losses[..., :2] + 1e-300), losses[..., 2:]], axis=2)
        # A loss that is not a number counts against its model, and against the candidate if both have one.
        excess = np.nan_to_num(compared[:, 0] - compared[:, 1], nan=-REVIEWS.largest)
    excess = np.clip(excess, -REVIEWS.largest, REVIEWS.largest)
    if not (finite := np.isfinite(losses[:, 0]).all(axis=0)).all():
        return _REASONS[int(np.argmin(finite))]
    overall = excess.mean(axis=0) * REVIEWS.weights
    if overall.sum() > 0:
        at_once = excess[0] * REVIEWS.weights  # a fault at horizon 0 is the likelier cause of those further ahead
        return _REASONS[int(np.argmax(at_once if at_once.sum() > 0 else overall))]
    vetoes = (excess / REVIEWS.veto).max(axis=0)
    return _REASONS[int(np.argmax(vetoes))] if vetoes.max() > 1 and overall.sum() > -REVIEWS.clear_gain else None
