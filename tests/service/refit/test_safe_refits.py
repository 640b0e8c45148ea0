from dataclasses import replace

import numpy as np
import pytest

from slant_core import State, fit
from slant_core.evaluation.losses import Trial
from slant_core.numerics.arrays import silent
from streamer.archive.messages import Archive
from streamer.refit import refitter
from streamer.refit.refitter import KeptError
from tests.support import reference
from tests.support.data import community

FOLLOWS, MODEL, MESSAGES = community(days=4)
ROWS = reference.rows_of(MESSAGES)


def shifted(amount):
    return replace(MODEL, alpha=MODEL.alpha + amount)


def test_the_losses_equal_direct_sums():
    messages, first = MESSAGES[:300], 250
    rows, place = reference.rows_of(messages), {user: row for row, user in enumerate(MODEL.users)}
    then = [np.array(reference.present(MODEL, rows, time, True))[:, place[user]] for user, time, _ in rows[first:]]
    opinions, rates = np.transpose(then)
    moments = np.linspace(messages.time[first - 1], messages.time[-1], 2000)
    integral = np.trapezoid([reference.present(MODEL, rows, moment)[1].sum() for moment in moments], moments)
    background = 0.01 * len(messages) / len(MODEL.users) / np.ptp(messages.time)
    models = [MODEL, shifted(1)]
    trial = Trial(models, State.empty(messages.users, MODEL.half_lives), messages, first, np.ones(len(messages)))
    loss, _ = trial.run([], silent)[0]
    assert loss.mse == pytest.approx(np.mean((opinions - messages.sentiment[first:]) ** 2))
    assert loss.timing == pytest.approx((integral - np.log(rates + background).sum()) / 50, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [({"alpha": MODEL.alpha + 0.3}, "worse on sentiments"), ({"mu": 10 * MODEL.mu}, "worse on rates")],
)
def test_a_bad_candidate_is_refused_and_the_decision_is_listed(slant, stack, monkeypatch, spoil, reason):
    stack.send(ROWS)
    stack.activate(MODEL)
    bad = replace(MODEL, **spoil, info={"stable": True})
    monkeypatch.setattr(refitter, "fit", lambda *_, **__: bad)
    result = slant("refit", "--once", "--archive", stack.folder, *stack.redis_flags, *stack.kafka_flags)
    assert result.out.strip() == stack.models.active_version() == MODEL.version and reason in result.err
    entry = slant("model", "list", "--json", *stack.redis_flags).records[0]
    decision = entry["decision"]
    assert (entry["version"], decision["activated"], decision["against"]) == (bad.version, False, MODEL.version)
    assert decision["mse"] > decision["active_mse"] or decision["timing_loss"] > decision["active_timing_loss"]
    table = slant("model", "list", *stack.redis_flags).out
    assert f"refused, {reason}" in table and f"MSE {decision['mse']:.4g} against {decision['active_mse']:.4g}" in table


def test_a_better_candidate_is_activated_and_neither_was_fitted_on_what_judged_them(stack):
    stack.send(ROWS[:60])
    old = stack.refitter().refit()
    stack.send(ROWS[60:])
    new = stack.refitter().refit()
    decision = stack.models.entry(new.version).decision
    assert (stack.models.active_version(), decision.against) == (new.version, old.version)
    assert decision.mse < decision.active_mse and decision.messages == len(ROWS) // 5
    assert new.version == fit(MESSAGES[: -decision.messages]).version


def test_without_new_messages_nothing_is_fitted(stack):
    stack.send(ROWS)
    stack.refitter().refit()
    with pytest.raises(KeptError, match="too few to judge"):
        stack.refitter(kind="paper").refit()
    assert len(stack.models.entries()) == 1


def test_a_young_model_is_refitted_once_the_messages_have_doubled(stack):
    role, publisher = stack.refitter(refit_cooldown=1e-9), stack.publisher()
    for first, stop, models in ((0, 100, 1), (100, 180, 1), (180, 1000, 2)):
        stack.send(ROWS[first:stop])
        stack.consume()
        publisher.publish()
        role.step()
        assert len(stack.models.entries()) == models
    assert stack.models.entries()[0].decision.trigger == "growth"


@pytest.mark.slow
def test_a_rollback_lasts_until_it_is_unpinned(slant, stack):
    stack.send(ROWS)
    assert "keeps no model" in slant("model", "rollback", *stack.redis_flags, code=2).err
    for amount in (1, 2, 3):
        stack.activate(shifted(amount))
    for amount in (2, 1):
        assert slant("model", "rollback", *stack.redis_flags).out.strip() == shifted(amount).version
    slant("model", "rollback", *stack.redis_flags, code=2)
    role = stack.refitter(refit_every=1e-9)
    role.step()
    assert stack.publisher().publish().model == shifted(1).version and role.archived == len(ROWS)
    assert "pinned" in slant("model", "list", *stack.redis_flags).out
    assert role.metrics.registry.get_sample_value("slant_model_pinned") == 1
    slant("model", "unpin", *stack.redis_flags)
    role.step()
    assert stack.models.active().adaptive
    assert slant("model", "rollback", *stack.redis_flags).out.strip() == shifted(1).version


def test_a_fit_in_progress_does_not_undo_a_rollback(slant, stack, monkeypatch):
    stack.send(ROWS)
    for amount in (1, 2):
        stack.activate(shifted(amount))
    monkeypatch.setattr(
        refitter, "fit", lambda *given, **options: stack.models.roll_back(MODEL.half_lives) and fit(*given, **options)
    )
    with pytest.raises(KeptError):
        stack.refitter().refit()
    assert stack.models.active_version() == shifted(1).version


def test_pruning_keeps_the_model_to_roll_back_to(stack):
    for amount in (1, 2):
        stack.activate(shifted(amount))
    for amount in (3, 4, 5):
        stack.models.save(shifted(amount))
    stack.models.prune(3)
    assert [entry.version for entry in stack.models.entries()] == [shifted(amount).version for amount in (5, 2, 1)]
    assert len(list(stack.redis.scan_iter(stack.keys.model("*")))) == 3


@pytest.mark.slow
def test_old_archive_files_are_pruned_and_a_rebuild_says_what_it_lacks(slant, stack):
    role, archive = stack.refitter(keep_archive=1.5 * 86400), Archive(stack.folder / "slant-archive" / stack.name)
    days = [
        reference.rows_of(part)
        for part in (MESSAGES[(MESSAGES.time - MESSAGES.time[0]) // 86400 == n] for n in range(4))
    ]
    for rows in days:
        stack.send(rows)
        role.refit(force=True)
    assert [int(path.stem) for path in archive.files()] == [3, 4]
    stack.consume()
    rebuild = ["rebuild", "--archive", archive.folder.path.parent, *stack.redis_flags, *stack.kafka_flags]
    assert "--skip-expired" in slant(*rebuild, code=1).err
    assert "2 files were pruned" in slant(*rebuild, "--skip-expired").err
    stack.assert_state_is(days[2] + days[3])
    archive.files()[0].unlink()
    assert "is missing" in slant(*rebuild, "--skip-expired", code=1).err
