"""What must not matter does not, and awkward data gives finite results or a clear error."""

import numpy as np
import pytest
from scipy import sparse

from slant_core import Follows, InputError, Messages, Model, fit, forecast, simulate, stability
from slant_core.history.record import DEFAULT_HALF_LIVES
from tests.support import reference
from tests.support.data import community

KINDS = ["adaptive", "paper"]
HORIZONS = np.array([0, 3600, 86400])


def outcome(rows, follows, kind, unit=1.0, rename=lambda user: user):
    """Fitted and forecast opinions and intensities, by original user, with time in this unit."""
    users, times, scores = zip(*rows, strict=True)
    messages = Messages.of(map(rename, users), np.array(times) / unit, scores)
    graph = Follows(list(map(rename, follows.users)), follows.follower, follows.followee)
    model = fit(messages, graph, kind=kind, half_lives=np.array(DEFAULT_HALF_LIVES) / unit)
    result = forecast(model, messages, HORIZONS / unit)
    order = [result.users.index(rename(user)) for user in follows.users]
    return np.stack([result.opinion, result.intensity * 3600 / unit])[:, :, order]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_clock_unit_labels_and_order_do_not_matter(seed, kind):
    follows, _, messages = community(users=12, seed=seed)
    rows = [(user, time // 600 * 600, score) for user, time, score in reference.rows_of(messages)]  # many ties
    original = outcome(rows, follows, kind)
    same = pytest.approx(original, abs=1e-4)
    assert outcome([(user, time - 1.7e9, score) for user, time, score in rows], follows, kind) == same
    in_minutes = outcome(rows, follows, kind, unit=60.0)
    assert in_minutes[0] == pytest.approx(original[0], abs=1e-4)
    # Adaptive rates have a clock, whose hours and days are so many seconds.
    assert in_minutes[1] == pytest.approx(original[1], abs=1e-4, rel=0.003 if kind == "adaptive" else 0)
    assert outcome(rows, follows, kind, rename=lambda user: str(99 - int(user[1:]))) == same
    shuffled = [rows[index] for index in np.random.default_rng(seed).permutation(len(rows))]
    assert (outcome(shuffled, follows, kind) == original).all()


TIMES = 1.7e9 + 600 * np.arange(60)
AWKWARD = {
    "users with no messages or no followees": (Messages.of("ab" * 30, TIMES, np.sin(TIMES)), {}),
    "a single message": (Messages.of("a", [5], [0.5]), {"start": 0, "end": 10}),
    "all-equal timestamps": (Messages.of("ab" * 30, [5] * 60, np.sin(TIMES)), {"start": 0, "end": 10}),
    "one large tie at the end": (Messages.of("ab" * 30, np.minimum(TIMES, TIMES[20]), np.sin(TIMES)), {}),
    "two messages": (Messages.of("ab", [0, 1e-6], [1, -1]), {}),
    "constant sentiment": (Messages.of("ab" * 30, TIMES, [0.5] * 60), {}),
    "zero sentiment": (Messages.of("ab" * 30, TIMES, [0] * 60), {}),
    "separable votes": (Messages.of("ba" * 30, TIMES, [1, 1, -1, -1] * 15), {"sentiment": "logistic", "ridge": 1e-9}),
    "unanimous votes": (Messages.of("ab" * 30, TIMES, [1] * 60), {"sentiment": "logistic"}),
    "years between messages": (Messages.of("ab" * 30, np.arange(60) * 3e7, np.sin(TIMES)), {}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_gives_finite_results(name, kind):
    messages, options = AWKWARD[name]
    model = fit(messages, Follows.of(["a", "lurker", "a"], ["b", "a", "mute"]), kind=kind, **options)
    result = forecast(model, messages, HORIZONS)
    assert model.info["unconverged_users"] == 0 and result.diverged_at is None
    assert np.isfinite([result.opinion, result.intensity]).all() and result.opinion.shape == (3, 4)
    assert np.isfinite(simulate(model, 0.001, seed=0, start=messages).sentiment).all()


@pytest.mark.parametrize(
    ("messages", "options", "cause"),
    [
        (Messages.of([], [], []), {}, "no messages"),
        (Messages.of("a", [5], [1]), {}, "rates need a span of time"),
        (Messages.of("ab", [5, 5], [1, 1]), {}, "rates need a span of time"),
        (Messages.of("ab", [1, 2], [1, 0]), {"sentiment": "logistic"}, "votes of -1 and 1"),
        (Messages.of("ab", [1, 2], [1, 0]), {"ridge": 0}, "ridge is 0"),
        (Messages.of("ab", [1, 2], [1, 0]), {"intensity": "often"}, "one of poisson, self, hawkes"),
        (Messages.of("ab", [1, 2], [1, 0]), {"start": 3, "end": 4}, "no messages from"),
    ],
)
def test_what_cannot_be_fitted_says_why(messages, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(messages, **options)


@pytest.mark.slow
def test_an_author_with_a_million_followers():
    size = 1_000_001
    users = [f"{number:07d}" for number in range(size)]
    follows = Follows(users, np.arange(1, size), np.zeros(size - 1, int))
    messages = Messages.from_codes(users, [0, 1] * 30, TIMES, np.repeat(np.sin(TIMES[:30]), 2))
    fitted = fit(messages, follows, kind="paper", opinion_half_life=300, rate_half_life=300, ridge=0.01)
    assert fitted.A.nnz == 1 and fitted.A[1, 0] > 1

    zeros = np.zeros(size)
    parameters = {"alpha": zeros, "mu": np.eye(1, size)[0] / 600, "sigma": zeros, "B": sparse.csr_array((size, size))}
    model = Model(users=users, A=follows.matrix(users), **parameters, opinion_half_life=600, rate_half_life=600)
    now, later = forecast(model, messages, [0, 600]).opinion[:, -1]
    assert stability(model).stable and later == pytest.approx(now / 2, abs=1e-6) and now != 0
