"""Whether a fitted model may replace the active one."""

import math

import numpy as np

from slant_core import Messages, Model
from slant_core.evaluation.comparison import compare
from slant_core.numerics.arrays import Progress

from ..store.catalog import Decision

FEWEST_HELD_OUT = 20
# After drift, the messages that show it are few, and the candidate needs most of them.
_MOST_HELD_OUT = 5000
_MOST_AFTER_DRIFT = 250
# Noise alone must not give the rates a veto over better opinions.
_TIMING_ALLOWANCE = 0.05


def first_held_out(messages: Messages, active: Model, trigger: str) -> int | None:
    """The row from which neither model may have been fitted; None if too few messages are new to the active one."""
    new = len(messages) - len(messages.through(active.info.get("end", -math.inf)))
    if new < FEWEST_HELD_OUT:
        return None
    most = _MOST_AFTER_DRIFT if trigger == "drift" else _MOST_HELD_OUT
    held_out = max(min(new // 2, len(messages) // 5, most), FEWEST_HELD_OUT)
    return int(np.searchsorted(messages.time, messages.time[-held_out]))


def review(
    candidate: Model, active: Model | None, messages: Messages, first: int, trigger: str, progress: Progress
) -> Decision:
    if not candidate.info["stable"]:
        return Decision(False, "unstable", trigger)
    if active is None:
        return Decision(True, "not compared", trigger)
    new, old = compare((candidate, active), messages, first, progress)
    # Written so that a NaN on the candidate's side refuses it, and one on the other side does not.
    if not math.isfinite(new.mse) or new.mse > old.mse:
        accepted = False
        reason = "worse on sentiments"
    elif not math.isfinite(new.timing) or new.timing > old.timing + _TIMING_ALLOWANCE:
        accepted = False
        reason = "worse on rates"
    else:
        accepted = True
        reason = "no worse"
    numbers = (new.mse, old.mse, new.timing, old.timing)
    return Decision(accepted, reason, trigger, active.version, len(messages) - first, *numbers)
