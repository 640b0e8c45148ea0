"""The page in a real browser: that of `slant run` through a scandal, and one of staged records."""

import json
import subprocess
from contextlib import closing

import psutil
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from slant_core import fit
from slant_core.events.records import AuthorShare
from streamer.local.embedded import free_port
from tests.support import reference
from tests.support.crowds import DAY, HOUR, MONDAY, on_topics, scandal
from tests.support.events import a_window, an_event, store_events, store_windows
from tests.support.publishing import Writer
from tests.support.serving import END, ODD_IDS, TOKEN, consumed_town, server_of
from tests.support.stack import eventually
from tests.support.tools import cached, tool

pytestmark = pytest.mark.slow

AXE = "axe-core@4.14.1"
TURN = MONDAY + 3 * DAY
STREAM = on_topics(3.5, users=100, per_day=40)
MARKUP = ODD_IDS[2]


def axe_source():
    def install(folder):
        flags = ["--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]
        subprocess.run([tool("npm"), "install", AXE, *flags], check=True, capture_output=True)

    return (cached(AXE, install) / "node_modules/axe-core/axe.min.js").read_text()


def serious_findings(browser):
    browser.execute_script(axe_source())
    found = []
    for scheme in ("light", "dark"):
        browser.prefer(scheme)
        violations = browser.execute_script("return axe.run({resultTypes: ['violations']})")["violations"]
        serious = [each for each in violations if each["impact"] in ("serious", "critical")]
        found += [(scheme, each["id"], each["nodes"][0]["html"]) for each in serious]
    return found


def send(stack, messages):
    stack.send_about(
        [(*row, on) for row, on in zip(reference.rows_of(messages), messages.subjects.lists(), strict=True)]
    )


def test_a_scandal_during_slow_rounds_is_listed_and_stays(stack, browser):
    turned = scandal(scandal(STREAM, "figs", TURN + 2 * HOUR, -0.9), "figs", TURN + 4 * HOUR, 0.9)
    stack.activate(fit(STREAM.before(TURN)))
    send(stack, STREAM.before(TURN))
    stack.consume(subject_field="about")
    flags = ["--subject-field", "about", "--clock", "stream", "--address", f"127.0.0.1:{free_port()}"]
    flags += ["--refit-every", "1d", "--refit-cooldown", "none", "--stale-after", "1m"]
    service = stack.start("run", *flags)
    url = service.wait_for(r"the page are at (\S+)")[1]
    browser.get(url)
    eventually(lambda: browser.texts("#state") == ["current"])

    # The scandal comes and goes between two rounds.
    publisher = next(child for child in psutil.Process(service.process.pid).children() if "publish" in child.cmdline())
    publisher.suspend()
    try:
        send(stack, turned.before(TURN + 7 * HOUR)[stack.applied() :])
        eventually(lambda: stack.applied() == len(turned.before(TURN + 7 * HOUR)))
    finally:
        publisher.resume()

    def scandals():
        return browser.find_elements("xpath", "//ul[@id='events']//a[strong='Mood fell on figs']")

    eventually(scandals)
    send(stack, turned[stack.applied() :])
    eventually(lambda: f"{len(turned):,} messages" in browser.texts("#facts")[0])
    scandals()[-1].click()
    eventually(lambda: browser.texts("#event-title") == ["Mood fell on figs"] and browser.count("#event .surprise"))
    assert browser.texts("#event-facts")[0].startswith("23 Nov 2023, 02:00 to")
    assert browser.texts("#parts td")[0] == "The same people changed their tone"
    author = browser.texts("#authors a")[0]
    shared = browser.current_url
    browser.find_element("css selector", "#authors a").click()
    eventually(lambda: browser.texts("#found") == [author] and browser.count("#forecast tr") == 5)
    assert serious_findings(browser) == []

    browser.use_width(390)
    assert_fits_a_phone(browser)
    assert serious_findings(browser) == []

    service.stop()
    eventually(lambda: browser.count("section > .warning") == browser.count("section"))
    assert all(text.startswith("Old figures, from 23 Nov 2023") for text in browser.texts(".warning"))
    assert "the server does not answer" in browser.texts("#notice")[0] and scandals()
    browser.find_element("id", "user").send_keys("u0099 again\n")
    eventually(lambda: "cannot be looked up: the server does not answer" in browser.texts("#found")[0])
    assert serious_findings(browser) == []

    with server_of(stack) as other:
        browser.get(shared.replace(url, other.url))
        eventually(lambda: browser.texts("#event-title") == ["Mood fell on figs"] and browser.count("#event .surprise"))
        assert browser.count("#error .line") and browser.texts("#authors a")[0] == author


def assert_fits_a_phone(browser):
    eventually(
        lambda: browser.execute_script("return [innerWidth, document.documentElement.scrollWidth]") == [390, 390]
    )
    script = "return [...document.querySelectorAll(arguments[0])].filter(each => each.offsetParent).map(arguments[1])"
    overflows = script.replace("arguments[1]", "each => each.scrollWidth - each.clientWidth")
    heights = script.replace("arguments[1]", "each => each.offsetHeight")
    assert max(browser.execute_script(overflows, "section, .scrolls, td, th, a, h2")) <= 1
    assert min(browser.execute_script(heights, "a, button, select, input")) >= 44
    assert browser.find_element("css selector", "#subjects th:last-child").is_displayed()


@pytest.fixture(scope="module")
def town(kafka, tmp_path_factory):
    with consumed_town(kafka, tmp_path_factory.mktemp("town")) as stack:
        with closing(stack.publisher(stale_after=86400, crowd_window=300)) as publisher:
            publisher.publish()
        yield stack


def make_busiest(town, subject):
    volume = town.client.subjects(1)[0].crowd.volume + 1
    stored = json.loads(town.redis.get(town.keys.subject(subject)))
    stored["crowd"]["volume"] = volume
    town.redis.set(town.keys.subject(subject), json.dumps(stored))
    town.redis.zadd(town.keys.subjects, {subject: volume})
    return f"{volume:.2g}"


def test_rows_hold_still_under_the_focus_and_the_pointer_and_focus_survives_a_reordering(town, browser):
    def names():
        return browser.texts("#subjects a")

    def promote_the_last():
        last = names()[-1]
        volume = make_busiest(town, last)
        eventually(lambda: browser.texts("#subjects td:nth-child(3)")[names().index(last)] == volume)
        return last

    with server_of(town) as api:
        browser.get(api.url)
        before = eventually(names)
        assert browser.count("#subjects a[tabindex='0']") == 1 < len(before)
        browser.execute_script("document.getElementById('order').focus()")
        ActionChains(browser).send_keys(Keys.TAB, Keys.DOWN, Keys.DOWN).perform()
        promote_the_last()
        assert names() == before and browser.switch_to.active_element.text == before[2]

        browser.execute_script("document.activeElement.blur()")
        before = eventually(lambda: names()[0] == before[-1] and names())
        pointed = browser.find_elements("css selector", "#subjects a")[1]
        ActionChains(browser).move_to_element(pointed).perform()
        promoted = promote_the_last()
        ActionChains(browser).click().perform()
        eventually(lambda: browser.texts("#subject") == [before[1]])
        assert names() == before

        ActionChains(browser).move_to_element(browser.find_element("id", "subject")).perform()
        eventually(lambda: names()[0] == promoted)
        assert browser.switch_to.active_element == pointed and names().index(before[1]) == 2
        browser.assert_sound()


def test_a_quiet_subject_with_short_windows_can_be_read_by_keyboard_and_its_markup_stays_text(town, browser, tmp_path):
    quiet = {"volume": 1, "volume_expected": 0.034, "volume_low": 0, "volume_high": 1}
    store_windows(town.namespace, [a_window(MARKUP, END - 300 * ago, **quiet) for ago in (40, 39, 30)])
    event = an_event(MARKUP, END - 9000, top_authors=[AuthorShare(MARKUP, 3, -0.1)])
    store_events(town.namespace, [event])
    (tokens := tmp_path / "tokens").write_text(TOKEN)
    with server_of(town, token_file=tokens) as api:
        browser.get(f"{api.url}#event={event.id}")
        eventually(lambda: "needs a token" in browser.texts("#notice")[0])
        browser.find_element("id", "token").send_keys("wrong\n")
        eventually(lambda: "does not accept" in browser.texts("#notice")[0])
        browser.find_element("id", "token").send_keys(f"{TOKEN}\n")
        eventually(lambda: browser.texts("#authors a") == [MARKUP])
        assert all("401" in entry["message"] for entry in browser.get_log("browser"))
        browser.find_element("css selector", "#authors a").click()
        eventually(lambda: browser.texts("#stances a") == [MARKUP])
        browser.find_element("css selector", "#stances a").click()

        def caption():
            return browser.texts("#subject-volume figcaption")[0]

        eventually(lambda: browser.texts("#subject") == [MARKUP])
        assert caption() == "Latest, 21 Nov 2023, 21:30 to 21:35: 1 observed, 0.034 expected (90% band 0 to 1)."
        chart = browser.find_element("css selector", "#subject-volume svg")
        chart.send_keys(Keys.LEFT)
        assert caption().startswith("21 Nov 2023, 20:45 to 20:50")
        chart.send_keys(Keys.END)
        assert (
            caption().startswith("The window that starts in 24h") and chart.get_attribute("aria-valuetext") == caption()
        )
        now = browser.execute_script("return document.querySelector('#subject-volume .now').getBBox().x")
        assert now > chart.size["width"] * 0.6

        Select(browser.find_element("id", "ranking-order")).select_by_value("changed")
        eventually(lambda: browser.texts("#ranking a")[:1] == ["u0007"])
        assert (browser.count("img"), browser.title, TOKEN in browser.current_url) == (0, "SLANT forecasts", False)
        browser.use_width(390)
        assert_fits_a_phone(browser)
        browser.assert_sound()


def test_before_the_first_round_and_the_first_model_the_page_says_what_is_awaited(bare_stack, browser):
    with server_of(bare_stack) as api:
        browser.get(f"{api.url}#user=al")
        eventually(lambda: "nothing is published" in browser.texts("#notice")[0])
        Writer(bare_stack).write([("al", END, 0.5)])
        bare_stack.publisher(stale_after=3600).publish()
        eventually(lambda: "The first model is awaited" in browser.texts("#found")[0])
        assert browser.texts("#notice") == [""] and browser.find_element("id", "no-events").is_displayed()
        assert browser.count(".warning") == 0
