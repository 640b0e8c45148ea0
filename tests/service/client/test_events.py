"""Looking up stored events and windows."""

import subprocess
import sys
from datetime import UTC, datetime

import pytest
import redis

from slant_core import InputError
from streamer import Client, ServiceError
from tests.support.crowds import HOUR, MONDAY
from tests.support.events import a_window, an_event, store_events, store_windows

EVENTS = [an_event(subject, MONDAY + hour * HOUR) for hour, subject in enumerate([None, "figs", "a/b ü"] * 3)]


def test_events_come_in_order_by_subject_since_a_time_and_in_pages(stack):
    client = stack.client
    assert client.events() == [] and client.event(EVENTS[0].id) is None
    store_events(stack.namespace, [an_event("figs", MONDAY + HOUR, state="open"), *reversed(EVENTS)])
    assert client.events() == EVENTS and client.event(EVENTS[1].id) == EVENTS[1]
    assert (client.events(""), client.events("a/b ü"), client.events("pears")) == (EVENTS[::3], EVENTS[2::3], [])
    assert client.events(since=MONDAY + 6.5 * HOUR) == EVENTS[6:]
    assert client.events(since=datetime.fromtimestamp(MONDAY + 7 * HOUR, UTC)) == EVENTS[7:]
    assert client.events(limit=4) == EVENTS[5:] and client.events(limit=4, before=EVENTS[5].id) == EVENTS[1:5]
    with redis.Redis.from_url(stack.redis_url, decode_responses=True) as decoding:
        assert Client(decoding, stack.namespace.name).events() == EVENTS


def test_windows_come_in_order_since_a_time_and_in_pages(stack):
    client = stack.client
    crowd = [a_window("", MONDAY + hour * HOUR, mood=None, mood_surprise=None) for hour in range(300)]
    figs = [a_window("figs", row.start) for row in crowd[::100]]
    store_windows(stack.namespace, [*crowd, *figs])
    assert (client.windows(), client.windows("figs"), client.windows("pears")) == (crowd, figs, [])
    assert client.windows("figs", limit=3) == figs and client.windows(since=crowd[290].start) == crowd[290:]
    assert client.windows(limit=5, before=crowd[10].start) == crowd[5:10]


@pytest.mark.parametrize("arguments", [{"limit": 0}, {"since": "soon"}, {"since": float("nan")}, {"before": "x"}])
def test_a_bad_argument_is_named(stack, arguments):
    for lookup in (stack.client.events, stack.client.windows):
        with pytest.raises(InputError, match=r"limit|time|id of an event"):
            lookup(**arguments)


def test_damage_is_reported(stack):
    store_events(stack.namespace, EVENTS)
    store_windows(stack.namespace, [a_window("", MONDAY)])
    stack.redis.hset(stack.keys.latest_events, EVENTS[0].id, "[")
    stack.redis.hset(stack.keys.window(MONDAY), "", "[")
    for lookup in (stack.client.events, stack.client.windows):
        with pytest.raises(ServiceError, match="damaged"):
            lookup()


def test_the_records_need_no_numpy():
    code = "import sys; from streamer import Client, Event, Window; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
