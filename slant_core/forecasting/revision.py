"""Forecasts of a few users after new messages, at a cost that does not depend on the population.

What a user hears now takes only her followees' records, the totals and the loudest authors, and is exact.
Two things take everyone, and are carried over from the last forecast of all: SLANT's path into the future, in which
her own change since then fades with the model's decay, and what other authors have said on her subjects.
"""

import copy
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from ..features.heard import voices_in
from ..features.subjects import SubjectTraces, subjects_in
from ..history.pairs import Pairs
from ..history.state import State, decays, faded
from ..model.parameters import Model, altered
from ..numerics.arrays import Floats, Ints, Sparse, distinct, positions
from ..numerics.ragged import ranges
from .adaptive import AdaptiveForecaster
from .forecaster import Forecaster
from .network import Network, Path
from .paper import PaperForecaster
from .result import Forecast, Stances, picked
from .subjects import SubjectForecaster


class Reviser:
    """Starts from a state of everyone, with the model's users first, and from horizons that begin with zero."""

    def __init__(self, forecaster: Forecaster, state: State, horizons: Floats) -> None:
        self._forecaster = forecaster = copy.copy(forecaster)  # what is learnt later does not reach it
        self._state = state
        self._horizons = horizons
        self._subjects: _HeldSubjects | None = None
        if isinstance(forecaster, PaperForecaster):
            self._path = forecaster.network.from_state(state, horizons)
            forecaster.network = _Solved(self._path)

    def everyone(self, window: float) -> Forecast:
        """The exact forecast."""
        return self._forecaster.forecast(self._state, self._horizons, window)

    def prepare(self) -> None:
        """Do once what `revised` needs of everyone."""
        forecaster = self._forecaster
        if isinstance(forecaster, SubjectForecaster) and self._state.pairs is not None:
            adaptive = forecaster.adaptive
            self._subjects = _HeldSubjects(self._state, adaptive.half_lives, adaptive.scale.mean)

    def heard_by(self, columns: Ints) -> Ints:
        """Whose records these users' forecasts need, beside the loudest authors'. A stranger's column is -1."""
        if not isinstance(self._forecaster, PaperForecaster):
            return np.empty(0, np.int64)
        known = columns[self._is_known(columns)]
        followees = [graph.indices[_entries(graph, known)[0]] for graph in _graphs(self._forecaster.model)]
        return distinct(np.concatenate([[0], *followees]))  # a model is never without users

    def loud(self, state: State) -> Ints:
        """Those of a state's users whom the crowd does not hear in full, the loudest first."""
        forecaster = self._forecaster
        lives = forecaster.adaptive.half_lives if isinstance(forecaster, AdaptiveForecaster) else state.half_lives
        voices = voices_in(state.narrowed(lives), forecaster.hearing(state))
        return voices.loud[np.argsort(voices.voice)]

    def sentiments(self, opinion: Floats) -> Floats:
        return self._forecaster.expected_sentiment(opinion)

    def revised(self, state: State, columns: Ints, count: int) -> tuple[Forecast, Stances | None]:
        """For the first `count` users of a state that also holds those they hear, and the pairs of the first alone.

        `columns` says where each of its users stood in the state of everyone.
        """
        forecaster = self._forecaster
        if isinstance(forecaster, PaperForecaster):
            forecaster = self._nearby(forecaster, state, columns, count)
        result = picked(forecaster.forecast(state, self._horizons, None), np.arange(count))
        if not (isinstance(forecaster, SubjectForecaster) and self._subjects and state.pairs is not None):
            return result, None
        state = state.narrowed(forecaster.adaptive.half_lives)
        assert state.pairs is not None
        pairs = state.pairs.in_use()
        return result, forecaster.stances(state, pairs, self._subjects.after(state, pairs, columns[:count]), result)

    def _is_known(self, columns: Ints) -> np.ndarray:
        return np.asarray((columns >= 0) & (columns < len(self._forecaster.users)))

    def _nearby(self, whole: PaperForecaster, state: State, columns: Ints, count: int) -> PaperForecaster:
        is_known = self._is_known(columns)
        kept = columns[is_known]
        listeners = int(is_known[:count].sum())
        forecaster = copy.copy(whole)
        users = list(compress(state.users, is_known.tolist()))
        forecaster.model = model = _part_of(whole.model, users, kept, listeners)
        forecaster.users = model.users
        if isinstance(forecaster, AdaptiveForecaster):
            assert model.adaptive is not None
            forecaster.adaptive = model.adaptive
            forecaster.wanted = count
        network = Network(model, model.adaptive.usual if model.adaptive else None)
        forecaster.network = _Solved(self._carried(network, state, kept, listeners))
        return forecaster

    def _carried(self, network: Network, state: State, kept: Ints, listeners: int) -> Path:
        model = network.model
        now = network.from_state(state, np.zeros(1))
        opinion = self._path.opinion[:, kept]
        intensity = self._path.intensity[:, kept]
        rate_decays = np.maximum(model.nu - model.B.diagonal()[:listeners], 0)
        for path, present, decay in ((opinion, now.opinion, model.omega), (intensity, now.intensity, rate_decays)):
            change = (present[0] - path[0])[:listeners]
            path[:, :listeners] += change * np.exp(-self._horizons[:, None] * decay)
        return Path(opinion, np.maximum(intensity, 0), now.reliance, self._path.diverged_at)


