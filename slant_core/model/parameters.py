"""The parameters of a SLANT model."""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Floats, Ints, Sparse, finite, positive, square_matrix
from .adaptive import Adaptive

Sentiment: TypeAlias = Literal["gaussian", "logistic"]

VOTE_LIMIT = 0.999  # keeps the opinion behind unanimous votes finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Opinions x = α + A·S and message rates λ = μ + B·K, with all times in seconds.

    `A[u, v]` and `B[u, v]` are the effect of author v on follower u; either may be given dense or sparse.
    With `adaptive`, forecasts blend these opinions with a baseline that moves with the stream.
    `info` says how the model came to be, and has no effect on any result.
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
        size = len(self.users)
        checked: dict[str, Any] = {"users": [str(user) for user in self.users]}
        if size == 0 or len(set(checked["users"])) < size:
            raise InputError("a model needs at least one user, and each user only once")
        if self.sentiment not in get_args(Sentiment):
            raise InputError(f"sentiment is {self.sentiment!r}; it must be gaussian or logistic")
        for name in ("alpha", "mu", "sigma"):
            checked[name] = finite(name, getattr(self, name), size)
        for name in ("A", "B"):
            checked[name] = square_matrix(name, getattr(self, name), size)
        for name in ("opinion_half_life", "rate_half_life"):
            checked[name] = positive(name, getattr(self, name))
        for name, values in (("mu", checked["mu"]), ("sigma", checked["sigma"]), ("B", checked["B"].data)):
            if (values < 0).any():
                raise InputError(f"{name} holds {values.min()}; it cannot be negative")
        if self.adaptive and (len(self.adaptive.posted) != size or not 0 <= self.adaptive.newcomer_rates[1] < self.nu):
            raise InputError("the adaptive part does not belong to these users and this rate half-life")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Model {self.version}: {len(self.users)} users, {self.A.nnz} influences>"

    @property
    def omega(self) -> float:
        return math.log(2) / self.opinion_half_life

    @property
    def nu(self) -> float:
        return math.log(2) / self.rate_half_life

    @property
    def half_lives(self) -> tuple[float, ...]:
        """The half-lives that a state must keep for this model to be served from it."""
        bank = self.adaptive.half_lives if self.adaptive else ()
        return tuple(sorted({self.opinion_half_life, self.rate_half_life, *bank}))

    @property
    def bounded(self) -> bool:
        """Whether expected sentiments have limits, so that opinions cannot run away."""
        return self.sentiment == "logistic" or self.adaptive is not None

    @cached_property
    def version(self) -> str:
        """A digest of the parameters: equal models have equal versions, wherever they were made."""
        scalars = [self.users, self.opinion_half_life, self.rate_half_life, self.sentiment]
        digest = hashlib.sha256(json.dumps(scalars).encode())
        for array in (self.alpha, self.mu, self.sigma, self.A.data, self.B.data):
            digest.update(array.astype("<f8", copy=False).data)
        for array in (self.A.indptr, self.A.indices, self.B.indptr, self.B.indices):
            digest.update(array.astype("<i8").data)
        if adaptive := self.adaptive:
            digest.update(json.dumps(adaptive.shared()).encode())
            for array in (adaptive.posted, adaptive.graph.indptr, adaptive.graph.indices):
                digest.update(array.astype("<i8").data)
        return digest.hexdigest()[:12]

    @cached_property
    def _index(self) -> dict[str, int]:
        return {user: place for place, user in enumerate(self.users)}

    def around(self, user: str) -> Self | None:
        """The part of the model that decides this user's present opinion and intensity, if it knows her."""
        if (place := self._index.get(user)) is None:
            return None
        graphs = (self.A, self.B, self.adaptive.graph) if self.adaptive else (self.A, self.B)
        return self._restricted(np.unique(np.concatenate([[place], *(graph[[place]].indices for graph in graphs)])))

    def without(self, users: Iterable[str]) -> Self:
        """The model with these users, and every edge that touches them, taken out."""
        gone = set(users)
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
