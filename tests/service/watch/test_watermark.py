"""Windows wait for the slowest partition."""

import math

from streamer.store.state.freshness import Freshness
from streamer.watch.watermark import Watermark


def read_through(complete_at, lag=0):
    return Freshness("current", complete_at, lag, [])


def test_a_states_time_is_passed_once_all_that_was_produced_by_then_is_read():
    watermark = Watermark("stream")
    steps = [(5000, 100, 99), (9000, 101, 99.5), (9000, 102, 100.5), (9500, 103, 101)]
    passed = [watermark.advance(time, at, read_through(complete), is_last=False) for time, at, complete in steps]
    assert passed == [-math.inf, -math.inf, 5000, 9000]
    assert watermark.advance(9600, 104, read_through(101, lag=1), is_last=True) == 9000
    assert watermark.advance(9600, 104, read_through(101), is_last=True) == 9600


def test_on_the_wall_clock_it_is_the_time_through_which_all_is_read():
    assert Watermark("wall").advance(104, 104, read_through(101), is_last=False) == 101
