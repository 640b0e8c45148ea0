"""Events and windows as a publisher stores them."""

import json
import re
from contextlib import closing

import numpy as np
import pytest

from tests.support.crowds import DAY, HOUR
from tests.support.data import ROOT
from tests.support.events import a_window, an_event, store_events, store_windows
from tests.support.towns import NOON, Stage, assert_same_events, calm_town, on, rows_of, scan_today

END = NOON + 4.1 * HOUR


def stream():
    """A scandal of two hours, in which one account also floods a subject of its own and another."""
    messages = calm_town()[0]
    stage = Stage(messages[(messages.time > NOON - 0.8 * DAY) & (messages.time < END)])
    stage.change("trams", NOON, -2, 2 * HOUR)
    (loner,) = stage.accounts(1)
    for subject in ("own-subject", "taxes"):
        stage.add(subject, NOON, np.full(150, loner), np.full(150, 0.5))
    return stage.messages()


def deliver(stack, messages):
    stack.send_about(rows_of(messages))
    stack.consume(subject_field="about")


def between(messages, start, end):
    return messages[(messages.time >= start) & (messages.time < end)]


def publish(stack, **settings):
    with closing(stack.publisher(**settings)) as publisher:
        publisher.publish()
        return publisher


def in_the_stream(stack):
    return [json.loads(fields[b"event"]) for _, fields in stack.redis.xrange(stack.keys.events)]


@pytest.fixture
def messages(stack):
    """A publisher has seen them through an hour before noon."""
    messages = stream()
    stack.activate(calm_town()[1])
    deliver(stack, messages.before(NOON - HOUR))
    publish(stack)
    return messages


@pytest.mark.slow
def test_an_event_opens_grows_and_closes_once_even_if_rounds_are_repeated(slant, stack, messages):
    checkpoint = stack.redis.get(stack.keys.learnt)
    states = []
    for start, end in [(-1, 0.4), (0.4, 2.2), (2.2, 4.1)]:
        deliver(stack, between(messages, NOON + start * HOUR, NOON + end * HOUR))
        publisher = publish(stack)
        (event,) = stack.client.events("trams")
        labels = {"scope": "subject", "measure": "mood", "direction": "down"}
        states.append(
            (event.state, event.end, publisher.metrics.registry.get_sample_value("slant_open_events", labels))
        )
    assert states == [("open", NOON + HOUR, 1), ("open", NOON + 2 * HOUR, 1), ("closed", NOON + 2 * HOUR, 0)]
    expected = scan_today(messages)
    assert_same_events(stack.client.events(), expected.events)
    assert [row.volume for row in stack.client.windows("taxes", NOON)] == [
        row.volume for row in expected.windows if row.subject == "taxes" and row.start >= NOON
    ]
    entries = in_the_stream(stack)
    assert [each["state"] for each in entries if each["id"] == event.id] == ["open", "open", "closed"]

    stack.redis.set(stack.keys.learnt, checkpoint)
    stack.redis.delete(stack.keys.windows)  # as if it had died between writing the events and their windows
    publish(stack)
    assert in_the_stream(stack) == entries and stack.client.windows("taxes", NOON)
    flags = ("events", *stack.redis_flags, "--subject", "trams")
    assert [each["id"] for each in slant(*flags, "--json").records] == [event.id]
    assert event.summary in slant(*flags).out and slant(*flags, "--since", END, "--json").records == []


@pytest.mark.slow
def test_an_open_event_is_closed_if_the_checkpoint_is_lost(stack, messages):
    deliver(stack, between(messages, NOON - HOUR, NOON + 1.2 * HOUR))
    publish(stack)
    (event,) = stack.client.events("trams")
    stack.rebuild(subject_field="about")
    publish(stack)
    deliver(stack, between(messages, NOON + 1.2 * HOUR, END))
    publish(stack)
    assert event.state == "open"
    assert [(each.id, each.state) for each in stack.client.events("trams") if each.direction == "down"] == [
        (event.id, "closed")
    ]


