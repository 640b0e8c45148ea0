"""The whole fit of an adaptive model: the network, the clock, rates, opinions and the crowd, in that order."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data import Follows, Messages
from ...features.dated_graph import DatedGraph
from ...forecasting.adaptive import AdaptiveForecaster
from ...history.past import Hourly, Past
from ...history.record import COUNT, FIRST
from ...history.state import State
from ...model.adaptive import Adaptive, Responsive
from ...model.crowd import CrowdRule
from ...model.learnt import Learnt
from ...model.parameters import Model, altered, having_learnt
from ...numerics.arrays import positions, square_matrix
from ..problem import Problem
from .clock import beginning, fit_calendar
from .crowd import CrowdTrainer, crowd_origins
from .rates import fit_clocked_rates
from .stream import Stream
from .training import Trainer, centre_of

_REHEARSED_VOICES = 3000  # three times the learner's longest memory


def began(messages: Messages, past: Past) -> float:
    """When the stream did, misdated posts aside."""
    first = past.state.everyone[FIRST] if past.state.everyone[COUNT] else messages.time[0]
    return beginning(past.hourly.plus(Hourly.of(messages.time)), float(first))


def fit_adaptive(problem: Problem, messages: Messages, follows: Follows, past: Past) -> Model:
    """The messages run through the end of the problem's window, and are numbered like its users."""
    window = problem.window
    bank = problem.bank
    others = np.flatnonzero(positions(past.state.users, problem.users) < 0).tolist()
    everyone = [*problem.users, *(past.state.users[row] for row in others)]
    earlier = past.state.among(everyone)
    graph = DatedGraph.of(follows, problem.graph, everyone)
    stream = Stream(earlier.narrowed(bank), messages.among(everyone), graph, window.start)
    horizons = (0.0, *(life for life in bank if life <= (window.end - window.start) / 4))

    followed = problem.graph
    if (floods := stream.floods()[: len(problem.users)]).any():  # a weight per edge would fit each flood by itself
        problem = replace(problem, graph=square_matrix("the follow graph", followed.multiply(~floods), len(floods)))

    model, unconverged = problem.fit_network(centre_of(stream.rows.sentiment, problem.sentiment), one_voice_each=True)
    hourly = past.hourly.plus(Hourly.of(messages.time))
    fitted_times = messages.time[messages.time >= window.start]
    calendar = fit_calendar(hourly, began(messages, past), fitted_times, window.start, window.end)
    trainer = Trainer(model, stream, window, problem.graph, calendar)
    stages = trainer.train(horizons, model.info["ridge"], problem.progress)
    if not stages[0].trust.any():  # weights that no horizon trusts would only cost time in every publishing round
        model = altered(model, A=sparse.csr_array(model.A.shape))
    rates = fit_clocked_rates(
        window, problem.excitable(), calendar, bank, horizons, problem.rate_half_lives(), problem.progress
    )

    problem.progress("Fitting the crowd", 0)
    scale = trainer.scale
    rule = CrowdRule(calendar.clock, bank, scale.mean, scale.deviation)
    traces = stream.replay().crowd(crowd_origins(window.start, window.end, calendar.clock.coarse), scale.mean)
    crowd = CrowdTrainer(rule, calendar, traces, messages, stream.voices, window.end).stages()
    adaptive = Adaptive(
        half_lives=bank,
        scale=scale,
        horizons=horizons,
        stages=stages,
        newcomer_rates=(float(rates.usual.mean()), 0.0),
        graph=followed,
        posted=window.per_user(window.inside) > 0,
        responsive=Responsive(stream.hearing, calendar.clock, rates.stages, tuple(crowd)),
        usual=rates.usual,
    )
    model.info.update(likelihood_gap=rates.gap, unconverged_users=int((unconverged | rates.unconverged).sum()))
    model = replace(model, mu=rates.mu, B=rates.B, rate_half_life=rates.half_life, adaptive=adaptive)
    return having_learnt(model, _rehearsed(model, adaptive, stream, earlier))


def _rehearsed(model: Model, adaptive: Adaptive, stream: Stream, earlier: State) -> Learnt:
    """What the learner makes of the last messages, so that a model fitted in a shift starts out following it."""
    left = np.cumsum(stream.voices[::-1])[::-1]
    since = max(float(stream.messages.time[np.argmax(left <= _REHEARSED_VOICES)]), stream.start)
    scale = adaptive.scale
    forecaster = AdaptiveForecaster(model, adaptive)
    before = math.nextafter(since, -math.inf)
    forecaster.learnt = Learnt.nothing(before, len(adaptive.stages), scale.deviation**2, scale.lowest, scale.highest)
    forecaster.learn(earlier, stream.messages)
    # These messages were fitted, so they flatter the band, and the clock knows their silences.
    learnt = forecaster.learnt
    return learnt._replace(
        silence=np.zeros(2), time=stream.messages.time[-1:].copy(), log_widths=np.maximum(learnt.log_widths, 0)
    )
