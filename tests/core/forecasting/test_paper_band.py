"""The paper's band widens with the horizon, by what followees may yet say."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from slant_core import Messages, Model, forecast

HALF_LIFE = 3600
OMEGA = math.log(2) / HALF_LIFE
RATE = 40 / 3600
WEIGHT = 0.1
SIGMA = np.array([0.1, 0.4])
SPEAKERS_OPINION = 0.2


@pytest.mark.parametrize("horizon", [900, 3600, 86400])
def test_the_band_holds_nine_in_ten_messages_of_one_who_hears_a_busy_speaker(horizon):
    model = Model(
        users=["listener", "speaker"],
        alpha=[-0.2, SPEAKERS_OPINION],
        mu=[RATE, RATE],
        sigma=SIGMA,
        A=np.array([[0, WEIGHT], [0, 0]]),
        B=np.zeros((2, 2)),
        opinion_half_life=HALF_LIFE,
        rate_half_life=HALF_LIFE,
    )
    result = forecast(model, Messages.of(["listener"], [0], [0]), [horizon])
    low = result.low[0, 0]
    high = result.high[0, 0]

    # Campbell's theorem gives the variance of a sum over Poisson times.
    heard = RATE * WEIGHT**2 * (SIGMA[1] ** 2 + SPEAKERS_OPINION**2) * -math.expm1(-2 * OMEGA * horizon) / (2 * OMEGA)
    assert high - low == pytest.approx(2 * norm.ppf(0.95) * math.sqrt(SIGMA[0] ** 2 + heard), rel=1e-6)

    random = np.random.default_rng(0)
    said = []
    for count in random.poisson(RATE * horizon, 4000):
        ages = random.uniform(0, horizon, count)
        opinion = -0.2 + WEIGHT * np.exp(-OMEGA * ages) @ random.normal(SPEAKERS_OPINION, SIGMA[1], count)
        said.append(random.normal(opinion, SIGMA[0]))
    assert np.mean([low <= each <= high for each in said]) == pytest.approx(0.9, abs=0.02)
    assert np.mean(np.greater(said, 0)) == pytest.approx(result.p_positive[0, 0], abs=0.03)
