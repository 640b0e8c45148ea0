"""What the adaptive fit judges, it judges on messages that it was not fitted on."""

from dataclasses import replace

import numpy as np
import pytest

from slant_core import fit
from slant_core.fitting.adaptive import training
from slant_core.fitting.adaptive.regression import validated_ridge
from tests.support.crowds import the_fifty
from tests.support.data import community


def test_the_baselines_predictions_do_not_depend_on_their_own_or_later_targets():
    random = np.random.default_rng(0)
    features = random.normal(size=(400, 30))
    targets = features @ random.normal(size=30) + random.normal(size=400)
    cuts = [200, 300]
    honest = validated_ridge(features, targets, cuts, 30)
    assert len(honest.predictions) == 200
    # Too small a change to alter the choice of the penalty.
    nudged = validated_ridge(features, targets + 1e-3 * random.normal(size=400) * (np.arange(400) >= 300), cuts, 30)
    assert (nudged.predictions == honest.predictions).all() and (nudged.weights != honest.weights).any()


def test_pure_noise_is_not_taken_for_signal():
    random = np.random.default_rng(0)
    features = random.normal(size=(300, 100))
    fitted = validated_ridge(features / 10, random.normal(size=300), [120, 200], 1)
    assert np.abs(fitted.weights[1:]).max() < 0.1


def test_no_fold_of_the_network_sees_the_messages_that_judge_it(monkeypatch):
    follows, _, messages = community(days=3, influence=0.9)
    folds, original = [], training.Trainer._fold
    monkeypatch.setattr(training.Trainer, "_fold", lambda *given: folds.append(original(*given)) or folds[-1])
    later = np.arange(len(messages)) >= int(0.7 * len(messages))
    for sentiments in (messages.sentiment, np.where(later, 1 - messages.sentiment, messages.sentiment)):
        fit(replace(messages, sentiment=sentiments), follows, ridge=1, opinion_half_life=3600)
    for one, other in zip(folds[:3], folds[4:7], strict=True):
        assert other.network.model.alpha == pytest.approx(one.network.model.alpha, abs=1e-12)
    assert folds[7].network.model.alpha != pytest.approx(folds[3].network.model.alpha, abs=0.01)


def test_influence_that_is_only_noise_is_not_trusted():
    follows, _, _ = community(users=50)
    messages = the_fifty(0, 12, opinions=np.zeros(50))
    assert not fit(messages, follows, ridge=0.01).A.nnz
