"""Records that can be read, and would be misunderstood: every reader of a topic says so, and the flags mend it."""

import json
import random
import time

import pytest

from tests.support.stack import eventually

T = 1_700_000_000
CAFES = ["Café", "café", "Cafe\u0301", "Ｃａｆé"]


def ratings(count):
    rng = random.Random(0)
    return [(f"u{n % 12}", T + 60 * n, rng.randint(1, 5)) for n in range(count)]


def signed(rows):
    return [(user, at, (stars - 3) / 2) for user, at, stars in rows]


def about_cafes(rows):
    return [(*row, [CAFES[n % len(CAFES)]]) for n, row in enumerate(rows)]


def test_a_confidence_on_a_topic_is_caught_by_its_values(slant, stack, caplog):
    outs = [{"klasse": "NEGATIVE", "score": 0.75}, {"klasse": "POSITIVE", "score": 0.5}] * 10
    stack.produce(json.dumps({"user": "a", "time": T + n, "out": out}).encode() for n, out in enumerate(outs))
    advice = "Try: --sentiment-field out.klasse --confidence-field out.score"
    stack.consume(sentiment_field="out.score")
    assert caplog.text.count(advice) == 1

    flags = json.loads(slant("check", *stack.kafka_flags, "--sentiment-field", "out.score", "--json").out)["flags"]
    assert (flags["--sentiment-field"], flags["--confidence-field"]) == ("out.klasse", "out.score")
    mended = slant("check", *stack.kafka_flags, *(f"{flag}={value}" for flag, value in flags.items()), "--json")
    assert json.loads(mended.out)["sentiment_range"] == [-0.75, 0.5]


def test_every_reader_of_a_topic_names_the_scale_of_ratings(slant, stack, caplog):
    stack.send(ratings(60))
    for read in (stack.consume, stack.archive):
        caplog.clear()
        read()
        assert caplog.text.count("Try: --scale 1,5") == 1
    assert slant("check", *stack.kafka_flags).out.endswith("Try: --scale 1,5\n")


def test_a_scale_reaches_the_state_the_archive_and_a_rebuild(stack, caplog):
    rows = ratings(60)
    stack.send([*rows, ("a", T, 0), ("a", T, "6")])
    stack.consume(scale=(1, 5))
    stack.assert_everywhere(signed(rows))
    assert all("outside 1 to 5" in letter["reason"] for letter in stack.dead_letters(2))
    assert "Try:" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "warnings"), [((0, 1), 1), ((-1, 1), 0)])
def test_a_scale_that_changes_is_pointed_out(stack, caplog, scale, warnings):
    stack.send([("a", T, 0.5)], partition=0)
    stack.consume()
    stack.send([("a", T + 1, 1)], partition=0)
    stack.consume(scale=scale)
    assert caplog.text.count("--scale has changed") == warnings
    stack.assert_everywhere([("a", T, 0.5), ("a", T + 1, 1)])


def test_spellings_on_a_topic_are_pointed_out_and_a_rebuild_folds_them(slant, stack, caplog):
    rows = about_cafes(signed(ratings(40)))
    stack.send_about(rows)
    stack.consume(subject_field="about")
    assert caplog.text.count("--fold-subjects") == 1
    stack.assert_pairs_are(rows)

    flags = [*stack.kafka_flags, "--subject-field", "about"]
    assert slant("check", *flags).out.endswith("Try: --fold-subjects\n")
    assert "Subjects: 1, on 40 messages" in slant("check", *flags, "--fold-subjects").out
    stack.rebuild(subject_field="about", fold_subjects=True)
    stack.assert_pairs_are([(*row[:3], ["café"]) for row in rows])
    assert "give --fold-subjects" in slant("consume", *flags, *stack.redis_flags, "--until-caught-up", code=2).err
    stack.rebuild(subject_field="about")
    stack.assert_pairs_are(rows)


@pytest.mark.parametrize("command", ["check", "consume --until-caught-up", "refit --once", "rebuild"])
def test_a_topic_cannot_do_without_authors(slant, stack, command, monkeypatch):
    monkeypatch.chdir(stack.folder)
    places = stack.kafka_flags + (stack.redis_flags if command != "check" else [])
    assert "for files only" in slant(*command.split(), *places, "--user-field", "@none", code=2).err


def test_a_file_is_sent_as_its_flags_read_it(slant, stack, tmp_path):
    path = tmp_path / "reviews.csv"
    path.write_text(f"time,rating,app\n{T},1,Café\n{T},4,CAFÉ\n")
    flags = ["--user-field", "@none", "--scale", "1,5", "--subject-field", "app", "--fold-subjects"]
    assert "--clock stream" in slant("send", path, *stack.kafka_flags, *flags).err
    stack.consume(subject_field="subject")
    stack.assert_pairs_are([(f"@{T}#0", T, -1, ["café"]), (f"@{T}#1", T, 0.5, ["café"])])


def test_a_recent_file_is_sent_without_a_word_of_the_clock(slant, stack, tmp_path):
    path = tmp_path / "posts.csv"
    path.write_text(f"user,time,sentiment\na,{T},-1\na,{time.time()},1\n")
    assert not slant("send", path, *stack.kafka_flags).err


@pytest.mark.slow
def test_the_whole_service_runs_on_ratings_and_spellings(stack):
    rows = about_cafes(ratings(600))
    stack.send_about(rows)
    service = stack.start("run", "--scale", "1,5", "--subject-field", "about", "--fold-subjects", "--clock", "stream")
    eventually(lambda: stack.redis.exists(stack.keys.subject("café")), 180)
    service.stop()
    assert "Try:" not in service.output and "--fold-subjects" not in service.output
    stack.assert_pairs_are([(*row, ["café"]) for row in signed(ratings(600))])
    assert [each.subject for each in stack.client.subjects()] == ["café"]
    assert stack.models.load(stack.models.active_version()).info["folded_subjects"]
