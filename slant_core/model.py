"""The parameters of a SLANT model."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from scipy import sparse

from .arrays import Floats, Sparse, finite, positive
from .errors import InputError

Sentiment: TypeAlias = Literal["gaussian", "logistic"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Opinions x = α + A·S and message rates λ = μ + B·K, with all times in seconds.

    `A[u, v]` and `B[u, v]` are the effect of author v on follower u; either may be given dense or sparse.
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
            checked[name] = _matrix(name, getattr(self, name), size)
        for name in ("opinion_half_life", "rate_half_life"):
            checked[name] = positive(name, getattr(self, name))
        for name, values in (("mu", checked["mu"]), ("sigma", checked["sigma"]), ("B", checked["B"].data)):
            if (values < 0).any():
                raise InputError(f"{name} holds {values.min()}; it cannot be negative")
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
        return tuple(sorted({self.opinion_half_life, self.rate_half_life}))

    @cached_property
    def version(self) -> str:
        """A digest of the parameters: equal models have equal versions, wherever they were made."""
        scalars = [self.users, self.opinion_half_life, self.rate_half_life, self.sentiment]
        digest = hashlib.sha256(json.dumps(scalars).encode())
        for array in (self.alpha, self.mu, self.sigma, self.A.data, self.B.data):
            digest.update(array.astype("<f8", copy=False).data)
        for array in (self.A.indptr, self.A.indices, self.B.indptr, self.B.indices):
            digest.update(array.astype("<i8").data)
        return digest.hexdigest()[:12]

    @cached_property
    def _index(self) -> dict[str, int]:
        return {user: place for place, user in enumerate(self.users)}

    def around(self, user: str) -> Self | None:
        """The part of the model that decides this user's present opinion and intensity, if it knows her."""
        if (place := self._index.get(user)) is None:
            return None
        kept = np.unique([place, *self.A[[place]].indices, *self.B[[place]].indices])
        parts = {name: getattr(self, name)[kept] for name in ("alpha", "mu", "sigma")}
        parts |= {name: getattr(self, name)[kept][:, kept] for name in ("A", "B")}
        return replace(self, users=[self.users[i] for i in kept], **parts)

    def expected_sentiment(self, opinion: Floats) -> Floats:
        """The mean sentiment of a message whose author holds this opinion."""
        return np.tanh(opinion / 2) if self.sentiment == "logistic" else opinion

    def sentiment_slope(self, opinion: Floats) -> Floats:
        """The derivative of `expected_sentiment`."""
        if self.sentiment == "logistic":
            return np.asarray((1 - np.tanh(opinion / 2) ** 2) / 2)
        return np.ones_like(opinion)

    def opinion_for(self, sentiment: Floats) -> Floats:
        """The inverse of `expected_sentiment`, kept finite for unanimous votes."""
        if self.sentiment == "logistic":
            return np.asarray(2 * np.arctanh(np.clip(sentiment, -0.999, 0.999)))
        return sentiment


def _matrix(name: str, values: Any, size: int) -> Sparse:
    try:
        matrix = sparse.csr_array(values, dtype=np.float64, copy=True)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix of numbers: {error}") from None
    if matrix.shape != (size, size):
        raise InputError(f"{name} has shape {matrix.shape}; expected {size} × {size}")
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN or infinity")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    # One index type, so that each kernel is compiled once.
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix
