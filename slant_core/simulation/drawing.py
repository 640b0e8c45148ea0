"""Drawing messages from a model of any kind."""

import warnings

import numpy as np

from ..data import Messages
from ..errors import CapWarning, InputError, UnstableError
from ..forecasting.analytic import caught_up
from ..forecasting.online import OnlineState
from ..forecasting.rates import SeasonalRates
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Progress, silent
from ..numerics.spectrum import radius_or
from .adaptive_sentiments import AdaptiveSimulator
from .seasonal_times import SeasonalSimulator
from .simulator import MAX_MESSAGES, Simulator


@checked
def simulate(
    model: Model,
    duration: float,
    *,
    seed: int | np.random.Generator | None = None,
    start: float | Messages | State = 0.0,
    max_messages: int | None = None,
    progress: Progress = silent,
) -> Messages:
    """Draw the messages of the model's users.

    Args:
        model: Of any kind.
        duration: In seconds.
        seed: The same seed gives the same messages.
        start: A Unix time, to start there from an empty history, or the history to go on from.
        max_messages: Keep exactly the earliest so many. A CapWarning says when that cut the result short.
        progress: Called with the name of a stage, and the share of it that is done.

    Raises:
        UnstableError: The rates explode and there is no cap, or opinions overflow.
        InputError: The duration is not positive, or the result would not fit in memory.

    >>> from slant_core import follower_graph, random_model
    >>> messages = simulate(random_model(follower_graph(10, seed=1), seed=1), 86400, seed=1, start=1000)
    >>> bool(1000 < messages.time[0] < messages.time[-1] < 87400)
    True
    """
    if max_messages is None:
        refuse_explosive(model, "set a cap on the number of messages to simulate it anyway")
    elif not 0 < max_messages < MAX_MESSAGES:
        raise InputError(f"the cap on messages must be between 1 and {MAX_MESSAGES:,}")
    if not isinstance(start, Messages | State):
        start = State.of(Messages.of([], [], []), model.half_lives, at=start)
    simulator = simulator_for(model, *caught_up(model, start), seed)
    progress("Drawing times", 0)
    events = simulator.times(duration, 1, None if max_messages is None else max_messages + 1)
    if max_messages is not None and len(events.time) > max_messages:
        events = events.pick(np.arange(max_messages))
        reached = f"after {events.time[-1]:.6g} of {duration:.6g} seconds"
        warnings.warn(f"the cap of {max_messages:,} messages was hit {reached}", CapWarning, stacklevel=2)
    progress("Drawing sentiments", 0.5)
    sentiments, _ = simulator.sentiments(events, 1, np.empty(0))
    return Messages.from_codes(model.users, events.author, simulator.state.time + events.time, sentiments)


def refuse_explosive(model: Model, advice: str) -> None:
    if (brood := radius_or(model.nu / 1.0001, model.B) / model.nu) >= 1:
        raise UnstableError(f"message rates explode: a message sets off {brood:.3g} more; {advice}")


def simulator_for(model: Model, state: State, online: OnlineState, seed: int | np.random.Generator | None) -> Simulator:
    random = np.random.default_rng(seed)
    if model.adaptive is None:
        return Simulator(model, state, random)
    if seasonal := SeasonalRates.of(model, online.general):
        return SeasonalSimulator(seasonal, online, state, random)
    return AdaptiveSimulator(model, online, state, random)
