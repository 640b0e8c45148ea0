"""A record never describes a time before the newest message in it."""

import json
import time

import pytest

from tests.support import reference
from tests.support.data import HORIZONS, community

_, MODEL, MESSAGES = community(days=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clock", "stale_after", "state"),
    [("wall", 3600, "current"), ("wall", 1e-6, "stalled"), ("stream", 3600, "current")],
)
def test_a_message_from_a_clock_that_is_ahead_moves_as_of_with_it(stack, clock, stale_after, state):
    shift = time.time() - 60 - MESSAGES.time[-1]
    rows = [(user, at + shift, sentiment) for user, at, sentiment in reference.rows_of(MESSAGES)]
    stack.activate(MODEL)
    stack.send(rows)
    stack.consume()
    publisher = stack.publisher(clock=clock, stale_after=stale_after)
    publisher.publish()

    newest = time.time() + 200
    rows.append((MODEL.users[0], newest, 0.9))
    stack.send(rows[-1:])
    stack.consume()
    status = publisher.publish()
    assert (status.state, status.messages, status.as_of) == (state, len(rows), newest)
    reference.assert_records_match(stack.published(), MODEL, rows, newest, HORIZONS)
    assert json.loads(stack.redis.get(stack.keys.summary))["as_of"] == newest
    assert stack.client.live(MODEL.users[0]).as_of == newest
