"""Random networks, and random models on them."""

import math
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..data import Follows
from ..errors import InputError
from ..forecasting.long_run import feedback, steady_rates
from ..model.parameters import Model, Sentiment
from ..numerics.arguments import checked
from ..numerics.arrays import with_weights
from ..numerics.spectrum import abscissa

Seed: TypeAlias = int | np.random.Generator | None

_INITIATORS = {
    "assortative": (0.96, 0.3, 0.3, 0.96),
    "dissortative": (0.3, 0.96, 0.96, 0.3),
    "core-periphery": (0.9, 0.5, 0.5, 0.3),
}


@checked
def kronecker_graph(
    shape: Literal["assortative", "dissortative", "core-periphery"], levels: int = 9, *, seed: Seed = None
) -> Follows:
    """One of the paper's stochastic Kronecker networks, on 2**levels users. The same seed gives the same.

    Raises:
        InputError: The shape is none of the three, or there is no level.
    """
    if shape not in _INITIATORS or levels < 1:
        raise InputError(f"give at least one level, and a shape from {', '.join(_INITIATORS)}")
    random = np.random.default_rng(seed)
    initiator = np.array(_INITIATORS[shape])
    # Drop a Poisson number of balls on each cell, with a mean so high that a hit is at least as likely as
    # the edge. Thinning the hit cells then leaves each with exactly its probability, in sparse time.
    likeliest = initiator.max() ** levels
    boost = -math.log1p(-likeliest) / likeliest
    balls = random.poisson(boost * initiator.sum() ** levels)
    follower = np.zeros(balls, np.int64)
    followee = np.zeros(balls, np.int64)
    chance = np.ones(balls)
    for _ in range(levels):
        corner = random.choice(4, balls, p=initiator / initiator.sum())
        follower = 2 * follower + corner // 2
        followee = 2 * followee + corner % 2
        chance *= initiator[corner]
    _, hit = np.unique(follower << levels | followee, return_index=True)
    hit = hit[random.random(len(hit)) < chance[hit] / -np.expm1(-boost * chance[hit])]
    return _follows(2**levels, follower[hit], followee[hit])


@checked
def follower_graph(users: int, followees: float = 10, *, seed: Seed = None) -> Follows:
    """Heavy tails on both sides: Zipf popularity, and a log-normal number of followees.

    `followees` is the mean number of picks; picking an account twice, or oneself, adds no edge. The same seed gives
    the same graph.

    Raises:
        InputError: There is no user, or `followees` is negative.
    """
    if users < 1 or not 0 <= followees < math.inf:
        raise InputError("give at least one user, and a number of followees that is not negative")
    random = np.random.default_rng(seed)
    follower = np.repeat(np.arange(users), random.poisson(followees * random.lognormal(-0.5, 1, users)))
    popularity = np.arange(1, users + 1) ** -0.8
    return _follows(users, follower, random.choice(users, len(follower), p=popularity / popularity.sum()))


@checked
def random_model(
    follows: Follows,
    *,
    rate: float = 1 / 3600,
    opinion_half_life: float = 3600,
    rate_half_life: float = 1200,
    influence: float = 0.5,
    branching: float = 0.5,
    mutual: bool = True,
    sentiment: Sentiment = "gaussian",
    seed: Seed = None,
) -> Model:
    """A model on this graph, with α ~ N(0, 0.3²), σ = 0.2 and μ uniform with mean `rate`.

    B is uniform on the diagonal and, if `mutual`, on the edges, scaled so that ρ(B)/ν = `branching`.
    A is normal with a fifth of its weights negative, scaled so that a user's followees together pull
    `influence` times as hard as the user relaxes. With both below 1, the model is stable.

    `rate` is in messages per second, the half-lives are in seconds, and `sentiment` is as for `fit`. The same
    seed gives the same model.

    Raises:
        InputError: `branching` is not from 0 to below 1, or a half-life is not positive.
    """
    if not 0 <= branching < 1:
        raise InputError(f"branching is {branching}; it must be at least 0 and below 1")
    random = np.random.default_rng(seed)
    users = follows.users
    graph = follows.matrix(users)
    excitable = sparse.eye_array(len(users), format="csr") + graph * float(mutual)
    offspring = with_weights(excitable, random.random(excitable.nnz))
    offspring *= branching / abscissa(offspring)
    mu = random.uniform(0, 2 * rate, len(users))
    weights = with_weights(graph, random.normal(0.84, 1, graph.nnz))
    pull = abs(feedback(weights, steady_rates(offspring, mu))).sum(axis=1) * opinion_half_life / math.log(2)
    return Model(
        users=users,
        alpha=random.normal(0, 0.3, len(users)),
        mu=mu,
        sigma=np.full(len(users), 0.2),
        A=sparse.diags_array(influence / np.where(pull > 0, pull, 1)) @ weights,
        B=offspring * math.log(2) / rate_half_life,
        opinion_half_life=opinion_half_life,
        rate_half_life=rate_half_life,
        sentiment=sentiment,
    )


def _follows(users: int, follower: np.ndarray, followee: np.ndarray) -> Follows:
    names = [f"u{number:0{len(str(users - 1))}d}" for number in range(users)]
    edges = Follows(names, follower, followee).matrix(names).tocoo()
    return Follows(names, edges.row, edges.col)
