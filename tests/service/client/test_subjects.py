"""Looking subjects and stances up."""

import json
import threading
from statistics import NormalDist

import msgspec
import pytest
import redis
from msgspec.structs import replace
from scipy.special import expit

from slant_core import InputError
from streamer import Client, NotPublishedError
from streamer.client.served_subjects import ServedSubjects
from streamer.client.stances import presumed_stance
from streamer.config.settings import Settings
from streamer.publish.publisher import Publisher
from streamer.schema import Outlook, UserForecast
from streamer.store.namespace import Namespace
from tests.support.subjects import made_up, publish

PAIRS = [("al", "x"), ("bo", "7"), ("al", "7"), ("bo", "é"), ("cy", "z")]
FORECAST = made_up(PAIRS)


def own(opinion, low, high, p_positive):
    numbers = {"opinion": opinion, "intensity": 1.0, "low": low, "high": high}
    numbers |= {"p_positive": p_positive, "p_negative": 1 - p_positive}
    return UserForecast(user="cy", as_of=100, model="v1", forecasts={"1h": Outlook(**numbers)}, **numbers)


def normal(mean):
    sentiments = NormalDist(mean, 0.5)
    return own(mean, sentiments.inv_cdf(0.05), sentiments.inv_cdf(0.95), 1 - sentiments.cdf(0))


def numbers(record):
    return [record.opinion, record.low, record.high, record.p_positive, record.p_negative]


@pytest.fixture
def namespace(valkey):
    Publisher(Settings(redis=valkey.connection_url), threading.Event()).publish()
    namespace = Namespace(valkey.connection_url, "default")
    publish(namespace, PAIRS)
    namespace.redis.set(namespace.keys.forecast("cy"), msgspec.json.encode(normal(0.2)))
    return namespace


@pytest.mark.parametrize("decoding", [False, True])
def test_each_record_holds_its_own_numbers(valkey, namespace, decoding):
    client = Client(redis.Redis.from_url(valkey.connection_url, decode_responses=decoding))
    for column, (user, subject) in enumerate(PAIRS):
        stance = client.get(user, subject=subject)
        assert (stance.user, stance.subject) == (user, subject) and client.stances(user)[subject] == stance
        assert [stance.opinion, stance.forecasts["1h"].opinion] == FORECAST.stances.opinion[:, column].tolist()
    for code, name in enumerate(FORECAST.names):
        record = client.subject(name)
        assert [record.offset, record.forecasts["1h"].offset] == FORECAST.offset[:, code].tolist()
        assert record.forecasts["1h"].crowd.mood_low == FORECAST.crowd.mood_low[1, code]
    assert client.subject(7).authors == 2 and list(client.stances("al")) == ["7", "x"] and not client.stances("di")
    assert [each.crowd.volume for each in client.subjects()] == sorted(FORECAST.crowd.volume[0], reverse=True)
    assert client.subjects(2) == client.subjects()[:2]


def test_who_has_not_posted_on_a_subject_gets_their_opinion_plus_its_offset(namespace):
    client = Client(namespace.redis)
    subject = client.subject("x")
    stance = client.get("cy", subject="x")
    assert (stance.subject, stance.intensity) == ("x", 0)
    assert numbers(stance) == pytest.approx(numbers(normal(0.2 + subject.offset)))
    assert numbers(stance.forecasts["1h"]) == pytest.approx(numbers(normal(0.2 + subject.forecasts["1h"].offset)))
    assert numbers(client.get("cy", subject="unheard of")) == numbers(normal(0.2))
    assert client.get("a stranger", subject="x").opinion == client.get("a stranger").opinion + subject.offset


@pytest.mark.parametrize(
    ("record", "offset", "expected"),
    [
        (own(0.5, -1, 1, expit(0.5)), 3.0, [3.5, 1, 1, expit(3.5), expit(-3.5)]),
        (own(0.5, -1, 1, 0.75), -0.7, [-0.2, -1, 1, 0.4, 0.6]),
        (own(0.25, 0.25, 0.25, 1.0), -0.5, [-0.25, -0.25, -0.25, 0, 1]),
    ],
    ids=["log-odds", "mean vote", "no spread"],
)
def test_votes_stay_votes(record, offset, expected):
    summary = replace(ServedSubjects(FORECAST, ["1h"], "v1").summaries()[0], offset=offset)
    assert numbers(presumed_stance(record, "x", summary)) == pytest.approx(expected)


@pytest.mark.parametrize(("offset", "expected"), [(0.3, [0.9, 0.4, 1]), (0.6, [1, 0.7, 1]), (-1.3, [-0.7, -1, -0.4])])
def test_a_presumed_stance_stays_on_the_scale(offset, expected):
    summary = ServedSubjects(FORECAST, ["1h"], "v1").summaries(-1, 1)[0]
    summary = replace(summary, offset=offset, forecasts={"1h": replace(summary.forecasts["1h"], offset=offset)})
    stance = presumed_stance(own(0.6, 0.1, 0.9, 0.97), "x", summary)
    assert numbers(stance)[:3] == numbers(stance.forecasts["1h"])[:3] == pytest.approx(expected)


def test_what_is_not_published_is_named(namespace):
    client = Client(namespace.redis)
    with pytest.raises(NotPublishedError, match="no subject 'y'"):
        client.subject("y")
    with pytest.raises(InputError, match="subject is empty"):
        client.get("al", subject="")
    publish(namespace, None)
    with pytest.raises(NotPublishedError, match="--subject-field"):
        client.get("al", subject="x")


def test_the_commands(slant, valkey, namespace):
    def run(*arguments, code=0):
        return slant(*arguments, "--redis", valkey.connection_url, code=code)

    stored = json.loads(namespace.redis.get(namespace.keys.subject("z")))
    assert run("get", "--subject", "z").records == [stored]
    assert [(each["user"], each["subject"]) for each in run("get", "al", "cy", "--subject", "x").records] == [
        ("al", "x"),
        ("cy", "x"),
    ]
    moods = [each["crowd"]["mood"] for each in run("subjects", "--by", "mood", "--count", 3, "--json").records]
    assert moods == sorted(FORECAST.crowd.mood[0], reverse=True)[:3]
    namespace.redis.set(namespace.keys.subject("z"), json.dumps(stored | {"mood_surprise": -4.0}))
    assert run("subjects", "--by", "surprise").out.splitlines()[1].split()[::5] == ["z", "-4.0"]
    assert "--by" in run("subjects", "--by", "size", code=2).err
    assert "no state and no model" in run("get", "al", "--live", "--subject", "x", code=1).err
