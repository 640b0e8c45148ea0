"""`slant check` on real topics and on files, and the recipes in the docs."""

import json
import re
import shlex
from pathlib import Path

import pytest
from confluent_kafka import Consumer, TopicPartition
from vaderSentiment.vaderSentiment import SentimentIntensityAnalyzer

from slant_core import Messages
from streamer.kafka.sending import Sender
from streamer.parsing.values import parse_time
from tests.support.stack import encode

T = 1_700_000_000
_SECTIONS = (Path(__file__).parents[3] / "docs/recipes.md").read_text().split("\n## ")[1:]
RECIPES = {section.partition("\n")[0]: section for section in _SECTIONS}


def block(recipe, language):
    return re.search(rf"```{language}\n(.*?)```", RECIPES[recipe], re.DOTALL)[1]


@pytest.fixture
def check(slant, stack):
    return lambda *flags, code=0: json.loads(slant("check", *stack.kafka_flags, "--json", *flags, code=code).out)


def produce(stack, documents, **options):
    stack.produce([json.dumps(document).encode() for document in documents], partition=0, **options)


def proposed(findings):
    return [f"{flag}={value}" for flag, value in findings["flags"].items()]


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["Kafka Connect", "Debezium", "A Hugging Face classifier", "VADER", "Star ratings"])
def test_a_recipe_reads_as_it_says_and_check_finds_flags_that_do_too(stack, check, recipe):
    user, time, sentiment = re.search(r"reads as `(.*?)`, `(.*?)`, `(.*?)`", RECIPES[recipe]).groups()
    expected = [{"user": user, "time": parse_time(time), "sentiment": float(sentiment)}]
    record = json.loads(block(recipe, "json"))
    produce(stack, [record])
    if recipe == "Debezium":
        produce(stack, [record | {"op": "u"}, record | {"op": "u"}, record | {"op": "d", "after": None}])
    if recipe == "Star ratings":
        produce(stack, [record | {"time": record["time"] + 1, "stars": 5}] * 2)
        expected += [{"user": user, "time": record["time"] + 1, "sentiment": 1}] * 2
    assert check(*shlex.split(block(recipe, "sh")))["rows"] == expected
    assert check(*proposed(check(code=1)))["rows"] == expected


@pytest.mark.slow
def test_the_consumer_takes_a_recipes_flags(stack):
    record = json.loads(block("Debezium", "json"))
    produce(stack, [record, record | {"op": "u"}, record | {"op": "u"}, record | {"op": "d", "after": None}])
    consumer = stack.start("consume", *shlex.split(block("Debezium", "sh")), "--until-caught-up")
    assert consumer.process.wait(120) == 0, consumer.output
    stack.assert_state_is([("alice", 1766200000, 0.42)])


def test_the_vader_recipe_holds_what_vader_gives():
    record = json.loads(block("VADER", "json"))
    assert SentimentIntensityAnalyzer().polarity_scores(record["text"]) == record["vader"]


def test_check_tells_what_it_would_read_and_changes_nothing(slant, stack, check):
    assert check(code=1)["outcomes"]["accepted"] == 0
    good = [encode(f"u{n % 3}", T + n, n / 10) for n in range(9)]
    stack.produce([*good, encode("a", T, 11), encode("a", T, 12), b"{", None])
    text = slant("check", *stack.kafka_flags, code=1).out
    assert "9 accepted, 3 rejected, 1 tombstone" in text
    assert "Users: 3. Times: 2023-11-14T22:13:20Z to 2023-11-14T22:13:28Z. Sentiments: 0 to 0.8." in text
    assert re.search(r"2  sentiment 1\d is outside .*partition \d offset \d", text)
    assert text.endswith("Try: --sentiment-range -10,12\n")

    consumer = Consumer({"bootstrap.servers": stack.kafka.address, "group.id": "slant-default"})
    assert consumer.committed([TopicPartition(stack.topic, 0)], timeout=30)[0].offset < 0
    assert f"{stack.topic}.dead-letter" not in consumer.list_topics(timeout=30).topics
    consumer.close()


def test_the_sample_is_the_latest_records(stack, check):
    stack.send([("a", T + n, 0) for n in range(50)], partition=0)
    assert check("--sample", 10)["time_span"] == [T + 40, T + 49]


def test_a_user_in_the_key_and_a_time_that_the_timestamp_would_replace(stack, check):
    produce(stack, [{"id": 1, "createdAt": T, "sentiment": 1}] * 2, key=b"alice")
    findings = check(code=1)
    assert findings["flags"] == {"--user-field": "@key", "--time-field": "createdAt", "--id-field": "id"}
    mended = check(*proposed(findings))
    assert (mended["rows"], mended["flags"]) == ([{"user": "alice", "time": T, "sentiment": 1}], {})


def test_a_confidence_that_is_read_as_the_sentiment_is_pointed_out(stack, check):
    produce(stack, [{"user": "a", "time": T, "out": {"label": "NEGATIVE", "score": 0.99}}])
    findings = check("--sentiment-field", "out.score")
    assert "confidence" in findings["notes"][0]
    assert check(*proposed(findings))["sentiment_range"] == [-0.99, -0.99]


def test_a_missing_topic_is_named_and_not_made(slant, bare_stack):
    assert "does not exist" in slant("check", *bare_stack.kafka_flags, code=1).err


def test_seconds_that_spell_a_date_survive_sending(stack, check):
    sender = Sender(stack.settings())
    sender.send(Messages.of(["a"], [20261220], [1]))
    sender.close()
    assert check()["time_span"] == [20261220, 20261220]


def test_check_of_a_file(slant, tmp_path):
    path = tmp_path / "posts.csv"
    path.write_text(f"who,when,tone\n\x1b[2J,{T},0.5\nb,{T},NULL\nc,{T + 60},-1\n")
    flags = slant("check", path, code=1).out.rpartition("Try: ")[2].split()
    text = slant("check", path, *flags, code=1).out
    assert "2 accepted, 1 rejected" in text and "1  tone is missing (line 3)" in text
    assert "the user from who, the time from when, the sentiment from tone" in text
    assert "\x1b" not in text
