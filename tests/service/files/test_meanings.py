"""Columns that can be read, and would be misunderstood: confidences, ratings, spellings, and a missing author."""

import json
import random
import shlex

import pytest

from slant_core import InputError
from streamer.config.settings import Settings
from streamer.files.delimited import Delimited
from streamer.files.messages import read_messages

T = 1_700_000_000
CAFES = ["Café", "café", "Cafe\u0301", "Ｃａｆé"]


@pytest.fixture
def save(tmp_path):
    def run(count=60, **columns):
        """Each column repeats its values. One that is None is left out."""
        usual = {"user": [f"u{n}" for n in range(17)], "time": range(T, T + 600 * count, 600)}
        columns = {name: values for name, values in (usual | columns).items() if values is not None}
        rows = [[values[n % len(values)] for values in columns.values()] for n in range(count)]
        path = tmp_path / "posts.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]))
        return path

    return run


@pytest.fixture
def check(slant):
    return lambda path, *flags, code=0: json.loads(slant("check", path, "--json", *flags, code=code).out)


def scores(path, **settings):
    return read_messages(path, Settings(**settings)).sentiment.tolist()


@pytest.mark.parametrize(
    ("label", "confidence"),
    [("sentiment_label", "sentiment_score"), ("klasse", "sentiment"), ("prediction", "polarity"), ("label", "rating")],
)
def test_a_confidence_is_caught_whatever_its_name(save, check, caplog, label, confidence):
    path = save(**{label: ["NEGATIVE", "POSITIVE"], confidence: [0.99, 0.6]})
    with pytest.raises(InputError, match="may be that label's confidence") as refusal:
        scores(path)
    assert scores(path, sentiment_field=confidence)[:2] == [0.99, 0.6]
    assert f"Try: --sentiment-field {label} --confidence-field {confidence}" in caplog.text
    assert check(path, *shlex.split(str(refusal.value).rpartition("Try: ")[2]))["sentiment_range"] == [-0.99, 0.6]
    assert check(path, "--sentiment-field", confidence)["flags"]["--confidence-field"] == confidence


@pytest.mark.parametrize(
    ("labels", "confidences"),
    [
        (["LABEL_0", "LABEL_1"], [0.9, 0.7]),
        (["1 star", "5 stars"], [0.8, 0.3]),
        (["neg", "pos"], [99, 60]),
        (["négatif", "positif"], [0.9, 0.7]),
    ],
)
def test_other_classifiers_are_caught_too(save, labels, confidences):
    with pytest.raises(InputError, match=r"confidence(.|\n)*--sentiment-field out"):
        scores(save(out=labels, sentiment_score=confidences))


def test_a_confidence_is_caught_though_the_classifier_failed_on_a_row(save):
    with pytest.raises(InputError, match="--sentiment-field out --confidence-field sentiment"):
        scores(save(out=["NEGATIVE", "POSITIVE"], sentiment=[0.99] * 59 + [0]))


def test_a_confidence_without_its_label_is_doubted(save, caplog):
    scores(save(sentiment=[0.55, 0.99, 0.8]))
    assert "Try: --sentiment-field NAME --confidence-field sentiment" in caplog.text


def test_a_weight_beside_a_label_is_not_proposed_as_its_confidence(save, check):
    assert not check(save(sentiment=["negative", "positive"], weight=[0.55, 0.99]))["flags"]


def test_a_prediction_of_zero_or_one_is_a_label(save):
    with pytest.raises(InputError, match="--sentiment-field pred --confidence-field sentiment_score --scale 0,1"):
        scores(save(pred=[0, 1], sentiment_score=[0.99, 0.6]))


def test_check_knows_dates_with_an_hour(save, check):
    path = save(time=[2023050112, 2023053123], sentiment=[-1])
    assert check(path, code=1)["flags"] == {"--time-unit": "date"}
    assert check(path, "--time-unit", "date")["time_span"] == [1682942400, 1685574000]


def test_a_probability_beside_its_label_is_a_scale(save, caplog):
    assert scores(save(label=["negative", "positive"], sentiment=[0.25, 0.9]))[:2] == [0.25, 0.9]
    assert "Try: --scale 0,1" in caplog.text


def test_praise_alone_is_read_and_its_scale_ends_the_warning(save, caplog):
    path = save(label=["positive"], sentiment=[0.55, 0.99, 0.8])
    read = scores(path)
    assert "--scale=-1,1" in caplog.text
    caplog.clear()
    assert scores(path, scale=(-1, 1)) == read and not caplog.text


def test_one_negative_score_beyond_the_sample_ends_the_doubt(save, check, caplog):
    path = save(1200, sentiment=[0.25, 0.75] * 599 + [-0.5, 1])
    scores(path)
    assert not caplog.text and not check(path)["flags"]


