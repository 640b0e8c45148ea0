"""One run of the demo, watched by a real Prometheus and a real browser."""

import json
import re
import subprocess
import time
from contextlib import suppress
from urllib.parse import urlencode

import pytest
import yaml
from confluent_kafka import Producer

from tests.support.data import ROOT
from tests.support.monitoring import RULES, prometheus_of
from tests.support.stack import SLANT, Running, encode, eventually, fetch
from tests.support.tools import tool

MARKUP = '<img src=x onerror="document.title=1">&amp;</table>'
SELECTOR = r"(?<![:\w])slant_(?!namespace\b)\w+(?:\{[^}]*\})?"  # not a recorded series, nor the label


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    running = Running([*SLANT, "demo", "--metrics-address", "127.0.0.1:0"], tmp_path_factory.mktemp("demo") / "log")
    try:
        running.page, running.metrics_url = (running.wait_for(rf"{name} +(http\S+)")[1] for name in ("Page", "Metrics"))
        assert fetch(running.page)[0] == 200  # from the moment that it is printed
        running.wait_for("messages  model")
        yield running
        running.stop()
    finally:
        running.process.kill()


@pytest.fixture
def prometheus(demo, tmp_path):
    with prometheus_of([demo.metrics_url], tmp_path) as ask:
        yield ask


@pytest.mark.slow
def test_every_dashboard_and_alert_query_finds_its_series(prometheus):
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    queries = {target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]}
    alerts = [rule["expr"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]]
    # A quiet alert gives no result, so each series that it selects is looked for instead.
    queries |= {selector for alert in alerts for selector in re.findall(SELECTOR, alert)}

    def empty():
        return {query for query in queries if not prometheus("query", query=query)["result"]}

    with suppress(AssertionError):
        eventually(lambda: not empty())
    assert len(queries) > 30 and empty() == set()
    eventually(lambda: [rule["health"] for rule in prometheus("rules")["groups"][0]["rules"]] == ["ok"] * len(alerts))


@pytest.mark.slow
def test_the_metrics_pass_promtool_and_are_all_documented(demo):
    promtool = tool("promtool")
    demo.wait_for("MSE 1h")
    text = fetch(demo.metrics_url)[1]
    result = subprocess.run([promtool, "check", "metrics"], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    documented = set(re.findall(r"`(slant_\w+)", (ROOT / "docs/metrics.md").read_text()))
    assert set(re.findall(r"^# TYPE (slant_\w+)", text, re.MULTILINE)) == documented and "u007" not in text


@pytest.mark.slow
def test_the_page_is_read_only_local_and_apart_from_the_metrics(demo):
    assert demo.page.startswith("http://127.0.0.1:") and fetch(demo.page)[0] == 200
    assert fetch(demo.page + "user?id=u007", data=b"x")[0] == 405
    assert fetch(demo.page + "user?id=u007", headers={"Host": "elsewhere.example"})[0] == 403
    assert fetch(demo.page + "user") == (400, "user is empty")
    assert fetch(demo.page + "server.py")[0] == fetch(demo.metrics_url.replace("metrics", "user?id=u007"))[0] == 404


@pytest.mark.slow
def test_the_staged_shift_fires_the_alarm_a_refit_lands_and_the_error_recovers(demo):
    demo.wait_for("Staged")
    demo.wait_for(r"(?s)Staged.*drift alarm.*A refit has landed")

    def recovered():
        points = json.loads(fetch(demo.page + "overview")[1])["points"]
        alarm = next(index for index, point in enumerate(points) if (point["drift"] or 0) >= 1)
        return points[-1]["drift"] < 1 and points[-1]["mse"] < max(point["mse"] for point in points[alarm:]) / 2

    eventually(recovered)


@pytest.mark.slow
def test_the_page_draws_its_charts_and_keeps_markup_in_an_id_as_text(demo, browser):
    count = browser.count

    def text(name):
        return browser.find_element("id", name).text

    producer = Producer({"bootstrap.servers": demo.wait_for(r"Kafka +(\S+),")[1]})
    producer.produce("messages", encode(MARKUP, time.time(), 0.9))
    producer.close()
    eventually(lambda: json.loads(fetch(f"{demo.page}user?{urlencode({'id': MARKUP})}")[1])["model"] != "prior")
    browser.get(demo.page)
    eventually(lambda: text("state") == "current" and count("#error .refit"))
    assert (count("#opinion .reach"), count("#spread .bar"), count("#drift .line"), count("#scores tr")) == (
        4,
        30,
        1,
        4,
    )
    browser.find_element("id", "user").send_keys(MARKUP + "\n")
    eventually(lambda: count("#forecast tr") == 5)
    assert (text("found"), count("img"), browser.title) == (MARKUP, 0, "SLANT forecasts")
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(each => each.name)")
    assert loaded and all(name.startswith(demo.page) for name in loaded)
    browser.assert_sound()


@pytest.mark.slow
def test_the_page_leads_with_events_volume_and_mood_and_marks_the_staged_burst(demo, browser):
    demo.wait_for("Staged: a burst")
    browser.get(demo.page)
    eventually(lambda: browser.count("#volume .surprise"))
    assert browser.texts("h2")[:3] == ["What happened", "Volume", "Mood"]
    assert "Volume rose overall" in browser.texts("#events strong")
    for chart in ("#volume", "#mood"):
        assert all(browser.count(f"{chart} .{part}") for part in ("observed", "expected", "band"))
        assert browser.count(f"{chart} .coming") == browser.count(f"{chart} .reach") == 4
    browser.assert_sound()
