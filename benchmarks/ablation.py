"""What each mechanism of the adaptive model gains: the model is fitted and served without it, in turn.

python -m benchmarks.ablation [--messages N] [--only NAME]

A figure is how much larger a loss is without the mechanism, on the set where it gains most.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any
from unittest.mock import patch

import msgspec
import numpy as np

from slant_core import Follows, Messages, Model, fit
from slant_core.evaluation.crowd import every_window, fitting_window, held_out_series
from slant_core.evaluation.review import authors_only
from slant_core.evaluation.serving import Term
from slant_core.evaluation.user_counts import user_deviances
from slant_core.fitting.adaptive import assembly, cycles, training
from slant_core.hyperparameters.fitting import AUTHOR_CAPS, CYCLES, RATE_FITS, REGRESSIONS
from slant_core.hyperparameters.serving import Crowds, Hyperparameters, Learning
from slant_core.model.adaptive import Adaptive
from slant_core.model.bands import interval_loss
from slant_core.numerics.arrays import silent
from tests.support.backtests import expected_of
from tests.support.crowds import HOUR, OPINIONS, ballots, flood, joined, shifted, the_fifty
from tests.support.data import community, real_set

from .accuracy import JUDGED, SETS
from .common import options
from .figures import print_table

Losses = dict[str, list[float]]
Switch = Callable[[], AbstractContextManager[Any]]


def fitting(group: msgspec.Struct, **values: Any) -> Switch:
    @contextmanager
    def switched() -> Iterator[None]:
        before = {name: getattr(group, name) for name in values}
        for name, value in values.items():
            msgspec.structs.force_setattr(group, name, value)
        yield
        for name, value in before.items():
            msgspec.structs.force_setattr(group, name, value)

    return switched


def serving(**groups: Any) -> Switch:
    return replaced(assembly, "OF_NEW_MODELS", Hyperparameters(**groups))


def replaced(owner: Any, name: str, value: Any) -> Switch:
    return lambda: patch.object(owner, name, value)


def without_features(first: int, stop: int | None) -> Switch:
    """The ends are in runs of one feature for each half-life."""
    original = training.Trainer._features

    def features(trainer: training.Trainer, traces: np.ndarray) -> np.ndarray:
        result = original(trainer, traces)
        result[:, first * traces.shape[-1] : stop and stop * traces.shape[-1]] = 0
        return result

    return replaced(training.Trainer, "_features", features)


def always_lasting(adaptive: Adaptive, *_: Any) -> Adaptive:
    return replace(
        adaptive, stored_tuning=msgspec.structs.replace(adaptive.tuning, persistence=(1.0,) * len(adaptive.stages))
    )


OF_OPINIONS = {
    "Followees' averages": without_features(4, 6),
    "Everyone's averages": without_features(6, 8),
    "Newness, activity and strength": without_features(8, None),
    "The network": replaced(training, "fit_trust", lambda *arguments: arguments[-1]),
    "Shrinking towards an average": fitting(REGRESSIONS, average_share=0.0),
    "The one-standard-error rule": fitting(REGRESSIONS, standard_errors=0.0),
    "The pull of a first message": replaced(training, "heeding_newcomers", lambda ridge, _: ridge.weights),
    "The shift": replaced(Adaptive, "shift", lambda *_: 0.0),
    "Its persistence": replaced(assembly, "with_persistence", always_lasting),
    "Ties' weights": replaced(assembly, "tie_correlation", lambda *_: 0.0),
    "The simple rules": serving(learning=Learning(rules_prior=0.0)),
    "Conformal bands": serving(learning=Learning(band_step=1e-12)),
    "The weight cap": fitting(AUTHOR_CAPS, grace=1e18),
}
OF_THE_CROWD = {
    "Seasonality": fitting(CYCLES, chance_gain=np.inf),
    "Finding clock changes": replaced(cycles, "_aligned", lambda hours, *_: hours),
    "Down-weighting bursts": fitting(CYCLES, burst_power=0),
    "Dropping what is over": serving(crowds=Crowds(over=1e99)),
    "Holding volume near the stream's": serving(crowds=Crowds(volume_slack=1e99)),
    "Following the mood": serving(crowds=Crowds(mood_evidence=1e9)),
    "Discounting first messages": fitting(RATE_FITS, discounts=(0.0,)),
}


@cache
def streams(most: int) -> dict[str, tuple[Messages, Follows | None]]:
    real = {name: (real_set(name)[0][:most], real_set(name)[1]) for name in SETS}
    follows, _, simulated = community(users=100, days=4, influence=0.9)
    swap = joined(the_fifty(0, 85), the_fifty(85, 15, opinions=-OPINIONS))
    return real | {"simulated": (simulated, follows), "ballots": (ballots(20)[:most], None), "swap": (swap, None)}


def fitted(messages: Messages, follows: Follows | None) -> tuple[Model, int]:
    first = len(messages.before(messages.time[7 * len(messages) // 10]))
    return fit(authors_only(messages[:first]), follows), first


def opinion_losses(messages: Messages, follows: Follows | None) -> Losses:
    """The squared error and the band's interval loss: in calm at 0s and 1h, and at 0s in a storm."""
    model, first = fitted(messages, follows)

    def losses(stream: Messages, since: int, horizon: float = 0) -> list[float]:
        expected = expected_of(model, stream, since, horizon)
        observed = stream.sentiment[since:]
        genuine = np.array(stream.users)[stream.author[since:]] != "bot"
        return [each[genuine].mean() for each in ((expected.mean - observed) ** 2, interval_loss(expected, observed))]

    start = messages.time[first]
    early = messages[: first + JUDGED]
    return {
        "Calm": losses(messages, first) + losses(messages, first, HOUR),
        "Shift": losses(shifted(early, start, -messages.sentiment.std()), first),
        "Flood": losses(joined(early, flood("bot", 5000, start, HOUR - 1, messages.sentiment.max())), first),
    }