@pytest.mark.parametrize(
    ("ratings", "scale"),
    [
        ([1, 2, 3, 4, 5], "1,5"),
        ([5, 4, 3], "1,5"),
        ([0.5, 3.5, 5], "0.5,5"),
        ([0, 2, 4], "0,4"),
        ([1, 4, 7], "1,7"),
        ([0, 7, 10], "0,10"),
        ([2, 6, 10], "1,10"),
        ([3, 55, 98], "0,100"),
        ([0, 1], "0,1"),
        ([0.02, 0.4, 0.97], "0,1"),
    ],
)
def test_ratings_get_their_scale_named(save, slant, caplog, ratings, scale):
    path = save(rating=ratings)
    scores(path, skip_bad_rows=True)
    assert f"Try: --scale {scale}" in caplog.text
    assert slant("check", path, code=int(max(ratings) > 10)).out.endswith(f"Try: --scale {scale}\n")
    assert "--scale" not in slant("check", path, "--scale", scale).out


@pytest.mark.parametrize("by_row", [False, True])
def test_a_scale_is_mapped_onto_minus_one_to_one(save, monkeypatch, by_row):
    if by_row:
        monkeypatch.setattr(Delimited, "arrays", lambda *_: None)
    assert scores(save(5, sentiment=[1, 2, 3, 4, 5]), scale=(1, 5)) == [-1, -0.5, 0, 0.5, 1]
    assert scores(save(3, sentiment=[0, 60, 100]), scale=(0, 100), sentiment_range=(0, 100)) == [-1, 0.2, 1]
    with pytest.raises(InputError, match="line 3: sentiment 0 is outside 1 to 5; see --scale"):
        scores(save(2, sentiment=[1, 0]), scale=(1, 5))


def test_labels_are_on_the_scale_and_a_confidence_draws_towards_its_middle(save):
    stars = {"1 star": 1, "4 stars": 4}
    path = save(2, sentiment=list(stars), sure=[0.5, 1])
    assert scores(path, scale=(1, 5), labels=stars, confidence_field="sure") == [-0.5, 0.5]
    path = save(4, sentiment=["negative", "neutral", "positive", 4])
    assert scores(path, scale=(1, 5)) == [-1, 0, 1, 0.5]
    with pytest.raises(InputError, match="'negative' the score -1, outside --scale 1,5"):
        scores(path, scale=(1, 5), labels={"positive": 1, "negative": -1})


@pytest.mark.parametrize("spellings", [CAFES, CAFES[::2], CAFES[::3], ["STRASSE", "Straße"], ["ｶﾌｪ", "カフェ"]])
def test_spellings_of_a_subject_are_pointed_out_or_folded(save, check, caplog, spellings):
    path = save(sentiment=[-1], tag=spellings)
    assert len(read_messages(path, Settings(subject_field="tag")).subjects.names) == len(spellings)
    assert caplog.text.count("--fold-subjects") == 1
    caplog.clear()
    assert len(read_messages(path, Settings(subject_field="tag", fold_subjects=True)).subjects.names) == 1
    assert not caplog.text
    assert "--fold-subjects" in check(path, "--subject-field", "tag")["flags"]
    assert not check(path, "--subject-field", "tag", "--fold-subjects")["flags"]


def test_folding_keeps_accents_apart_and_counts_a_message_once(save):
    path = save(2, sentiment=[-1], tag=["\"['Café', 'CAFÉ', 'cafe']\"", ""])
    subjects = read_messages(path, Settings(subject_field="tag", fold_subjects=True)).subjects
    assert subjects.lists() == [["cafe", "café"], []]
    with pytest.raises(InputError, match="needs --subject-field"):
        scores(path, fold_subjects=True)


@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.parametrize(
    "columns",
    [
        {"app_name": ["Maps", "Mail"]},
        {"appName": ["Maps"], "reviewId": [f"r{n}" for n in range(200)]},
        {"post_id": [f"t3_{n}" for n in range(200)], "title": ["Great app", "Bad"]},
        {"thread": [f"t{n}" for n in range(30)], "permalink": [f"/r/{n}" for n in range(200)]},
        {"hotel": [f"Hotel{n}" for n in range(30)], "user_location": ["Rome", "Oslo"]},
        {"id": [f"x{n}" for n in range(200)], "course_name": ["Latin", "Greek"]},
    ],
    ids=",".join,
)
def test_an_export_without_an_author_is_told_so(save, check, columns, count):
    path = save(count, user=None, sentiment=[-1, 0.5], **columns)
    findings = check(path, code=1)
    assert findings["flags"]["--user-field"] == "@none"
    assert any("no author" in note and "the crowd" in note for note in findings["notes"])
    assert check(path, *(f"{flag}={value}" for flag, value in findings["flags"].items()))["users"] == count


@pytest.mark.parametrize("name", ["name", "reviewerName", "reviews.username", "customer_id", "posted_by", "Nutzer"])
def test_an_author_is_still_found_beside_an_apps_name(save, check, name):
    path = save(user=None, sentiment=[-1], app_name=["Maps", "Mail"], **{name: [f"p{n}" for n in range(30)]})
    assert check(path, code=1)["flags"]["--user-field"] == name


