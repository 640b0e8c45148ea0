"""The parameters of a SLANT model."""

import copy
import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from ..errors import InputError
from ..numerics.arguments import as_ids
from ..numerics.arrays import Floats, Ints, Sparse, finite, square_matrix
from ..numerics.caching import cached
from ..numerics.times import duration
from .adaptive import Adaptive

Sentiment: TypeAlias = Literal["gaussian", "logistic"]

VOTE_LIMIT = 0.999  # keeps the opinion behind unanimous votes finite
_USERS_AT_ONCE = 1 << 16  # other threads wait while one call works on their ids
_NUMBERS_AT_ONCE = 1 << 20  # a widened copy of all would be large


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Opinions x = α + A·S and message rates λ = μ + B·K. `fit` makes one, or it can be given by hand.

    Attributes:
        users: The user ids, in the order of every array.
        alpha: Each user's opinion without influence, in the units of the sentiments.
        mu: A user's rate without excitation, in messages per second.
        sigma: The deviation of their sentiments from their opinion.
        A: `A[u, v]` is the effect of author v's sentiments on follower u. Dense or sparse.
        B: Likewise for the follower's rate, per second.
        opinion_half_life: Of S, in seconds.
        rate_half_life: Of K, in seconds.
        sentiment: "gaussian" for scores, or "logistic" for votes of -1 and 1.
        adaptive: If present, forecasts blend the above with what moves with the stream.
        info: How the model came to be. It has no effect on any result.

    Raises:
        InputError: A size or a value cannot be right.

    >>> model = Model(users=["al"], alpha=[0.2], mu=[1e-3], sigma=[0.1], A=[[0]], B=[[0]],
    ...               opinion_half_life=3600, rate_half_life=1200)
    >>> model.half_lives
    (1200.0, 3600.0)
    """

    users: Sequence[str]
    alpha: Floats
    mu: Floats
    sigma: Floats
    A: Sparse
    B: Sparse
    opinion_half_life: float
    rate_half_life: float
    sentiment: Sentiment = "gaussian"
    adaptive: Adaptive | None = None
    info: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"users": as_ids("users", self.users)}
        size = len(checked["users"])
        if size == 0 or _has_repeats(checked["users"]):
            raise InputError("a model needs at least one user, and each user only once")
        if not isinstance(self.sentiment, str) or self.sentiment not in get_args(Sentiment):
            raise InputError(f"sentiment is {self.sentiment!r}; it must be gaussian or logistic")
        for name in ("alpha", "mu", "sigma"):
            checked[name] = finite(name, getattr(self, name), size)
        for name in ("A", "B"):
            checked[name] = square_matrix(name, getattr(self, name), size)
        for name in ("opinion_half_life", "rate_half_life"):
            checked[name] = duration(name, getattr(self, name))
        for name, values in (("mu", checked["mu"]), ("sigma", checked["sigma"]), ("B", checked["B"].data)):
            _check_not_negative(name, values)
        if self.adaptive and (len(self.adaptive.posted) != size or not 0 <= self.adaptive.newcomer_rates[1] < self.nu):
            raise InputError("the adaptive part does not belong to these users and this rate half-life")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Model {self.version}: {len(self.users)} users, {self.A.nnz} influences>"

    @property
    def omega(self) -> float:
        """The decay of S, per second."""
        return math.log(2) / self.opinion_half_life

    @property
    def nu(self) -> float:
        """The decay of K, per second."""
        return math.log(2) / self.rate_half_life

    @property
    def half_lives(self) -> tuple[float, ...]:
        """The half-lives that a state must keep for this model to be served from it."""
        half_lives = self.adaptive.half_lives if self.adaptive else ()
        return tuple(sorted({self.opinion_half_life, self.rate_half_life, *half_lives}))

    @property
    def bounded(self) -> bool:
        """Whether expected sentiments have limits, so that opinions cannot run away."""
        return self.sentiment == "logistic" or self.adaptive is not None

    @cached
    def version(self) -> str:
        """A digest of the parameters: equal models have equal versions, wherever they were made."""
        users = ", ".join(json.dumps(part)[1:-1] for part in _in_parts(self.users, _USERS_AT_ONCE))
        scalars = json.dumps([self.opinion_half_life, self.rate_half_life, self.sentiment])[1:-1]
        digest = hashlib.sha256(f"[[{users}], {scalars}]".encode())

        def add_integers(*arrays: np.ndarray) -> None:
            for array in arrays:
                for part in _in_parts(array, _NUMBERS_AT_ONCE):
                    digest.update(part.astype("<i8").data)

        for array in (self.alpha, self.mu, self.sigma, self.A.data, self.B.data):
            digest.update(array.astype("<f8", copy=False).data)
        add_integers(self.A.indptr, self.A.indices, self.B.indptr, self.B.indices)
        if adaptive := self.adaptive:
            digest.update(json.dumps(adaptive.parameters()).encode())
            add_integers(adaptive.posted, adaptive.graph.indptr, adaptive.graph.indices)
            if adaptive.usual is not None:
                digest.update(adaptive.usual.astype("<f8").data)
        return digest.hexdigest()[:12]

    @cached
    def _index(self) -> dict[str, int]:
        return {user: place for place, user in enumerate(self.users)}

    def around(self, user: str) -> Self | None:
        """The part of the model that decides this user's present opinion and intensity, if it knows them."""
        if (place := self._index.get(user)) is None:
            return None
        graphs = (self.A, self.B, self.adaptive.graph) if self.adaptive else (self.A, self.B)
        return self._restricted(np.unique(np.concatenate([[place], *(graph[[place]].indices for graph in graphs)])))

    def without(self, users: Iterable[str]) -> Self:
        """The model with these users, and every edge that touches them, taken out. InputError if none is left."""
        gone = set(as_ids("users", users))
        return self._restricted(np.flatnonzero([user not in gone for user in self.users]))

    def _restricted(self, kept: Ints) -> Self:
        parts = {name: getattr(self, name)[kept] for name in ("alpha", "mu", "sigma")}
        parts |= {name: getattr(self, name)[kept][:, kept] for name in ("A", "B")}
        adaptive = self.adaptive.restricted(kept) if self.adaptive else None
        return replace(self, users=[self.users[i] for i in kept], adaptive=adaptive, **parts)

    def expected_sentiment(self, opinion: Floats) -> Floats:
        """The mean sentiment of a message whose author holds this opinion."""
        if self.sentiment == "logistic":
            return np.tanh(opinion / 2)
        return self.adaptive.scale.clip(opinion) if self.adaptive else opinion

    def sentiment_slope(self, opinion: Floats) -> Floats:
        """The derivative of `expected_sentiment`."""
        if self.sentiment == "logistic":
            return np.asarray((1 - np.tanh(opinion / 2) ** 2) / 2)
        return np.asarray(self.expected_sentiment(opinion) == opinion, dtype=np.float64)

    def opinion_for(self, sentiment: Floats) -> Floats:
        """The inverse of `expected_sentiment`, kept finite for unanimous votes."""
        if self.sentiment == "logistic":
            return np.asarray(2 * np.arctanh(np.clip(sentiment, -VOTE_LIMIT, VOTE_LIMIT)))
        return sentiment