class _Solved(Network):
    """A network whose path is known already."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def from_state(self, state: State, horizons: Floats) -> Path:
        return self._path


class _HeldSubjects:
    """The subjects' traces in the state of everyone."""

    def __init__(self, state: State, half_lives: tuple[float, ...], mean: float) -> None:
        assert state.pairs is not None
        self._state = replace(state, pairs=None)
        self._pairs = state.pairs
        self._half_lives = half_lives
        self._mean = mean
        self._codes = {name: code for code, name in enumerate(state.pairs.subjects)}
        self._totals = self._sums(state.narrowed(half_lives))

    def after(self, state: State, pairs: Pairs, columns: Ints) -> SubjectTraces:
        """Those of these pairs' subjects, with what their users had said replaced by what they have said now."""
        codes = np.array([self._codes.get(name, -1) for name in pairs.subjects], np.int64)
        old = codes >= 0
        said = self._sums(self._as_it_was(columns[columns >= 0], pairs))
        held = self._totals.pick(codes[old])
        fade = np.append(np.exp(decays(self._half_lives) * min(self._state.time - state.time, 0)), 1)
        result = self._sums(replace(state, pairs=pairs))
        others = (held.traces - said.traces[old]) * fade
        others[:, 1] = np.maximum(others[:, 1], 0)  # by rounding
        result.traces[old] += others
        result.leanings[old] += held.leanings - said.leanings[old]
        return result

    def _as_it_was(self, columns: Ints, like: Pairs) -> State:
        rows, users = self._pairs.rows_by(columns)
        before = self._pairs[rows]
        subjects = positions([before.subjects[code] for code in before.subject.tolist()], like.subjects)
        pairs = Pairs(like.subjects, users, subjects, before.records)[subjects >= 0]
        few = replace(self._state, users=(), records=self._state.records[columns], pairs=pairs)
        return few.narrowed(self._half_lives)

    def _sums(self, state: State) -> SubjectTraces:
        assert state.pairs is not None
        return subjects_in(state, state.pairs, faded(state.pairs.records, state.half_lives, state.time), self._mean)


def _graphs(model: Model) -> list[Sparse]:
    return [model.A, model.B, *([model.adaptive.graph] if model.adaptive else [])]


def _entries(graph: Sparse, rows: Ints) -> tuple[Ints, Ints]:
    """Where the entries of these rows are, and how many each has. It is quicker than SciPy's indexing."""
    lengths = graph.indptr[rows + 1] - graph.indptr[rows]
    return ranges(graph.indptr[rows], lengths), lengths


def _part_of(model: Model, users: list[str], kept: Ints, listeners: int) -> Model:
    """The model of these users, in which only the first few hear anyone. All whom those hear must be kept."""
    order = np.argsort(kept).astype(np.int32)
    ascending = kept[order]

    def renumbered(graph: Sparse) -> Sparse:
        entries, lengths = _entries(graph, kept[:listeners])
        starts = np.zeros(len(kept) + 1, np.int32)
        starts[1 : listeners + 1] = lengths
        followees = order[np.searchsorted(ascending, graph.indices[entries])]
        parts = (graph.data[entries], followees, np.cumsum(starts, dtype=np.int32))
        return sparse.csr_array(parts, shape=(len(kept), len(kept)))

    parts = {name: getattr(model, name)[kept] for name in ("alpha", "mu", "sigma")}
    if adaptive := model.adaptive:
        per_user: dict[str, Any] = {name: values[kept] for name, values in adaptive.per_user().items()}
        parts["adaptive"] = replace(adaptive, graph=renumbered(adaptive.graph), **per_user)
    return altered(model, users=users, A=renumbered(model.A), B=renumbered(model.B), **parts)
