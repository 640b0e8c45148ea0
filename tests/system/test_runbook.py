"""The runbook's remedies, as the operator types them. Those that are not here are run by:

SlantRoleMissing, SlantLagGrowing   test_chaos.py, test_end_to_end.py
SlantForecastsStale                 test_history.py, service/publish/test_publisher.py
SlantRoleWaiting                    test_faults.py, test_security.py
SlantRejectingMessages              service/admin/test_dead_letters.py
SlantDrift                          service/publish/test_drift.py, service/admin/test_rebuild.py
SlantVolumeOff                      service/consume/test_repeats.py
SlantModelOld                       service/refit/test_safe_refits.py
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import reference
from tests.support.data import community, write_follows

FOLLOWS, MODEL, MESSAGES = community()
ROWS = reference.rows_of(MESSAGES)
END = MESSAGES.time[-1]
RUNAWAY = replace(MODEL, A=abs(MODEL.A) * 50, B=MODEL.B * 5)


@pytest.fixture
def fed(stack):
    stack.send(ROWS)
    stack.consume()
    return stack


@pytest.fixture
def refit(slant, stack):
    places = ["--archive", stack.folder / "slant-archive", *stack.redis_flags, *stack.kafka_flags]
    return lambda *flags, code=0: slant("refit", "--once", "--force", *flags, *places, code=code)


def gauge(publisher, name, **labels):
    publisher.publish()
    return publisher.metrics.registry.get_sample_value(name, labels)


def test_forecasts_old_a_rollback_ends_a_runaway(slant, fed):
    publisher = fed.publisher()
    fed.activate(MODEL)
    fed.activate(RUNAWAY)
    assert publisher.publish().diverged
    slant("model", "rollback", *fed.redis_flags)
    assert not publisher.publish().diverged


def test_drift_persists_a_window_after_the_change_fits_the_new_opinions(fed, refit):
    later = [(f"u{n % 20:02}", END + 60 * n, 1.0 if n % 2 else -1.0) for n in range(1, 420)]
    fed.send(later)
    fed.consume()

    def error(*flags):
        refit("--kind", "paper", *flags)
        fed.publisher().publish()
        return np.mean([(fed.client.get(user).forecasts["24h"].opinion - score) ** 2 for user, _, score in later[:20]])

    assert error("--window", "6h") < error() / 10


@pytest.mark.slow
def test_worse_than_average_evaluate_reads_an_archive_file(slant, fed):
    fed.archive()
    (file,) = (fed.folder / "slant-archive" / fed.name).glob("0*.parquet")
    assert "moving average" in slant("evaluate", file, "--quick").out


def test_unknown_authors_are_known_after_a_refit(fed, refit):
    def newcomers_post(start):
        fed.send([(f"new{n % 20}", start + n, 0.1) for n in range(1, 201)])
        fed.consume()

    refit()
    publisher = fed.publisher()
    publisher.publish()
    newcomers_post(END)
    assert gauge(publisher, "slant_unknown_author_ratio") == 1
    refit()
    newcomers_post(END + 200)
    assert gauge(publisher, "slant_unknown_author_ratio") == 0.5


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--kind", "paper", "--ridge", "1e4"], ["--kind", "adaptive"]], ids=" ".join)
def test_nearly_unstable_roll_back_fit_otherwise_and_unpin(slant, fed, refit, flags):
    publisher = fed.publisher()
    unstable = replace(MODEL, A=abs(MODEL.A) * 50)
    fed.activate(MODEL)
    fed.activate(unstable)
    assert gauge(publisher, "slant_model_stability_margin", part="opinion") < 0.02
    assert "opinions diverge" in slant("model", "inspect", unstable.version, *fed.redis_flags).out
    slant("model", "rollback", *fed.redis_flags)
    slant("model", "unpin", *fed.redis_flags)
    version = refit("--follows", write_follows(fed.folder / "follows.csv", FOLLOWS), *flags).out.strip()
    assert publisher.publish().model == version != MODEL.version
    assert gauge(publisher, "slant_model_stability_margin", part="opinion") > 0.02


def test_refits_failing_the_cause_is_named_and_mending_it_ends_them(fed, refit):
    graph = fed.folder / "follows.csv"
    graph.write_text("follower,followee\nu01,\n")
    assert "follows.csv" in refit("--follows", graph, code=2).err
    write_follows(graph, FOLLOWS)
    assert "logistic" in refit("--follows", graph, "--sentiment", "logistic", code=2).err
    assert refit("--follows", graph).out.strip() == fed.models.active_version()


def test_one_author_dominates_busiest_names_her_and_forget_ends_it(slant, fed):
    publisher = fed.publisher()
    assert gauge(publisher, "slant_busiest_author_ratio") < 0.3
    fed.send([("spam", END + n, 1.0) for n in range(500)])
    fed.consume()
    share = gauge(publisher, "slant_busiest_author_ratio")
    assert share > 0.9
    assert slant("busiest", "--json", *fed.redis_flags).records[0] == {"user": "spam", "share": pytest.approx(share)}
    slant("forget", "spam", "--archive", fed.folder / "slant-archive", *fed.redis_flags)
    fed.send([("spam", END + n, 1.0) for n in range(500, 1000)])
    fed.consume()
    assert gauge(publisher, "slant_busiest_author_ratio") < 0.3
