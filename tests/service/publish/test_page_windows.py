from streamer.publish.page.windows import Windows
from streamer.publish.surprise import Surprise
from streamer.schema import CrowdOutlook

EXPECTED = CrowdOutlook(3600, 100, 80, 120, 0, -0.1, 0.1)


def after(surprises):
    windows = Windows()
    for start, volume_surprise, mood_surprise in surprises:
        windows = windows.after(Surprise(start, EXPECTED, 100, volume_surprise, 0, mood_surprise)).after(None)
    return windows.judged


def test_thinning_keeps_the_most_surprising_of_each_stretch():
    judged = after([(0, 0.1, None), (300, 0.2, -5), (600, 1, 0), (1200, 4, 0), (1500, 0, 0)])
    assert [each.start for each in judged] == [300, 1200]


def test_the_line_is_bounded_and_follows_a_clock_that_goes_back():
    hours = [(3600 * hour, 0, 0) for hour in range(400)]
    assert [each.start for each in after(hours)] == [start for start, *_ in hours[100:]]
    assert [each.start for each in after([*hours[:5], (4000, 1, 0)])] == [0, 4000]
