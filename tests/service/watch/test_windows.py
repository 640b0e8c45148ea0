"""The watcher gets real messages, and counts them in their own time."""

import math
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from slant_core import Messages, State, fit, forecast
from slant_core.history.record import COUNT
from slant_core.history.state import advanced
from slant_core.watching.arrivals import Arrivals
from slant_core.watching.offline import watch
from slant_core.watching.surprise import ALARMING
from slant_core.watching.windows import CROWD
from streamer.admin.population import expire
from streamer.store.state.message_feed import MOST_PER_WRITE, PAGES
from streamer.store.state.window_totals import WINDOWS_KEPT, exact_totals
from streamer.watch.sampling import Feeds, arrivals_of
from tests.support import reference
from tests.support.crowds import DAY, HOUR, MONDAY, TOPICS, joined, on_topics, scandal, the_fifty
from tests.support.publishing import checkpoint_of
from tests.support.watching import surprises, watcher_of

TURN = MONDAY + 3 * DAY
MESSAGES = scandal(on_topics(3.5, users=100, per_day=60), "figs", TURN + 6 * HOUR, -0.6)
KNOWN = MESSAGES.before(TURN - 60)
LATER = MESSAGES[len(KNOWN) :]
NAMES = list(TOPICS)
SUBJECTS = {"subject_field": "about"}


@pytest.fixture(scope="module")
def model():
    return fit(KNOWN)


def rows_of(messages):
    lists = messages.subjects.lists() if messages.subjects else [[]] * len(messages)
    return [(*row, about) for row, about in zip(reference.rows_of(messages), lists, strict=True)]


def deliver(stack, messages, partition=None, **settings):
    stack.send_about(rows_of(messages), partition)
    stack.consume(**SUBJECTS, **settings)


