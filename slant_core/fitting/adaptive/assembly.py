"""The whole fit of an adaptive model: the network, the seasonality, rates, opinions, the crowd and subjects."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data import Follows, Messages
from ...features.dated_graph import DatedGraph
from ...features.ties import mixed_ties
from ...forecasting.learner import prior_of_rules
from ...forecasting.learning import learn
from ...forecasting.online import OnlineState, with_online_state
from ...history.past import Hourly, Past
from ...history.record import COUNT, FIRST
from ...history.state import State
from ...hyperparameters.fitting import SELECTION
from ...hyperparameters.serving import OF_NEW_MODELS
from ...model.adaptive import Adaptive, Responsive, Stage, SubjectPart, Tuning, rule_count
from ...model.crowd import CrowdStage
from ...model.crowd_rule import CrowdRule
from ...model.learner_state import LearnerState
from ...model.parameters import Model, altered, with_matrices
from ...model.stored_edges import shortened
from ...numerics.arrays import Floats, positions, square_matrix
from ..problem import Problem
from .crowd import CrowdTrainer, Watched, crowd_origins
from .rates import fit_seasonal_rates
from .seasonality import Calendar, beginning, fit_calendar
from .shifts import tie_correlation, with_persistence
from .stream import Stream
from .subjects import fit_subject_crowds, fit_subject_stage
from .training import Trainer, centre_of, rows_of


def began(messages: Messages, past: Past) -> float:
    """When the stream did, misdated posts aside."""
    first = past.state.everyone[FIRST] if past.state.everyone[COUNT] else messages.time[0]
    return beginning(past.hourly.plus(Hourly.of(messages.time)), float(first))


def fit_adaptive(problem: Problem, messages: Messages, follows: Follows, past: Past) -> Model:
    """The messages run through the end of the problem's window, and are numbered like its users."""
    others = np.flatnonzero(positions(past.state.users, problem.users) < 0).tolist()
    everyone = [*problem.users, *(past.state.users[row] for row in others)]
    earlier = past.state.among(everyone)
    graph = DatedGraph.of(follows, problem.graph, everyone)
    start = problem.window.start
    hourly = past.hourly.plus(Hourly.of(messages.time))
    fitted_times = messages.time[len(messages.before(start)) :]
    calendar = fit_calendar(hourly, began(messages, past), fitted_times, start, problem.window.end, problem.timezone)
    stream = Stream(earlier.narrowed(problem.half_lives), mixed_ties(messages)[0].among(everyone), graph, start)
    return _rehearsed(_assembled(problem, stream, calendar), stream, earlier)


def _assembled(problem: Problem, stream: Stream, calendar: Calendar) -> Model:
    window = problem.window
    half_lives = problem.half_lives
    longest = (window.end - window.start) / SELECTION.half_lives_in_window
    horizons = (0.0, *(life for life in half_lives if life <= longest))

    followed = problem.graph
    if (floods := stream.floods()[: len(problem.users)]).any():  # a weight per edge would fit each flood by itself
        problem = replace(problem, graph=square_matrix("the follow graph", followed.multiply(~floods), len(floods)))

    model, unconverged = problem.fit_network(centre_of(stream.rows.sentiment, problem.sentiment), caps_weights=True)
    trainer = Trainer(model, stream, window, problem.graph, calendar)
    stages = trainer.train(horizons, model.info["ridge"], problem.progress)
    if not stages[0].trust.any():  # weights that no horizon trusts would only cost time in every publishing round
        model = altered(model, A=sparse.csr_array(model.A.shape))
    rates = fit_seasonal_rates(
        window, problem.excitable(), calendar, half_lives, horizons, problem.rate_half_lives(), problem.progress
    )

    problem.progress("Fitting the crowd", 0)
    scale = trainer.scale
    bounds = (scale.lowest, scale.highest)
    rule = CrowdRule(calendar.seasonality, half_lives, scale.mean, scale.deviation, bounds, OF_NEW_MODELS.crowds)
    origins = crowd_origins(window.start, window.end, calendar.seasonality.coarse)
    crowd = _crowd_stages(stream, rule, calendar, origins, window.end)
    subjects = None
    about = stream.messages.subjects
    if about is not None and stream.rows.subjects is not None and len(stream.rows.subjects.codes):
        subject_stages = list[Stage]()
        for horizon, general in zip(horizons, trainer.fitted, strict=True):
            problem.progress("Fitting the subjects", len(subject_stages) / len(horizons))
            subject_stages.append(fit_subject_stage(stream, about, scale, horizon, general))
        subject_crowd, profiles = fit_subject_crowds(stream, about, rule, calendar, origins)
        subjects = SubjectPart(tuple(subject_stages), subject_crowd, {}, profiles)
    rules = prior_of_rules(OF_NEW_MODELS.learning, rule_count(half_lives, OF_NEW_MODELS))
    ties = tie_correlation(stream.rows.time, stream.rows.sentiment - trainer.fitted[0])
    adaptive = Adaptive(
        half_lives=half_lives,
        scale=scale,
        horizons=horizons,
        stages=stages,
        newcomer_rates=(float(rates.usual.mean()), 0.0),
        graph=followed,
        posted=window.per_user(window.inside) > 0,
        responsive=Responsive(stream.weight_cap, calendar.seasonality, rates.stages, crowd),
        usual=rates.usual,
        learnt=LearnerState.nothing(
            math.nextafter(window.start, -math.inf), len(stages), scale.deviation**2, *bounds, rules
        ),
        subjects=subjects,
        stored_tuning=Tuning(OF_NEW_MODELS, ties, discount=rates.discount),
    )
    adaptive = with_persistence(adaptive, stream.rows, trainer.fitted)
    model.info.update(likelihood_gap=rates.gap, unconverged_users=int((unconverged | rates.unconverged).sum()))
    nothing = sparse.csr_array(model.A.shape)  # `replace` would copy the matrices
    rest = replace(model, A=nothing, mu=rates.mu, rate_half_life=rates.half_life, adaptive=adaptive)
    return with_matrices(rest, shortened(model.A), shortened(rates.B))


def _crowd_stages(
    stream: Stream, rule: CrowdRule, calendar: Calendar, origins: Floats, end: float
) -> tuple[CrowdStage, ...]:
    watched = Watched.of(stream.earlier, stream.messages, stream.weight_cap, origins, rule.mean)
    return tuple(each.stage for each in CrowdTrainer(rule, calendar, [watched], end).stages())


def _rehearsed(model: Model, stream: Stream, earlier: State) -> Model:
    """Having learnt from its last messages, a model that is fitted in a shift starts out following it."""
    learnt_from = stream.rehearsal()
    needed = rows_of(model.A, stream.messages.author[learnt_from])  # learning makes copies of its A
    online = learn(altered(model, A=needed), OnlineState.of(model), earlier, stream.messages, learnt_from)
    assert online.general is not None
    online.general.time[:] = stream.messages.time[-1]
    online.general.silence[:] = 0  # the seasonality has it
    for learnt in (online.general, *online.by_subject.values()):
        np.maximum(learnt.log_widths, 0, out=learnt.log_widths)  # fitted messages flatter the band
    return with_online_state(model, online)
