"""From a review's verdict to what is listed with the model."""

from slant_core.evaluation.review import Verdict

from ..parsing.durations import format_durations
from ..store.models.catalog import Decision, Losses


def decision_of(verdict: Verdict, trigger: str, against: str, messages: int) -> Decision:
    new, old = verdict.losses[0]
    return Decision(
        activated=verdict.accepted,
        reason=verdict.reason,
        trigger=trigger,
        against=against,
        messages=messages,
        mse=new.mse,
        active_mse=old.mse,
        timing_loss=new.timing,
        active_timing_loss=old.timing,
        horizons={
            format_durations(horizon) if horizon else "0s": (Losses(*new), Losses(*old))
            for horizon, (new, old) in verdict.losses.items()
        },
    )