@pytest.mark.parametrize("settings", [{}, {"labels": {"bad": -1}}, {"columns": ["time", "sentiment"]}], ids=str)
def test_each_message_can_have_an_author_of_its_own(save, settings):
    path = save(4, user=None, time=[T, T, T + 0.001, T], sentiment=[-1])
    if "columns" in settings:
        path.write_text(path.read_text().partition("\n")[2])
    messages = read_messages(path, Settings(user_field="@none", **settings))
    assert len(set(messages.users)) == len(set(messages.author)) == len(messages) == 4


@pytest.mark.slow
def test_the_crowd_is_forecast_without_authors(save, slant, tmp_path):
    rng = random.Random(0)
    stars = [rng.choice([4, 5] if n < 700 else [1, 2]) for n in range(1000)]
    path = save(1000, user=None, app=["Maps", "Mail"], stars=stars)
    flags = ["--user-field", "@none", "--sentiment-field", "stars", "--scale", "1,5", "--subject-field", "app"]
    assert json.loads(slant("evaluate", path, "--json", *flags).out)["crowd"]
    slant("fit", path, "-o", tmp_path / "model", *flags)
    summary, *subjects = slant("forecast", tmp_path / "model", path, "--summary", *flags).records
    crowd = summary["forecasts"]["1h"]["crowd"]
    assert (crowd["volume"], crowd["mood"]) == pytest.approx((6, -0.75), rel=0.15)
    assert {subject["subject"] for subject in subjects} == {"Maps", "Mail"}


@pytest.fixture
def reviews(save):
    rng = random.Random(0)
    tags = rng.choices([*CAFES, "Bar", "Bar"], k=600)
    return save(600, rating=[rng.choice([1, 2] if tag == "Bar" else [4, 5]) for tag in tags], tag=tags)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "forecast", "simulate", "evaluate", "replay"])
def test_every_reader_of_a_file_names_the_scale_and_the_folding(reviews, slant, tmp_path, command):
    model = tmp_path / "model"
    slant("fit", reviews, "-o", model, "--kind", "paper")
    arguments = {
        "fit": [reviews, "-o", model],
        "forecast": [model, reviews],
        "simulate": [model, "--history", reviews, "--duration", "1h", "-o", tmp_path / "drawn.csv"],
        "evaluate": [reviews, "--quick"],
        "replay": [reviews, "--model", model],
    }
    warnings = slant(command, *arguments[command], "--subject-field", "tag").err
    assert (warnings.count("Try: --scale 1,5"), warnings.count("--fold-subjects")) == (1, 1)


@pytest.mark.slow
def test_a_model_of_folded_subjects_finds_any_spelling(reviews, slant, tmp_path):
    model = tmp_path / "model"
    flags = ["--scale", "1,5", "--subject-field", "tag"]
    slant("fit", reviews, "-o", model, *flags, "--fold-subjects")
    cafe, *stances = slant("forecast", model, reviews, *flags, "--subject", "CAFÉ").records
    assert (cafe["subject"], len(stances)) == ("café", 17)
    assert all(stance["subject"] == "café" and 0 < stance["opinion"] <= 1 for stance in stances)
    (bar,) = slant("forecast", model, reviews, *flags, "--subject", "Bar", "--summary").records
    assert -1 <= bar["crowd"]["mood"] < -0.5
    assert "no message is about 'pub'" in slant("forecast", model, reviews, *flags, "--subject", "Pub", code=2).err
    assert "needs --subject-field" in slant("forecast", model, reviews, "--subject", "Bar", code=2).err

    forecast = slant("forecast", model, reviews, *flags, "--summary").records[0]
    replayed = slant("replay", reviews, "--model", model, *flags, "--summary")
    assert "--fold-subjects" not in replayed.err
    assert replayed.records[0]["opinion"] == pytest.approx(forecast["opinion"], abs=0.1)


def test_check_offers_the_subject_and_the_id(save, slant, check):
    ids = range(570306133677760513, 570306133677760573)
    path = save(tweet_id=ids, sentiment=["negative", "positive"], airline=["United", "Delta", "Virgin America"])
    assert slant("check", path).out.endswith("Try: --subject-field airline --id-field tweet_id\n")
    findings = check(path, "--subject-field", "airline", "--id-field", "tweet_id")
    assert (findings["subjects"]["distinct"], findings["flags"]) == (3, {})


def test_a_column_of_recurring_names_gets_a_word_whatever_it_is_called(save, check):
    findings = check(save(sentiment=[-1], lang=["en", "de"], Fluglinie=["United", "Delta"]))
    assert "--subject-field Fluglinie" in findings["notes"][0] and not findings["flags"]


@pytest.mark.parametrize(
    "ids", [{"post_id": ["p1", "p2"]}, {"tweet_id": [f"5.7{n}E+17" for n in range(60)]}], ids=",".join
)
def test_an_id_that_would_lose_messages_is_not_proposed(save, check, ids):
    assert not check(save(sentiment=[-1], **ids))["flags"]
