import csv
import json
import os
import subprocess
from dataclasses import replace

import pytest

from slant_core import fit, load_model, save_model, simulate
from streamer.config.settings import Settings
from streamer.files.messages import read_messages
from tests.support import reference
from tests.support.data import community, write_csv, write_follows
from tests.support.stack import SLANT

FOLLOWS, MODEL, MESSAGES = community(branching=0)
ROWS = reference.rows_of(MESSAGES)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(MODEL, "model")
    write_csv(tmp_path / "messages.csv", "user,time,sentiment", ROWS)
    write_follows(tmp_path / "follows.csv", FOLLOWS)


def test_fit_passes_on_every_option(slant):
    flags = "--kind paper --intensity self --opinion-half-life 90m --rate-half-life 10m --ridge 3 --start 1700010000"
    slant("fit", "messages.csv", "--follows", "follows.csv", "-o", "fitted", *flags.split())
    options = {"opinion_half_life": 5400, "rate_half_life": 600, "ridge": 3, "start": 1700010000}
    assert load_model("fitted").version == fit(MESSAGES, FOLLOWS, kind="paper", intensity="self", **options).version
    assert "votes of -1 and 1" in slant("fit", "messages.csv", "-o", "x", "--sentiment", "logistic", code=2).err
    assert "no folder" in slant("fit", "messages.csv", "-o", "nowhere/x", code=2).err


def test_forecast_at_an_earlier_time_ignores_later_messages(slant):
    result = slant("forecast", "model", "messages.csv", "--at", "2023-11-15T12:00:00Z", "--horizons", "90m", "--json")
    reference.assert_records_match(result.records, MODEL, ROWS, 1700049600, {"90m": 5400})
    assert "mean of 20" in slant("forecast", "model", "messages.csv").out


def test_a_simulated_forecast_brackets_the_formula(slant):
    command = ["forecast", "model", "messages.csv", "--horizons", "2h", "--json"]
    sampled = slant(*command, "--method", "simulate", "--runs", 4000, "--seed", 1).records
    for exact, record in zip(slant(*command).records, sampled, strict=True):
        ahead, mean = record["forecasts"]["2h"], exact["forecasts"]["2h"]["opinion"]
        assert record["runs"] == 4000 and abs(ahead["opinion"] - mean) <= 4 * ahead["opinion_standard_error"] + 1e-6
        assert ahead["opinion_quantiles"]["0.05"] - 1e-6 <= mean <= ahead["opinion_quantiles"]["0.95"] + 1e-6


def test_simulate_writes_what_the_library_draws_and_reads_back_as_seconds(slant, tmp_path):
    for flags, start in (([], 0), (["--history", "messages.csv"], MESSAGES)):
        slant("simulate", "model", "--duration", "1d", "--seed", 4, "-o", "out.csv", *flags)
        written = reference.rows_of(read_messages(tmp_path / "out.csv", Settings()))
        assert written == reference.rows_of(simulate(MODEL, 86400, seed=4, start=start))


def test_an_explosive_model_in_each_command(slant):
    save_model(replace(MODEL, B=community()[1].B * 5, A=MODEL.A * 0), "wild")
    command = ["simulate", "wild", "--duration", "30d", "-o", "out.csv"]
    assert "explode" in slant(*command, code=2).err
    assert "cap of 100 messages" in slant(*command, "--max-messages", 100).err
    assert "runs away" in slant("forecast", "wild", "messages.csv").err
    assert json.loads(slant("model", "inspect", "wild", "--json").out)["steady_state"] is None


def test_inspect(slant):
    report = json.loads(slant("model", "inspect", "model", "--messages", "messages.csv", "--json").out)
    strongest = (abs(MODEL.A).toarray() * MODEL.mu).sum(axis=0).argmax()
    assert report["influential"][0]["user"] == MODEL.users[strongest]
    assert report["stability"]["rate_margin"] == 1 and report["goodness_of_fit"]["messages"] == len(ROWS)
    slant("fit", "messages.csv", "-o", "fitted")
    summary, _, details = slant("model", "inspect", "fitted").out.partition("\n\n")
    assert summary.startswith(
        f"This is an adaptive model of 20 users, fitted on {len(ROWS):,} messages from 2023-11-14"
    )
    assert "no daily cycle was found" in summary and "training messages" in details


