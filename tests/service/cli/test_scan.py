"""`slant scan`, its files, and the tutorial."""

import csv
import gzip
import json
import re
import shlex
from html import escape
from html.parser import HTMLParser

import numpy as np
import pytest

from slant_core import save_model
from tests.support.crowds import DAY, HOUR
from tests.support.data import ROOT, write_csv
from tests.support.towns import NOON, TODAY, Stage, calm_town, rows_of

SUBJECT = '=1+1<img src=x onerror="alert(1)">$\\x$'
USER = "@SUM(A1)<script>"


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A day of the town, in which one account floods a new subject from one country."""
    calm, model = calm_town()
    stage = Stage(calm[(calm.time > NOON - 0.7 * DAY) & (calm.time < NOON + 2.5 * HOUR)])
    stage.add(SUBJECT, NOON, np.full(200, stage.accounts(1)[0]), np.full(200, 0.5))
    rows = [
        (USER, time, sentiment, subject, "+49") if subject == SUBJECT else (user, time, sentiment, subject, "fr")
        for user, time, sentiment, (subject,) in rows_of(stage.messages())
    ]
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "m.csv", "user,time,sentiment,about,country", rows)
    save_model(model, tmp_path / "m.slant")
    return ("scan", "m.csv", "--model", "m.slant", "--subject-field", "about")


def test_the_files_hold_the_events_and_keep_names_as_text(slant, files, tmp_path):
    outputs = ("--windows", "w.csv", "--predictions", "p.csv", "--by", "country")
    printed = slant(*files, "--events", "e.jsonl.gz", "--json", *outputs)
    assert "look-ahead" not in printed.err
    assert printed.records == list(
        map(json.loads, gzip.decompress((tmp_path / "e.jsonl.gz").read_bytes()).splitlines())
    )
    (event,) = [each for each in printed.records if each["subject"] is None]
    assert (event["top_authors"][0]["user"], event["top_subjects"][0]["subject"]) == (USER, SUBJECT)
    assert event["top_values"]["country"][0]["value"] == "+49"
    assert event["summary"] in slant(*files, "--events", "e.csv").out
    for name in ("w.csv", "p.csv", "e.csv"):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert f"'{SUBJECT}" in {row["subject"] for row in rows}
        assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "@", "+"))]
        assert name != "p.csv" or min(float(row["time"]) for row in rows) >= TODAY


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_names_as_text(slant, files, tmp_path):
    events = slant(*files, "--report", "r.html", "--json").records
    page = (tmp_path / "r.html").read_text()
    largest_first = sorted(events, key=lambda event: -abs(event["surprise"]))
    assert re.findall("<h3>(.*?)</h3>", page) == [escape(event["summary"]) for event in largest_first]
    assert escape(USER) in page and re.search("What is coming.*in 24h.*What to trust.*<li>", page, re.DOTALL)
    tags = Tags(page).found
    sources = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) == len(events) + 1 and all(each.startswith("data:image/png") for each in sources)
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--crowd-window", "1d"), "too short to judge: they span 0.8 windows of 86400 s, and a scan needs"),
        (("--windows", "m.csv"), "this command reads it"),
        (("--events", "e", "--report", "e"), "writes something else to it"),
        (("--events", "nowhere/e.jsonl"), "there is no folder"),
        (("--by", "planet"), "planet"),
        (("--warm-up", "20"), "must be a share"),
    ],
)
def test_what_cannot_be_scanned_says_why(slant, files, flags, words):
    assert words in slant(*files, *flags, code=2).err


@pytest.mark.slow
def test_the_tutorial_runs_and_finds_each_of_the_three_causes(slant, tmp_path, monkeypatch):
    """Its figures move a little with every change of the model, so only its words are compared."""

    def words(text):
        return re.sub(r"[-+]?\d[\d,.]*", "#", text.strip())

    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tutorial.md").read_text()
    *_, printed = (slant(*shlex.split(command)[1:]) for command in re.findall(r"```sh\n(.*?)\n```", page))
    head, *events = re.findall(r"\n\n```\n(.*?)```", page, re.DOTALL)
    assert (tmp_path / "town.csv").read_text().startswith(head) and len(events) == 3
    blocks = {(block[:20], words("".join(block.splitlines()[1:3]))) for block in printed.out.split("\n\n")}
    assert {(event[:20], words("".join(event.splitlines()[1:3]))) for event in events} <= blocks