def counted_directly(messages, length=HOUR):
    """The number and the sum, by the window's start and the subject."""
    totals = defaultdict(lambda: np.zeros(2))
    for _, time, sentiment, about in rows_of(messages):
        for name in (CROWD, *about):
            totals[time // length * length, name] += (1, sentiment)
    return totals


def stored_totals(stack, start, names=NAMES, length=HOUR):
    return exact_totals(stack.namespace, stack.namespace.layout(), length, start, names)


def assert_totals_are(stack, messages, starts, names=NAMES):
    expected = counted_directly(messages)
    for start in starts:
        wanted = [expected[start, name] for name in (CROWD, *names)]
        assert stored_totals(stack, start, names) == pytest.approx(np.array(wanted), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_totals_are_exact_whatever_the_batches_the_order_and_the_restarts(stack, seed):
    random = np.random.default_rng(seed)
    messages = MESSAGES[MESSAGES.time > TURN - DAY]
    crowded = [f"tag{number}" for number in random.integers(400, size=len(messages))]
    about = [[*some, tag] for some, tag in zip(messages.subjects.lists(), crowded, strict=True)]
    messages = Messages.of([messages.users[a] for a in messages.author], messages.time, messages.sentiment, about)
    rows = rows_of(messages)
    for part in np.array_split(random.permutation(len(rows)), 3):
        stack.send_about([rows[place] for place in part], random.choice([None, 0, 1]))
        stack.consume(**SUBJECTS, batch_size=int(random.choice([97, 1500, 50_000])))
    assert_totals_are(stack, messages, np.arange(TURN - DAY, TURN + 13 * HOUR, HOUR), [*NAMES, *sorted(set(crowded))])


def test_totals_that_are_not_whole_are_not_given(stack):
    deliver(stack, LATER.before(TURN + 1.5 * HOUR))
    assert stored_totals(stack, TURN, length=HOUR / 2) is None
    stack.redis.delete(stack.keys.feed(1))
    deliver(stack, LATER[LATER.time >= TURN + 1.5 * HOUR].before(TURN + 3 * HOUR))
    assert stored_totals(stack, TURN + HOUR) is None
    assert_totals_are(stack, LATER, [TURN + 2 * HOUR])
    deliver(stack, far := Messages.of(["al"] * 4, [TURN + (2 + WINDOWS_KEPT) * HOUR] * 4, [1.0] * 4))
    assert stored_totals(stack, TURN + 2 * HOUR) is None
    assert_totals_are(stack, far, far.time[:1])


@pytest.mark.parametrize("erasure", ["forget", "expire"])
def test_an_erasure_keeps_the_totals_of_the_windows_after_the_user_s_last_message(slant, stack, erasure):
    tags = [[f"own-subject-{number}-{each}" for each in range(60)] for number in range(3)]
    deliver(stack, Messages.of(["a-loner"] * 3, [TURN - WINDOWS_KEPT * HOUR + 2.5 * HOUR] * 3, [1.0] * 3, tags), 0)
    deliver(stack, Messages.of(["a-loner"], [TURN + 0.1 * HOUR], [1.0], ["own-subject"]), 0)
    deliver(stack, first := LATER[LATER.time >= TURN + HOUR].before(TURN + 2.5 * HOUR))
    if erasure == "forget":
        slant("forget", "a-loner", *stack.redis_flags)
    else:
        assert expire(stack.namespace, 2 * HOUR) == 1
    assert not any(word in repr(stack.redis.hgetall(stack.keys.feed(0))) for word in ("a-loner", "own-subject"))
    deliver(stack, LATER[LATER.time > first.time[-1]].before(TURN + 3 * HOUR))
    assert stored_totals(stack, TURN) is None
    assert_totals_are(stack, LATER, [TURN + HOUR, TURN + 2 * HOUR])


@pytest.mark.slow
@pytest.mark.parametrize(("portions", "tolerance"), [(2, 0.06), (6, 0.04)])
def test_a_file_and_the_service_give_the_same_windows_and_learn_alike(stack, model, portions, tolerance):
    """A new publisher for each round, and rounds of up to six hours. In those, some writes are sampled."""
    times = np.arange(KNOWN.time[-1], LATER.time[-1] + 600, 600)
    offline = {}
    for observed, _ in watch(watcher_of(model, window=HOUR), MESSAGES, times):
        offline |= {each[CROWD].start: each for each in observed.windows}
    stack.activate(model)
    deliver(stack, KNOWN)
    stack.publisher().publish()
    served = {}
    for number, rows in enumerate(np.array_split(np.arange(len(LATER)), portions)):
        deliver(stack, LATER[rows], partition=number % 4)
        with closing(stack.publisher(stale_after=HOUR)) as publisher:
            publisher.publish()
            served |= {each[CROWD].start: each for each in publisher.watcher.windows}
    expected = counted_directly(LATER)
    for start in np.arange(TURN, TURN + 11 * HOUR, HOUR):
        for name in (CROWD, *NAMES):
            assert served[start][name].volume == offline[start][name].volume == expected[start, name][0]
            assert served[start][name].mood == pytest.approx(offline[start][name].mood, abs=1e-9)
    assert served[TURN + 6 * HOUR]["figs"].mood_surprise < -ALARMING
    exact = forecast(model, MESSAGES, [0]).subjects
    assert [stack.client.subject(name).offset for name in exact.names] == pytest.approx(exact.offset[0], abs=tolerance)


def test_a_backfill_is_no_burst_and_is_not_learnt_from(stack):
    calm = the_fifty(0, 50)
    before = calm.before(MONDAY + 48 * HOUR)
    stack.activate(fit(before))
    deliver(stack, before)
    with closing(stack.publisher()) as publisher:
        publisher.publish()
        old = the_fifty(10, 1, seed=1, rate=30)
        deliver(stack, joined(calm[len(before) :], replace(old, sentiment=old.sentiment + 0.5)))
        publisher.publish()
    value = publisher.metrics.registry.get_sample_value
    assert value("slant_crowd_volume", {"kind": "observed"}) == 50
    assert -ALARMING < value("slant_crowd_surprise", {"measure": "volume"}) < 1  # it does raise the long-run level
    assert publisher.watcher.watcher.online.general.time > MONDAY + 49 * HOUR
    assert checkpoint_of(stack).board.present.errors.total(1)[0] == 100


def test_a_late_message_counts_in_its_own_window(model):
    (first, again) = surprises(model, KNOWN, [TURN - 3 * HOUR, TURN - 2 * HOUR, TURN - 2 * HOUR + 1], HOUR)
    assert first[CROWD].volume == again[CROWD].volume
    watcher = watcher_of(model, window=HOUR)
    *_, _ = watch(watcher, KNOWN, [TURN - 3 * HOUR, TURN - 2 * HOUR])
    state = watcher.board.seen
    late = Messages.of([KNOWN.users[0]], [TURN - 2.5 * HOUR], [0.0]).among(state.users)
    (judged,) = watcher.observe(advanced(state, late, state.time), Arrivals.of_all(late)).windows
    assert judged[CROWD].volume == first[CROWD].volume + 1 and watcher.board.windows[-1].sums[0, 0] == 0


def test_a_second_message_with_the_same_timestamp_is_scored_and_learnt_from(stack):
    calm = the_fifty(0, 48)
    stack.activate(fit(calm))
    deliver(stack, calm)
    with closing(stack.publisher()) as publisher:
        publisher.publish()
        variances = set()
        for _ in range(2):
            deliver(stack, Messages.of(["u07"], [MONDAY + 49 * HOUR], [0.9]))
            publisher.publish()
            variances.add(float(checkpoint_of(stack).learnt.variance[0]))
    assert publisher.metrics.registry.get_sample_value("slant_forecast_scored_messages_total", {"horizon": "1h"}) == 2
    assert len(variances) == 2


def test_the_feed_is_bounded_and_beyond_its_rate_holds_a_fair_sample(stack):
    count = 60 * MOST_PER_WRITE
    stack.send(((f"u{number % 2}", MONDAY + number, float(number % 2)) for number in range(count)), 0)
    stack.consume(batch_size=1500)
    assert stack.redis.hlen(stack.keys.feed(0)) < 512 + PAGES + WINDOWS_KEPT + 3
    progress = [SimpleNamespace(offset=count), None, None, None]
    arrived = Feeds(stack.namespace, stack.namespace.layout()).take(progress)
    first = arrived[0].entries[0].first

    def sample(watched):
        return arrivals_of(
            arrived, {0: watched}, ["u0", "u1"], lambda users: np.array([int(user[1]) for user in users])
        )

    assert first > 0 and sample(0).has_gap and not sample(first).has_gap
    messages, weights, _ = sample(first)
    assert len(messages) < count - first == pytest.approx(weights.sum())
    assert (messages.sentiment == messages.author).all()
    assert np.average(messages.sentiment, weights=weights) == pytest.approx(0.5, abs=0.01)
    assert math.isclose(np.average(messages.time - MONDAY, weights=weights), (first + count) / 2, rel_tol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("erasure", ["forget", "expire"])
def test_an_erasure_reaches_the_feed_and_the_checkpoint_and_windows_go_on(slant, stack, model, erasure):
    def traces():
        keys = [*stack.redis.scan_iter(f"{stack.keys.learnt}*"), *stack.redis.scan_iter("*:feed")]
        hashes = [key for key in keys if stack.redis.type(key) == b"hash"]
        contents = [*(repr(stack.redis.hgetall(key)) for key in hashes), *map(repr, stack.redis.mget(keys))]
        return {word for word in ("a-loner", "own-subject") for content in contents if word in content}

    stack.activate(model)
    deliver(stack, KNOWN)
    with closing(stack.publisher(stale_after=HOUR)) as publisher:
        publisher.publish()
        deliver(stack, Messages.of(["a-loner"] * 9, KNOWN.time[-1] + np.arange(1, 10), [1.0] * 9, ["own-subject"] * 9))
        deliver(stack, first := LATER.before(TURN + 6.5 * HOUR))
        publisher.publish()
        assert traces() == {"a-loner", "own-subject"}
        if erasure == "forget":
            slant("forget", "a-loner", *stack.redis_flags)
        else:
            assert expire(stack.namespace, 6.4 * HOUR) == 1
        deliver(stack, LATER[len(first) :].before(TURN + 7.1 * HOUR))
        publisher.publish()
        assert traces() == set()
        assert publisher.watcher.latest[CROWD].volume == counted_directly(LATER)[TURN + 6 * HOUR, CROWD][0]


@pytest.mark.parametrize(("delay", "every"), [(0, 1), (1800, 1), (3 * HOUR, 1), (0, 6)], ids=str)
def test_messages_that_are_always_late_or_come_in_hourly_batches_make_no_lull(model, delay, every):
    """A round every ten minutes on the wall clock, and a delivery in so many of them."""
    watcher = watcher_of(model, window=HOUR)
    calm = MESSAGES.before(TURN + 6 * HOUR).among(model.users)
    state = State.of(calm.before(TURN - 6 * HOUR - delay))
    found = []
    for step, now in enumerate(np.arange(TURN - 6 * HOUR, TURN + 6 * HOUR, 600)):
        delivered = int(state.everyone[COUNT])
        arrived = calm.before(now - delay)[delivered:] if step % every == 0 else calm[:0]
        state = advanced(state, arrived, now)
        found += [each[CROWD] for each in watcher.observe(state, Arrivals.of_all(arrived)).windows]
    assert len(found) > 30
    assert np.mean([each.volume for each in found]) == pytest.approx(250, rel=0.05)
    assert min(each.volume_surprise for each in found) > -ALARMING


@pytest.mark.slow
def test_no_window_is_forecast_from_a_checkpoint_that_holds_only_some_users(stack, model, monkeypatch):
    monkeypatch.setattr("streamer.watch.live._MOST_USERS", 10)
    stack.activate(model)
    deliver(stack, KNOWN)
    stack.publisher().publish()
    deliver(stack, LATER.before(TURN + 2.5 * HOUR))
    with closing(stack.publisher()) as publisher:
        publisher.publish()
    assert publisher.watcher.windows
    assert max(each.volume_surprise for window in publisher.watcher.windows for each in window.values()) < ALARMING
