"""The demo's story, with the roles taking turns, so that it is the same in every run."""

import threading
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
import pytest

from slant_core import fit, forecast
from slant_core.watching.surprise import ALARMING
from slant_core.watching.windows import CROWD
from streamer.config.settings import Settings
from streamer.consume.consumer import Consumer
from streamer.kafka.sending import Sender
from streamer.local.community import SCANDAL, SUBJECTS, Community
from streamer.local.demo import HISTORY, prepared
from streamer.local.embedded import embedded
from streamer.local.replay import consume_until
from streamer.publish.publisher import Publisher
from streamer.refit.refitter import Refitter
from tests.support.crowds import joined
from tests.support.data import START

HOUR = 3600
SHIFT = 26
BURST = 62
REFITS = (10, 20, SHIFT + 6, SHIFT + 12, SHIFT + 24)


class Round(NamedTuple):
    hour: float
    model: str
    alarms: int
    surprise: object
    subject_surprises: dict
    scores: dict


@pytest.fixture(scope="module")
def story():
    """A round every half hour. The refits are forced, so that each one lands."""
    community = Community(START)
    stop = threading.Event()
    rounds = []
    with ExitStack() as stack:
        servers = stack.enter_context(embedded(Settings(kafka_option={"fetch.wait.max.ms": "5"}, stale_after=86400)))
        settings = prepared(servers, community)
        sender = stack.enter_context(closing(Sender(settings)))
        consumer, publisher, refitter = (
            stack.enter_context(closing(role(settings, stop))) for role in (Consumer, Publisher, Refitter)
        )

        def live(seconds):
            messages = community.advance(seconds)
            due = consumer.applied + len(messages)
            sender.send(messages)
            consume_until(consumer, due)
            consumer.report()

        live(HISTORY)
        refitter.refit()
        for hour in np.arange(0, BURST + 2, 0.5):
            if hour in REFITS:
                refitter.refit(force=True)
            if hour == SHIFT:
                community.shift()
            if hour == BURST:
                community.burst()
            live(HOUR / 2)
            model = publisher.publish().model
            of_subjects = dict(publisher.watcher.latest)
            of_crowd = of_subjects.pop(CROWD, None)
            found = (publisher.watcher.watcher.board.detector.alarms, of_crowd, of_subjects, publisher.watcher.scores())
            rounds.append(Round(hour, model, *found))
    return rounds


def between(story, first, last):
    return [each for each in story if first <= each.hour < last]


def surprises(rounds):
    return [each.surprise for each in rounds if each.surprise]


@pytest.mark.slow
def test_an_ordinary_night_is_no_surprise(story):
    windows = surprises(between(story, 0, SHIFT))
    volumes = [each.volume for each in windows]
    assert len(windows) > SHIFT and max(volumes) > 4 * min(volumes)
    assert max(abs(each.volume_surprise) for each in windows) < ALARMING
    assert max(abs(each.mood_surprise) for each in windows) < ALARMING


@pytest.mark.slow
def test_refits_in_calm_raise_no_drift_alarm_and_the_shift_does(story):
    calm = between(story, 0, SHIFT)
    assert len({each.model for each in calm}) == 3
    assert (calm[-1].alarms, story[-1].alarms) == (0, 1)


@pytest.mark.slow
def test_the_shift_is_a_surprise_of_mood_and_the_burst_one_of_volume(story):
    shifted = surprises(between(story, SHIFT, SHIFT + 2))
    assert min(each.mood_surprise for each in shifted) < -ALARMING
    assert max(abs(each.volume_surprise) for each in shifted) < ALARMING
    assert max(each.volume_surprise for each in surprises(between(story, BURST, BURST + 2))) > ALARMING


@pytest.mark.slow
def test_only_the_subject_of_the_scandal_is_unusual(story):
    def unusual(rounds):
        return {
            subject
            for each in rounds
            for subject, window in each.subject_surprises.items()
            if max(abs(window.volume_surprise), abs(window.mood_surprise or 0)) > ALARMING
        }

    assert unusual(between(story, 0, SHIFT)) == set()
    assert unusual(between(story, SHIFT, SHIFT + 2)) == {SCANDAL}


@pytest.mark.slow
def test_skill_is_above_zero_after_the_shift(story):
    assert min(each.scores["6h"].skill for each in between(story, SHIFT + 24, BURST)) > 0


def test_newcomers_keep_arriving_and_the_scandal_hits_one_subject():
    community = Community(START)
    community.advance(12 * HOUR)
    before = community.advance(6 * HOUR)
    community.shift()
    after = community.advance(6 * HOUR)
    assert len(set(after.users) - set(before.users) - set(community.follows.users)) > 3

    def mood(messages, subject):
        return messages.sentiment[[about == [subject] for about in messages.subjects.lists()]].mean()

    moves = {subject: mood(after, subject) - mood(before, subject) for subject in SUBJECTS}
    assert moves.pop(SCANDAL) < -0.6 and max(map(abs, moves.values())) < 0.15


@pytest.mark.slow
def test_a_model_of_one_calm_day_does_not_expect_the_old_mood_back_at_once():
    community = Community(1.7e9 + 14 * HOUR)
    calm = community.advance(140 * HOUR)
    broke = community.time
    community.shift()
    messages = joined(calm, community.advance(6 * HOUR))
    model = fit(calm[len(calm.before(broke - 24 * HOUR)) :])
    for now in broke + HOUR * np.array([1, 2, 4]):
        observed = messages.before(now + HOUR).sentiment[len(messages.before(now)) :].mean()
        assert observed < -0.1
        assert forecast(model, messages, [0], at=now).crowd.mood[0] < observed + 0.08
