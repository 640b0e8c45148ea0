"""The watcher finds what a scan does, however the messages arrive."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from slant_core import State
from slant_core.events.finder import Limits
from slant_core.events.records import EventId
from slant_core.forecasting.online import OnlineState
from slant_core.history.state import advanced
from slant_core.watching.arrivals import Arrivals
from slant_core.watching.watcher import Watcher
from streamer.watch.checkpoint import Checkpoint, decode_checkpoint
from tests.support.crowds import DAY, HOUR
from tests.support.towns import NOON, TODAY, Stage, assert_same_events, calm_town, on, scan_today

END = NOON + 6.1 * HOUR


class Live:
    """A watcher that gets the messages from today on when they are due."""

    def __init__(self, messages, delays=0.0, lateness=None):
        self.model = calm_town()[1]
        self.messages = messages.among(list(dict.fromkeys([*self.model.users, *messages.users])))
        self.due = self.messages.time + delays
        self.now = TODAY - 1
        self.state = State.of(self.messages[self.due <= self.now], at=self.now)
        self.found = {}
        self.windows = []
        self._lateness = lateness
        self._start()
        self.watcher.observe(self.state, Arrivals.of_all(self.messages[:0]))

    def step(self, now, complete=None, seen=True):
        arrived = self.messages[(self.due > self.now) & (self.due <= now)]
        self.now = now
        self.state = advanced(self.state, arrived, now)
        arrivals = Arrivals.of_all(arrived) if seen else Arrivals.of_all(arrived[:0])._replace(has_gap=True)
        for closing in self.watcher.observe(self.state, arrivals, complete_through=complete).closings:
            self.found |= {event.id: event for event in closing.events}
            self.windows += closing.window.rows() if closing.window else []
        self.found |= {event.id: event for event in self.watcher.preview(complete or now)}

    def run(self, until=END, every=HOUR / 2):
        for now in np.arange(until, self.now, -every)[::-1]:
            self.step(now)
        return self.events

    def restart(self, most_users=1000):
        content = Checkpoint(1, b"", "", None, {}, self.watcher.board.of_latest(most_users), {}).encode()
        self._start()
        self.watcher.resume(decode_checkpoint(content).board, self.watcher.online, self.state)

    @property
    def events(self):
        return sorted(self.found.values(), key=lambda event: EventId.parse(event.id))

    def _start(self):
        self.watcher = Watcher({}, HOUR, self._lateness)
        self.watcher.use(self.model)
        self.watcher.online = OnlineState.of(None)  # learning takes most of the time, and has no part in an event


@pytest.fixture
def stage():
    return Stage(calm_town()[0].before(END))


@pytest.mark.parametrize("seed", range(2))
def test_the_events_are_the_files_whatever_the_rounds_the_order_and_the_restarts(stage, seed):
    random = np.random.default_rng(seed)
    stage.change("trams", NOON - 3.4 * HOUR, -1.5, 3 * HOUR)
    stage.brigade("taxes", NOON, 30, 0.9, 2 * HOUR)
    stage.add("comet", NOON + 1.5 * HOUR, np.arange(60), np.full(60, -0.9), HOUR / 4)
    messages = stage.messages()
    skew = 2.5 * HOUR
    live = Live(messages, skew * random.random(len(messages)) * (messages.time >= TODAY), lateness=0)
    for now in np.sort(random.uniform(TODAY, END + skew, 14)):
        live.step(now, complete=now - skew)
        if random.random() < 0.4:
            live.restart()
    live.step(END + skew, complete=END)
    expected = scan_today(messages)
    assert len(expected.events) >= 6
    assert_same_events(live.events, expected.events)
    numbers = [
        {(row.start, row.subject): row.volume_surprise for row in rows} for rows in (live.windows, expected.windows)
    ]
    assert numbers[0] == pytest.approx(numbers[1])


def test_a_large_event_opens_before_its_window_ends_and_closes_under_the_same_id(stage):
    stage.change("trams", NOON, -2, HOUR / 3)
    live = Live(stage.messages())
    live.step(NOON)
    (early,) = on(live.run(NOON + HOUR / 4, 300), "trams")
    assert (early.state, early.start) == ("open", NOON) and 30 <= early.messages < 50
    (late,) = on(live.run(NOON + 2.1 * HOUR), "trams")
    assert (late.id, late.state, late.end) == (early.id, "closed", NOON + HOUR) and late.messages > 120


def test_a_state_that_was_read_during_a_write_is_no_origin(stage):
    stage.change("trams", NOON, -2)
    live = Live(messages := stage.messages())
    live.run(NOON - 1800, 4 * HOUR)
    watched, ahead = (
        live.messages.through(time)[len(messages.through(live.now)) :] for time in (NOON - 60, NOON + 600)
    )
    torn = replace(advanced(live.state, watched, NOON - 60), records=advanced(live.state, ahead, NOON).records)
    live.watcher.observe(torn, Arrivals.of_all(watched))
    live.state, live.now = advanced(live.state, watched, NOON - 60), NOON - 60
    assert_same_events(live.run(), scan_today(messages).events)


def test_a_backfill_is_no_event(stage):
    delays = np.zeros(len(messages := stage.messages()))
    old = np.random.default_rng(0).choice(len(messages.before(TODAY - DAY)), 1500, replace=False)
    delays[old] = NOON + 600 - messages.time[old]
    assert Live(messages, delays).run() == []


def test_a_fall_in_live_traffic_is_not_hidden_by_a_backfill(stage):
    random = np.random.default_rng(0)
    delays = np.zeros(len(messages := stage.messages()))
    delays[(messages.time >= NOON) & (random.random(len(messages)) < 0.93)] = np.inf
    old = random.choice(len(messages.before(TODAY - DAY)), 1800, replace=False)
    delays[old] = random.uniform(NOON, END, len(old)) - messages.time[old]
    (event,) = on(Live(messages, delays).run(), None)
    assert (event.kind, event.direction, event.start, event.state) == ("volume", "down", NOON, "open")
    assert event.observed / event.expected == pytest.approx(0.07, abs=0.02)


@pytest.mark.parametrize(("lateness", "directions"), [(None, {"down"}), (3.1 * HOUR, set())])
def test_sources_that_deliver_three_hours_late_make_no_burst(stage, lateness, directions):
    messages = stage.messages()
    is_held = (messages.time >= NOON - 3 * HOUR) & (messages.time < NOON) & (np.arange(len(messages)) % 4 > 0)
    events = Live(messages, is_held * (NOON + 60 - messages.time), lateness).run()
    assert {(each.kind, each.direction) for each in events} == {("volume", each) for each in directions}


def test_a_window_that_went_unseen_is_not_judged_and_an_event_outlasts_it(stage):
    stage.change("trams", NOON, -2, 4 * HOUR)
    live = Live(stage.messages())
    live.run(NOON + 1.2 * HOUR, 4 * HOUR)
    live.step(NOON + 1.8 * HOUR, seen=False)
    assert {(each.kind, each.start, each.end) for each in live.run()} == {("mood", NOON, NOON + 4 * HOUR)}
    assert NOON + HOUR not in {row.start for row in live.windows}


def test_an_event_outlasts_a_rebuild_and_a_checkpoint_of_only_some_users(stage):
    stage.change("trams", NOON, -2, 5 * HOUR)
    live = Live(stage.messages())
    live.run(NOON + 1.5 * HOUR, 4 * HOUR)
    live.watcher.start_over()
    live.run(NOON + 3.5 * HOUR)
    live.restart(most_users=10)
    assert {(each.kind, each.start, each.end) for each in on(live.run(), "trams")} == {("mood", NOON, NOON + 5 * HOUR)}
    assert {each.kind for each in live.events} == {"mood"}


def test_beyond_the_limits_a_sample_is_kept_and_a_quiet_subject_stays_whole(stage, monkeypatch):
    monkeypatch.setattr("slant_core.watching.watcher._LIMITS", Limits(waiting=1000, evidence=100))
    stage.surge("trams", NOON, 5000)
    stage.change("taxes", NOON, -2)
    messages = stage.messages()
    live = Live(messages)
    live.run(NOON - 60, 2 * HOUR)
    live.run(NOON + 0.99 * HOUR, 900)
    assert len(live.watcher.board.finder.backlog.sample()) <= 1000
    events, expected = live.run(NOON + 3 * HOUR), scan_today(messages).events
    (surge,), (exact,) = (on(each, "trams") for each in (events, expected))
    assert surge.observed == pytest.approx(exact.observed, rel=0.15)
    assert sum(surge.parts.values()) == pytest.approx(surge.observed - surge.expected)
    assert_same_events(on(events, "taxes"), on(expected, "taxes"))


def test_a_user_who_leaves_the_state_leaves_the_open_events(stage):
    (author,) = stage.accounts(1)
    stage.add("comet", NOON, np.full(200, author), np.full(200, 0.5), 2 * HOUR)
    stage.add("taxes", NOON, np.full(200, author), np.full(200, 0.5), 2 * HOUR)
    live = Live(stage.messages())
    live.run(NOON + 1.5 * HOUR, 4 * HOUR)

    def content():
        return msgspec.msgpack.encode(live.watcher.board.finder, enc_hook=lambda array: None)

    assert b"new300" in content() and b"comet" in content()
    live.watcher.renumber(np.arange(300), live.model.users)
    assert b"new300" not in content() and b"comet" not in content() and b"taxes" in content()
