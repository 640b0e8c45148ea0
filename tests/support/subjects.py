"""Made-up subjects and forecasts of them, and the checks that hold on any kind of Redis."""

import json
import random
import threading

import msgspec
import numpy as np
import pytest

from slant_core.forecasting.result import Forecast, Stances, SubjectForecast
from slant_core.model.crowd import Crowd
from streamer import Client
from streamer.client.served_subjects import ServedSubjects, encoded_stances
from streamer.errors import UnavailableError
from streamer.store.namespace import Namespace
from streamer.store.output.forecasts import ForecastWriter
from streamer.store.output.subjects import SubjectWriter

from . import reference

NUMBERS = ("opinion", "intensity", "low", "high", "p_positive", "p_negative")
CROWD = ("volume", "volume_low", "volume_high", "mood", "mood_low", "mood_high")


def subjects_of(number):
    """Those of the message with this number: none, one or several."""
    rng = random.Random(number)
    return sorted(rng.sample(["7", "AAPL", "Zoë's {x}", "[REC]", "a b"], rng.choice([0, 1, 1, 1, 2, 3])))


def with_subjects(rows):
    return [(*row, subjects_of(number)) for number, row in enumerate(rows)]


def assert_pairs_are(state, rows):
    by_pair = {}
    for *row, subjects in rows:
        for subject in subjects:
            by_pair.setdefault((row[0], subject), []).append(row)
    pairs = state.pairs
    names = [(state.users[u], pairs.subjects[s]) for u, s in zip(pairs.user, pairs.subject, strict=True)]
    assert sorted(names) == sorted(by_pair)
    for name, record in zip(names, pairs.records, strict=True):
        assert np.allclose(record, reference.record(by_pair[name], state.half_lives), rtol=1e-12, atol=1e-9), name


def made_up(pairs, seed=0):
    """A forecast for these pairs of user and subject, now and in an hour."""
    rng = np.random.default_rng(seed)
    names = sorted({subject for _, subject in pairs})
    codes = {name: code for code, name in enumerate(names)}
    about = np.array([codes[subject] for _, subject in pairs], int)
    stances = Forecast(
        users=[user for user, _ in pairs],
        time=100.0,
        horizons=np.array([0, 3600.0]),
        is_prior=np.zeros(len(pairs), bool),
        **{name: rng.random((2, len(pairs))) for name in NUMBERS},
    )
    crowd = Crowd(window=3600.0, **{name: rng.random((2, len(names))) for name in CROWD})
    offset = rng.normal(size=(2, len(names)))
    authors = np.bincount(about, minlength=len(names))
    return SubjectForecast(names=names, authors=authors, offset=offset, crowd=crowd, stances=stances, about=about)


def publish(namespace, pairs, writers=None):
    """Return the writers, with which the same publisher goes on."""
    writer = ForecastWriter(namespace)
    writer, subject_writer = writers or (writer, SubjectWriter(namespace, writer))
    with writer.round(threading.Event()):
        if pairs is None:
            subject_writer.clear()
        else:
            write(subject_writer, pairs)
    return writer, subject_writer


def write(subject_writer, pairs):
    made = made_up(pairs)
    stances = Stances(made.stances, made.names, made.about).pick(np.argsort(made.stances.users))
    subject_writer.write_subjects(ServedSubjects(made, ["1h"], "v1").summaries())
    users = {*subject_writer.holders(), *made.stances.users}
    subject_writer.write_stances(users, dict(encoded_stances(stances, ["1h"], "v1", False)))
    subject_writer.keep_only(made.names)


def assert_published(namespace, pairs):
    redis = namespace.redis
    keys = namespace.keys
    served = ServedSubjects(made_up(pairs), ["1h"], "v1")
    stances = {key: redis.hgetall(key) for key in redis.scan_iter(keys.stances("*"), 1000)}
    found = {
        (key.decode(), field.decode()): json.loads(stances[key][field]) for key in stances for field in stances[key]
    }
    assert found == {(keys.stances(each.user), each.subject): msgspec.to_builtins(each) for each in served.stances()}
    records = {key.decode(): json.loads(redis.get(key)) for key in redis.scan_iter(keys.subject("*"), 1000)}
    assert records == {keys.subject(each.subject): msgspec.to_builtins(each) for each in served.summaries()}
    ranking = {name.decode(): score for name, score in redis.zrange(keys.subjects, 0, -1, withscores=True)}
    assert ranking == {each.subject: each.crowd.volume for each in served.summaries()}


def check_rounds_replace_each_other(namespace):
    many = [("al", f"s{number}") for number in range(1100)]
    rounds = [[("al", "x"), ("b{o}", "x"), ("al", 'é "%s*'), ("cy", "z"), *many], [("b{o}", "x"), ("al", "z")]]
    writers = None
    for pairs in rounds:
        writers = publish(namespace, pairs, writers)
        assert_published(namespace, pairs)
    publish(namespace, [("di", "x")])  # by a publisher that has just started
    assert_published(namespace, [("di", "x")])
    publish(namespace, None)
    assert_published(namespace, [])


def check_the_lease_guards_subjects(namespace):
    writer, subject_writer = publish(namespace, [("al", "x")])
    with writer.round(threading.Event()):
        namespace.redis.set(namespace.keys.publisher_lease, "another", px=1000)
        with pytest.raises(UnavailableError, match="lease"):
            write(subject_writer, [("bo", "y")])
        with pytest.raises(UnavailableError, match="lease"):
            subject_writer.clear()
    assert_published(namespace, [("al", "x")])


def check_subjects_under_rules(slant, stack, login):
    """`login` gives the URL for each of the users in docs/security.md."""
    rows = with_subjects((f"u{number % 7}", 1.7e9 + number, 0.5) for number in range(100))
    stack.kafka.create_topic(stack.topic)
    stack.send_about(rows)
    for command in (["consume", "--until-caught-up"], ["rebuild", "--archive", stack.folder]):
        slant(*command, "--subject-field", "about", *stack.kafka_flags, "--redis", login(command[0]))
        stack.assert_pairs_are(rows)
    for pairs in ([("u3", "gone")], [("u1", "x"), ("u2", "x")]):
        publish(Namespace(login("publish"), stack.name), pairs)
    with Client(login("application")) as client:
        assert client.get("u1", subject="x") == client.stances("u1")["x"]
        assert client.subjects() == [client.subject("x")]
        slant("forget", "u1", "--archive", stack.folder, "--redis", login("refit"))
        assert not client.stances("u1")
    stack.assert_pairs_are([row for row in rows if row[0] != "u1"])