@pytest.mark.slow
def test_late_messages_correct_their_own_windows(stack, messages):
    later = between(messages, NOON - HOUR, END)
    is_held = (later.time < NOON + HOUR) & (np.arange(len(later)) % 4 > 0) | later.subjects.has("own-subject")
    deliver(stack, later[~is_held])
    publish(stack)
    (before,) = stack.client.windows("parks", NOON - HOUR, before=NOON)
    deliver(stack, later[is_held])
    publish(stack)
    for subject in ("", "parks", "own-subject"):
        own = between(later[later.subjects.has(subject)] if subject else later, NOON, NOON + HOUR)
        (row,) = stack.client.windows(subject, NOON, before=NOON + 1)
        assert (row.volume, row.mood) == (len(own), pytest.approx(own.sentiment.mean()))
    (after,) = stack.client.windows("parks", NOON - HOUR, before=NOON)
    (exact,) = [row for row in scan_today(messages).windows if (row.subject, row.start) == ("parks", NOON - HOUR)]
    assert before.volume_surprise < after.volume_surprise == pytest.approx(exact.volume_surprise)
    assert after.volume_expected == before.volume_expected


@pytest.mark.slow
def test_forgetting_leaves_no_trace_in_events_and_keeps_readers_places(slant, stack, messages):
    def traces():
        stack.redis.config_set("rdbcompression", "no")
        dumps = [stack.redis.dump(key) for key in stack.redis.scan_iter()]
        return {word for word in (b"new300", b"own-subject") for dump in dumps if word in dump}

    deliver(stack, between(messages, NOON - HOUR, NOON + 1.5 * HOUR))
    with closing(stack.publisher()) as publisher:
        publisher.publish()
        (before,) = stack.client.events("taxes")
        stack.redis.xgroup_create(stack.keys.events, "readers", "$")
        names = [
            name
            for name, fields in stack.redis.xrange(stack.keys.events)
            if b'"own-subject","k' not in fields[b"event"]
        ]
        assert before.top_authors[0].user == "new300" and stack.client.events("own-subject")
        slant("forget", "new300", *stack.redis_flags)
        assert traces() == set()
        assert [name for name, _ in stack.redis.xrange(stack.keys.events)] == names
        (after,) = stack.client.events("taxes")
        assert (after.top_authors, after.parts) == (before.top_authors[1:], before.parts)
        deliver(stack, between(messages, NOON + 1.5 * HOUR, END))
        publisher.publish()
    assert traces() == set() and [each.state for each in stack.client.events("taxes")] == ["closed"]
    ((_, unread),) = stack.redis.xreadgroup("readers", "one", {stack.keys.events: ">"})
    assert unread == stack.redis.xrange(stack.keys.events)[len(names) :] != []


@pytest.mark.slow
def test_events_and_windows_are_kept_for_a_time_and_up_to_a_number(stack, messages):
    old, older, oldest = (an_event("figs", NOON - days * DAY) for days in (1, 2, 9))
    store_events(stack.namespace, [oldest, older, old])
    store_windows(stack.namespace, [a_window("", oldest.start)])
    deliver(stack, between(messages, NOON - HOUR, NOON + 60))
    publish(stack, keep_events_for=8 * DAY)
    assert stack.client.events() == [older, old] and not stack.redis.exists(stack.keys.window(oldest.start))
    deliver(stack, between(messages, NOON + 60, END))
    publish(stack, keep_events=2, keep_windows=3)
    assert [each.end for each in stack.client.events()] == [NOON + 2 * HOUR] * 2
    assert stack.redis.hlen(stack.keys.latest_events) == stack.redis.xlen(stack.keys.events) == 2
    assert [row.start for row in stack.client.windows()] == [NOON + hours * HOUR for hours in (1, 2, 3)]
    assert len(stack.redis.keys(f"{stack.keys.windows}:*")) == 3


@pytest.mark.slow
def test_without_the_rights_to_events_publishing_goes_on_and_says_so(stack, messages):
    (rules,) = re.findall(r"ACL SETUSER publish (.*)", (ROOT / "docs/security.md").read_text())
    rules = rules.replace("default", stack.name).split()
    released = [rule for rule in rules if not re.search(r"events|windows|\+x|\+hdel", rule)]
    stack.redis.execute_command("ACL", "SETUSER", "publish", "on", ">secret", *released)
    url = stack.redis_url.replace("://", "://publish:secret@")
    deliver(stack, between(messages, NOON - HOUR, END))
    with closing(stack.publisher(redis=url, stale_after=HOUR)) as publisher:
        status = publisher.publish()
        assert (status.state, status.messages) == ("current", len(messages)) and stack.client.events() == []
        assert "events and windows are not stored" in status.hint
        stack.redis.execute_command("ACL", "SETUSER", "publish", *rules)
        stack.clock.skip(60)
        assert publisher.publish().hint is None and len(on(stack.client.events(), "trams")) == 1