def crowd_losses(messages: Messages, _: Follows | None) -> Losses:
    """Of volume and mood at each horizon, and of the users' counts."""
    model, first = fitted(messages, None)
    series = held_out_series(messages, first, fitting_window(messages, first))
    terms = [Term(-np.inf, model)]
    results = every_window(terms, messages, series, silent)
    losses = [part.losses["adaptive"].value for each in results for part in (each.volume, each.mood)]
    return {"Crowd": [*losses, user_deviances(terms, messages, series, silent)[0]["adaptive"].mean()]}


def gains(switches: dict[str, Switch], measure: Callable[..., Losses], sets: dict[str, Any]) -> Iterator[list[str]]:
    whole = {name: measure(*each) for name, each in sets.items()} if switches else {}
    for mechanism, switch in switches.items():
        with switch():
            without = {name: measure(*each) for name, each in sets.items()}
        cells = dict.fromkeys(["Calm", "Shift", "Flood", "Crowd"], "")
        for case in next(iter(whole.values())):
            gain, name = max((np.divide(without[name][case], whole[name][case]).max() - 1, name) for name in sets)
            cells[case] = f"{gain:.1%} {name}" if gain >= 0.0005 else "0"
        print(mechanism, *cells.values(), sep=" | ")
        yield [mechanism, *cells.values()]


if __name__ == "__main__":
    chosen = options(__doc__, messages=20_000, only="")
    sets = streams(chosen.messages)
    opinions, crowds = (
        {name: each for name, each in kind.items() if chosen.only in name} for kind in (OF_OPINIONS, OF_THE_CROWD)
    )
    rows = [*gains(opinions, opinion_losses, sets), *gains(crowds, crowd_losses, {name: sets[name] for name in SETS})]
    print_table(["Mechanism", "Calm", "Shift", "Flood", "Crowd"], rows)