def test_fit_and_evaluate_take_a_time_zone(slant):
    slant("fit", "messages.csv", "-o", "fitted", "--timezone", "Asia/Kolkata")
    assert load_model("fitted").adaptive.responsive.seasonality.timezone == "Asia/Kolkata"
    assert (
        "--timezone: 'CEST' is no known time zone"
        in slant("evaluate", "messages.csv", "--timezone", "CEST", code=2).err
    )


@pytest.mark.slow
def test_evaluate_prints_scores_and_writes_predictions_and_a_report(slant, tmp_path):
    command = ["evaluate", "messages.csv", "--follows", "follows.csv", "--horizons", "0s,90m"]
    document = json.loads(slant(*command, "--json", "--predictions", "p.csv", "--report", "r.html").out)
    with (tmp_path / "p.csv").open() as lines:
        header, *rows = csv.reader(lines)
    held_out = ROWS[9 * len(ROWS) // 10 :]
    assert header == ["user", "time", "sentiment", "horizon", "prediction", "low", "high"]
    for label, result in document["horizons"].items():
        own = [row for row in rows if row[3] == label]
        assert [(user, float(time), float(score)) for user, time, score, *_ in own] == held_out
        mse = sum((float(row[2]) - float(row[4])) ** 2 for row in own) / len(own)
        assert len(result["methods"]) == 13 and result["methods"]["adaptive"]["mse"]["value"] == pytest.approx(mse)
    assert (tmp_path / "r.html").read_text().count("<img") == 3
    assert slant(*command).out.endswith(f"\n\n{document['verdict']}\n")


def test_the_verdict_admits_it_when_a_baseline_wins(slant, tmp_path):
    """Noise, and then a level that no earlier message reaches: the model needs some messages to believe it."""
    rows = [
        (user, time, 10 if number >= 9 * len(ROWS) // 10 else score) for number, (user, time, score) in enumerate(ROWS)
    ]
    write_csv(tmp_path / "jump.csv", "user,time,sentiment", rows)
    verdict = slant("evaluate", "jump.csv", "--horizons", "0s").out.partition("\nVerdict:\n")[2].splitlines()
    assert verdict[0].startswith("- Do not trust opinions: for now the error is ") and "chance" not in verdict[0]
    trusted = ["can trust" in sentence for sentence in verdict]
    assert trusted == sorted(trusted)


def test_control_characters_in_ids_never_reach_the_terminal(slant, tmp_path):
    user = "\x1b[2J\x9b1m[bold]\u202e"
    write_csv(tmp_path / "odd.csv", "user,time,sentiment", [(user, 0, 1), (user, 1, 1)])
    table, lines = slant("forecast", "model", "odd.csv"), slant("forecast", "model", "odd.csv", "--json")
    assert (table.out + lines.out).replace("\n", "").isprintable() and "[bold]" in table.out
    assert lines.records[0]["user"] == user


@pytest.mark.slow
def test_a_locale_that_lacks_an_ids_letters_gets_escapes_in_text_and_utf8_in_json(slant, tmp_path):
    def printed(*arguments):
        ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
        return subprocess.run([*SLANT, *arguments], env=ascii_only, capture_output=True, check=True).stdout

    rows = [f"{user},{1700000000 + 600 * n},{n // 8 % 2}" for n, user in enumerate(["Zoë", "Теви"] * 40)]
    (tmp_path / "abroad.csv").write_text("\n".join(["user,time,sentiment", *rows]), "utf-8")
    (tmp_path / "pair.csv").write_text("follower,followee\nТеви,Zoë\n", "utf-8")
    slant("fit", "abroad.csv", "--follows", "pair.csv", "--kind", "paper", "-o", "abroad")

    assert rb"Zo\xeb" in printed("forecast", "abroad", "abroad.csv")
    assert "Zoë" in json.dumps(json.loads(printed("model", "inspect", "abroad", "--json")), ensure_ascii=False)
    assert b"Usage" in printed("fit", "--help")


def test_a_forecast_from_before_the_end_of_the_fit_warns_of_the_look_ahead(slant):
    middle = ROWS[len(ROWS) // 2][1]
    save_model(replace(MODEL, info={"end": middle}), "fitted")
    for command in (
        ["forecast", "fitted", "messages.csv", "--at"],
        ["simulate", "fitted", "--history", "messages.csv", "--duration", "1h", "-o", "drawn.csv", "--start"],
    ):
        assert "look-ahead" in slant(*command, middle - 1).err
        assert "look-ahead" not in slant(*command, middle).err
    assert "look-ahead" not in slant("forecast", "fitted", "messages.csv").err
    assert "look-ahead" not in slant("forecast", "model", "messages.csv", "--at", middle).err
