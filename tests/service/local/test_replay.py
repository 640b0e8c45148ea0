"""`slant replay` with the crowd's flags, and played into the page."""

import json

import numpy as np
import psutil
import pytest

from slant_core import Messages, fit, save_model
from streamer.local import portions
from tests.support import reference
from tests.support.data import START, community, write_csv
from tests.support.stack import SLANT, Running, eventually, fetch

MESSAGES = community(users=40, days=1)[2]


@pytest.fixture
def waits(monkeypatch):
    """The sleeps of a replay whose rounds take no time."""
    slept = []
    monkeypatch.setattr(portions, "time", type("Clock", (), {"monotonic": lambda: 0, "sleep": slept.append}))
    return slept


def evenly(times):
    return Messages.of(["al"] * len(times), START + np.array(times), np.zeros(len(times)))


@pytest.mark.parametrize(("speed", "seconds"), [(3600, 10), (60, 600), (None, 120)])
def test_a_file_is_played_whole_at_its_speed_in_stretches_shorter_than_a_window(waits, speed, seconds):
    messages = evenly(np.arange(0, 36001, 10))
    parts = list(portions.played(messages, 3600, speed))
    assert (np.concatenate([part.time for part in parts]) == messages.time).all()
    assert max(np.ptp(part.time) for part in parts) < 900
    assert sum(waits) == pytest.approx(seconds, rel=0.03)


def test_a_silence_is_cut_short_and_one_instant_is_one_round(waits):
    assert [len(part) for part in portions.played(evenly([0, 0, 1e7]), 3600, 60)] == [2, 1]
    assert sum(waits) == 1
    assert [len(part) for part in portions.played(evenly([5, 5]), 3600, None)] == [2]


def test_a_speed_needs_the_page_and_must_be_a_duration(slant):
    assert "--page" in slant("replay", "any.csv", "--speed", "1h", code=2).err
    assert "--speed" in slant("replay", "any.csv", "--page", "--speed", "0", code=2).err


@pytest.mark.slow
def test_the_summary_is_that_of_forecast_for_the_same_window(slant, tmp_path):
    path = write_csv(tmp_path / "messages.csv", "user,time,sentiment", reference.rows_of(MESSAGES))
    save_model(fit(MESSAGES), model := tmp_path / "model")
    flags = ["--summary", "--crowd-window", "20m"]
    (replayed,) = slant("replay", path, "--model", model, *flags).records
    (offline,) = slant("forecast", model, path, *flags).records
    assert replayed["crowd"]["window"] == 1200
    assert replayed["crowd"] == pytest.approx(offline["crowd"])


@pytest.mark.slow
def test_the_page_shows_a_file_s_burst_and_stays_up_until_it_is_stopped(tmp_path, browser):
    burst = [(f"u{n % 40:02}", MESSAGES.time[-1] + 3 * n, 0.1) for n in range(1, 1200)]
    path = write_csv(tmp_path / "messages.csv", "user,time,sentiment", reference.rows_of(MESSAGES) + burst)
    save_model(fit(MESSAGES), model := tmp_path / "model")
    running = Running([*SLANT, "replay", path, "--model", model, "--page", "--speed", "12h"], tmp_path / "log")
    try:
        url = running.wait_for(r"The page stays at (\S+)")[1]
        assert f"Replayed {len(MESSAGES) + len(burst):,} messages" in running.output
        browser.get(url)
        eventually(lambda: browser.texts("#state") == ["current"])
        assert "unusually high volume" in browser.texts("#news")[0]
        assert browser.count("#volume .surprise") and browser.count("#mood .observed")
        browser.assert_sound()

        overview = json.loads(fetch(url + "overview")[1])
        calm = [each for each in overview["windows"] if each["start"] + 5400 < MESSAGES.time[-1]]
        counts = [len(MESSAGES.through(each["start"] + 3600)) - len(MESSAGES.through(each["start"])) for each in calm]
        assert len(calm) > 40 and [each["volume"] for each in calm] == pytest.approx(counts, rel=0.25)
        assert json.loads(fetch(url + "user?id=u07")[1])["model"] != "prior"
        family = psutil.Process(running.process.pid).children(recursive=True)
        running.stop()
        assert family and not psutil.wait_procs(family, 10)[1]
    finally:
        running.process.kill()
