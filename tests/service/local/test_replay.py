"""`slant replay` with the crowd's flags, and played into the page."""

import json
import re

import numpy as np
import psutil
import pytest
from selenium.webdriver.support.select import Select

from slant_core import Messages, fit, save_model
from streamer.local import portions
from tests.support import reference
from tests.support.data import START, community, write_csv
from tests.support.stack import SLANT, Running, eventually, fetch
from tests.support.towns import calm_town, rows_of

MESSAGES = community(users=40, days=1)[2]


@pytest.fixture
def waits(monkeypatch):
    """The sleeps of a replay whose rounds take no time."""
    slept = []
    monkeypatch.setattr(portions, "time", type("Seasonality", (), {"monotonic": lambda: 0, "sleep": slept.append}))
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
    running = Running([*SLANT, "replay", path, "--model", model, "--page", "--speed", "4h"], tmp_path / "log")
    try:
        url = running.wait_for(r"The page is at (\S+)")[1]
        assert fetch(url)[0] == 200
        browser.get(url)
        eventually(lambda: re.match(r"Replaying: \d+% of .* The file ends at 15 Nov 2023", browser.texts("#played")[0]))
        assert " Nov 2023, " in browser.texts("#facts")[0]
        browser.get("about:blank")
        running.wait_for("The page stays at")
        assert f"Replayed {len(MESSAGES) + len(burst):,} messages" in running.output
        browser.get_log("browser")  # before the first round, the answers were 503
        browser.get(url)
        eventually(lambda: browser.texts("#played")[0].startswith("The replay has ended"))
        eventually(lambda: browser.count("#volume .surprise") and browser.count("#mood .observed"))
        assert "Volume rose overall" in browser.texts("#events strong") and browser.texts("#state") == ["current"]
        assert not browser.find_element("id", "subject-list").is_displayed()
        browser.assert_sound()

        overview = json.loads(fetch(url + "overview")[1])
        calm = [each for each in overview["windows"] if each["start"] + 5400 < MESSAGES.time[-1]]
        counts = [len(MESSAGES.through(each["start"] + 3600)) - len(MESSAGES.through(each["start"])) for each in calm]
        assert len(calm) > 20 and [each["volume"] for each in calm] == counts
        assert json.loads(fetch(url + "user?id=u07")[1])["model"] != "prior"
        family = psutil.Process(running.process.pid).children(recursive=True)
        running.stop()
        assert family and not psutil.wait_procs(family, 10)[1]
    finally:
        running.process.kill()


@pytest.mark.slow
def test_subjects_are_listed_charted_and_looked_up_and_their_markup_stays_text(tmp_path, browser):
    markup = '<img src=x onerror="document.title=1">&amp; ü?id=</table>'
    moods = {"plain": 0.0, markup: -1.0, "small": 1.0}
    subjects = np.random.default_rng(0).choice(list(moods), len(MESSAGES), p=[0.6, 0.3, 0.1]).tolist()
    rows = [
        (user, time, sentiment + moods[subject], subject)
        for (user, time, sentiment), subject in zip(reference.rows_of(MESSAGES), subjects, strict=True)
    ]
    path = write_csv(tmp_path / "messages.csv", "user,time,sentiment,about", rows)
    running = Running([*SLANT, "replay", path, "--subject-field", "about", "--page", "--speed", "1d"], tmp_path / "log")
    try:
        browser.get(running.wait_for(r"The page stays at (\S+)")[1])
        eventually(lambda: browser.texts("#subject") == ["plain"])
        assert browser.texts("#subjects a") == ["plain", markup, "small"]
        Select(browser.find_element("id", "order")).select_by_value("darkest")
        eventually(lambda: browser.texts("#subjects a") == [markup, "plain", "small"])

        browser.find_element("css selector", "#subjects a").click()
        eventually(lambda: browser.texts("#subject") == [markup])
        assert browser.count("#subject-volume .observed") and browser.count("#subject-mood .band")
        assert "Next: \N{MINUS SIGN}" in browser.texts("#subject-mood-note")[0]

        busiest = MESSAGES.users[np.bincount(MESSAGES.author).argmax()]
        browser.find_element("id", "user").send_keys(busiest + "\n")
        eventually(lambda: browser.count("#stances tr") == 4)
        numbers = [float(text.replace("\N{MINUS SIGN}", "-")) for text in browser.texts("#stances td:nth-child(2)")]
        stances = dict(zip(browser.texts("#stances td:first-child"), numbers, strict=True))
        assert stances[markup] + 0.5 < stances["plain"] < stances["small"] - 0.5
        assert (browser.count("img"), browser.title) == (0, "SLANT forecasts")
        browser.assert_sound()
        running.stop()
    finally:
        running.process.kill()


@pytest.mark.slow
def test_the_summary_includes_the_subjects(slant, tmp_path):
    calm, model = calm_town()
    rows = [(*row, subject) for *row, (subject,) in rows_of(calm[-200:])]
    path = write_csv(tmp_path / "messages.csv", "user,time,sentiment,about", rows)
    save_model(model, tmp_path / "model")
    flags = ["--summary", "--subject-field", "about"]
    _, *replayed = slant("replay", path, "--model", tmp_path / "model", *flags).records
    _, *offline = slant("forecast", tmp_path / "model", path, *flags).records
    authors = [{each["subject"]: each["authors"] for each in records} for records in (replayed, offline)]
    assert authors[0] == authors[1] and len(replayed) == 3