def altered(model: Model, **changes: Any) -> Model:
    """Like `dataclasses.replace`, without checking and copying the matrices, which can take gigabytes."""
    changed = copy.copy(model)
    for derived in vars(model).keys() - {each.name for each in fields(model)}:
        del vars(changed)[derived]
    vars(changed).update(changes)
    return changed


def with_matrices(model: Model, A: Sparse, B: Sparse) -> Model:
    """Like `altered`, but they are checked. The model takes them over."""
    size = len(model.users)
    model = altered(model, A=square_matrix("A", A, size, copy=False), B=square_matrix("B", B, size, copy=False))
    _check_not_negative("B", model.B.data)
    return model


def _check_not_negative(name: str, values: Floats) -> None:
    if (values < 0).any():
        raise InputError(f"{name} holds {values.min()}; it cannot be negative")


def _has_repeats(users: Sequence[str]) -> bool:
    """Hashes nearly always settle it. Other threads would wait while a set of a million ids grew."""
    hashes = np.sort(np.fromiter((hash(user) for user in users), np.int64, len(users)))
    return bool((hashes[1:] == hashes[:-1]).any()) and len(set(users)) < len(users)


def _in_parts(values: Any, size: int) -> Iterator[Any]:
    return (values[first : first + size] for first in range(0, len(values), size))
