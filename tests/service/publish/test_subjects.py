"""Subjects, as the publisher serves them."""

import json
from contextlib import closing

import numpy as np
import pytest

from slant_core import fit, forecast, save_model
from slant_core.watching.surprise import ALARMING
from streamer.local.embedded import free_port
from tests.support.crowds import DAY, HOUR, MONDAY, on_topics, scandal
from tests.support.data import real_set
from tests.support.stack import fetch
from tests.support.watching import rounds, surprises

TURN = MONDAY + 3 * DAY
MESSAGES = scandal(on_topics(3.25, users=100, per_day=20), "figs", TURN + 2 * HOUR, -0.8)
KNOWN = MESSAGES.before(TURN)
SUBJECTS = {"subject_field": "subject"}


@pytest.fixture(scope="module")
def model():
    return fit(KNOWN)


def as_json(messages):
    columns = (messages.author.tolist(), messages.time.tolist(), messages.sentiment.tolist(), messages.subjects.lists())
    rows = (
        {"user": messages.users[a], "time": t, "sentiment": s, "subject": on}
        for a, t, s, on in zip(*columns, strict=True)
    )
    return [json.dumps(row).encode() for row in rows]


def deliver(stack, messages):
    stack.produce(as_json(messages))
    stack.consume(**SUBJECTS)


@pytest.mark.slow
@pytest.mark.parametrize(("at_once", "tolerance"), [(1, 1e-9), (25, 0.05)])
def test_rounds_learn_what_a_pass_over_the_file_does(model, at_once, tolerance):
    messages = MESSAGES[: len(KNOWN) + 300]
    *_, (_, _, result) = rounds(model, messages, range(len(KNOWN), len(messages) + 1, at_once), {"1h": HOUR}, HOUR)
    offline = forecast(model, messages, [0, HOUR]).subjects
    assert result.subjects.names == offline.names and offline.offset[0, offline.names.index("figs")] < -0.2
    assert result.subjects.offset == pytest.approx(offline.offset, abs=tolerance)


@pytest.mark.slow
def test_stances_and_subjects_are_served_through_restarts_and_a_scandal_is_a_surprise(slant, stack, model):
    deliver(stack, KNOWN)
    stack.refitter(**SUBJECTS).refit()
    assert stack.models.active_version() == model.version
    stack.publisher().publish()
    worst = {}
    for hour in range(1, 5):
        deliver(stack, MESSAGES.before(TURN + 1.1 * hour * HOUR)[stack.applied() :])
        publisher = stack.publisher(metric_subjects=["figs", "unheard-of"])
        publisher.publish()
        for name in ("figs", "pears"):
            worst[name] = min(worst.get(name, 0), stack.client.subject(name).mood_surprise or 0)
    assert worst["figs"] < -ALARMING < worst["pears"]

    offline = forecast(model, MESSAGES[: stack.applied()], [0, HOUR]).subjects
    figs = offline.names.index("figs")
    served = stack.client.subject("figs")
    assert served.offset == pytest.approx(offline.offset[0, figs], abs=0.08) and served.offset < -0.3
    assert served.forecasts["1h"].crowd.volume == pytest.approx(offline.crowd.volume[1, figs])
    column = int(np.flatnonzero(offline.about == figs)[0])
    stance = json.loads(stack.redis.hget(f"slant:{stack.name}:stances:{offline.stances.users[column]}", "figs"))
    assert stance["opinion"] == pytest.approx(offline.stances.opinion[0, column], abs=0.08)
    assert stack.redis.zcard(f"slant:{stack.name}:subjects") == 5
    samples = [sample for family in publisher.metrics.registry.collect() for sample in family.samples]
    assert {sample.labels["subject"] for sample in samples if "subject" in sample.labels} == {"figs"}


def test_under_the_papers_model_the_publisher_says_that_subjects_are_not_modelled(stack, caplog):
    deliver(stack, KNOWN[:500])
    with pytest.warns(match="no subjects"):
        stack.refitter(kind="paper", **SUBJECTS).refit()
    publisher = stack.publisher()
    for _ in range(2):
        publisher.publish()
    assert caplog.text.count("does not model subjects") == 1 and not stack.redis.exists(stack.keys.subjects)


@pytest.mark.slow
def test_the_offline_commands_know_subjects(slant, model, tmp_path):
    (messages := tmp_path / "messages.jsonl").write_bytes(b"\n".join(as_json(KNOWN)))
    save_model(model, tmp_path / "model")
    slant("model", "export", tmp_path / "model", tmp_path / "tables")
    assert model.version in slant("model", "import", tmp_path / "tables", "-o", tmp_path / "again").out
    command = ["forecast", tmp_path / "again", messages, "--subject-field", "subject"]
    assert "The busiest of 5 subjects" in slant(*command).out
    assert len([record for record in slant(*command, "--json").records if "subject" in record]) == 500
    _, *subjects = slant(*command, "--summary").records
    assert [each["offset"] for each in subjects] == pytest.approx(forecast(model, KNOWN, [0]).subjects.offset[0])

    options = ["--quick", "--horizons", "0s", "--predictions", tmp_path / "predictions.csv"]
    assert (
        "moving average per user and subject" in slant("evaluate", messages, "--subject-field", "subject", *options).out
    )
    assert (
        (tmp_path / "predictions.csv").read_text().startswith("user,time,sentiment,horizon,prediction,low,high,subject")
    )


@pytest.mark.slow
@pytest.mark.long
def test_the_day_that_a_ticker_jumps_is_a_surprise():
    messages, _ = real_set("stocks", subjects=True)
    day = 1411084800  # 2014-09-19
    model = fit(messages.before(day - 7 * DAY))
    times = np.arange(day - 2 * HOUR, day + DAY, HOUR)
    found = [each.get("BABA") for each in surprises(model, messages, times, HOUR)]
    assert max(each.volume_surprise for each in found if each) > ALARMING


@pytest.mark.slow
def test_where_subjects_are_folded_every_lookup_folds_too(slant, stack, model):
    stack.produce(value.replace(b"figs", b"FIGS") for value in as_json(KNOWN))
    stack.consume(fold_subjects=True, **SUBJECTS)
    stack.activate(model)
    with closing(
        stack.publisher(metric_subjects=["Figs"], page_address=("127.0.0.1", port := free_port()))
    ) as publisher:
        publisher.publish()
        assert json.loads(fetch(f"http://127.0.0.1:{port}/subject?id=Figs")[1])["record"]["subject"] == "figs"
    wide = "\N{FULLWIDTH LATIN CAPITAL LETTER F}igs"
    user = KNOWN.users[0]
    assert stack.client.subject(wide).authors > 50
    assert stack.client.get(user, subject=wide) == stack.client.stances(user)["figs"]
    assert stack.client.live(user, subject=wide).intensity > 0
    assert slant("get", "--subject", wide, *stack.redis_flags).records[0]["subject"] == "figs"
    assert publisher.metrics.registry.get_sample_value("slant_subject_offset", {"subject": "figs"}) > 0
