from slant_core.watching.surprise import Surprise
from streamer.schema import CrowdOutlook
from streamer.serve.windows import Windows, subjects_after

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


def test_the_subjects_that_keep_their_windows_are_the_unusual_and_then_the_busiest():
    def window(start, volume, surprise=0):
        return Surprise(start, CrowdOutlook(3600, volume, 0, 2 * volume, 0, -1, 1), volume, surprise, None, None)

    lines = subjects_after({}, {f"s{size}": window(0, size) for size in range(1, 151)})
    assert set(lines) == {f"s{size}" for size in range(51, 151)}
    lines = subjects_after(lines, {"s1": window(3600, 1, 4), "s2": window(3600, 2), "s150": window(3600, 150)})
    assert set(lines) == {"s1", *(f"s{size}" for size in range(52, 151))}
    assert [subject for subject, line in lines.items() if line.unusual] == ["s1"]
    assert (len(lines["s150"].judged), len(lines["s149"].judged)) == (2, 1)
