"""Subjects through the consumer, the archive, rebuilds, erasures and a refit's training data."""

import pyarrow.parquet
import pytest
from confluent_kafka import TopicPartition

from slant_core import InputError
from slant_core.history.state import advanced
from streamer.admin.population import expire
from streamer.admin.replaying import replay
from streamer.archive.messages import Archive
from streamer.errors import UnavailableError
from streamer.refit.training_data import training_data
from streamer.store.replica.tables import StateTables
from streamer.store.replica.user_index import UserIndex
from streamer.store.state import erasure
from streamer.store.state.records import read_users
from tests.support import reference
from tests.support.archives import archived
from tests.support.data import START, community
from tests.support.stack import encode
from tests.support.subjects import assert_pairs_are, publish, with_subjects

PLAIN = reference.rows_of(community()[2])[:600]
ROWS = with_subjects(PLAIN)
ON = {"subject_field": "about"}
FLAG = ["--subject-field", "about"]


@pytest.fixture
def run(slant, stack):
    def run(command, *flags, code=0):
        places = [*stack.redis_flags, *(stack.kafka_flags if command != "forget" else [])]
        return slant(command, *flags, *places, "--archive", stack.folder / "slant-archive", code=code)

    return run


@pytest.fixture
def archive(stack):
    return Archive(stack.folder / "slant-archive" / stack.name)


def rows_of(messages):
    return [(*row, about) for row, about in zip(reference.rows_of(messages), messages.subjects.lists(), strict=True)]


def without_subjects(rows):
    return [(*row[:3], []) for row in rows]


def test_state_archive_and_rebuild_agree(stack, archive):
    stack.send_about(ROWS)
    stack.produce([encode("u", START, 1, about=bad) for bad in ({"a": 1}, 1.5, [[1]], list(range(65)))])
    stack.consume(**ON, batch_size=100)
    assert len(stack.dead_letters(4)) == 4
    stack.assert_pairs_are(ROWS)
    stack.assert_state_is(PLAIN)
    stack.archive()  # by the consumer's verdicts
    assert sorted(rows_of(archived(archive))) == sorted(ROWS)
    assert stack.namespace.layout().format == archive.mark().format == 2
    stack.redis.flushall()
    stack.rebuild(**ON)
    stack.assert_pairs_are(ROWS)
    stack.assert_state_is(PLAIN)
    authors = read_users(stack.namespace, stack.namespace.layout(), [], None)[0].authors
    assert authors == len({(row[0], number % 4) for number, row in enumerate(ROWS)})


def test_pairs_outlast_the_consumers_cache(stack, monkeypatch):
    monkeypatch.setattr("streamer.consume.records._CACHED_RECORDS", 40)
    stack.send_about(ROWS, 0)
    stack.consume(**ON, batch_size=20)
    stack.assert_pairs_are(ROWS)


def test_a_file_is_sent_with_its_subjects(slant, stack):
    rows = [("al", START, 1.0, ["a", "b"]), ("al", START + 1, 0.5, ['["a"]']), ("bo", START + 2, 0.0, [])]
    path = stack.folder / "m.jsonl"
    path.write_bytes(b"\n".join(encode(*row, tags=about) for *row, about in rows))
    assert "--subject-field subject" in slant("send", path, "--subject-field", "tags", *stack.kafka_flags).err
    assert "Subjects: 3, on 2 messages" in slant("check", "--subject-field", "subject", *stack.kafka_flags).out
    stack.consume(subject_field="subject")
    stack.assert_pairs_are(rows)


@pytest.mark.slow
def test_turning_subjects_on_and_off(apache_kafka, stack, run, archive):
    stack.send_about(ROWS[:200], 0)
    stack.consume()
    stack.archive()
    assert stack.state().pairs is None and stack.namespace.layout().format == archive.mark().format == 1
    stack.send_about(ROWS[200:400], 0)
    stack.send_about([unsound := ("u01", START, 1.0, {"no": "subject"})], 0)
    stack.consume()
    with pytest.raises(InputError, match=r"keeps no subjects.*rebuild --subject-field"):
        stack.consume(**ON)
    for deletion in apache_kafka.admin.delete_records([TopicPartition(stack.topic, 0, 150)]).values():
        deletion.result()

    assert "no message has a subject in 'abuot'" in run("rebuild", "--subject-field", "abuot").err
    assert "150 of 401 messages, up to 20" in run("rebuild", *FLAG).err
    stack.assert_pairs_are(ROWS[150:400])
    with pytest.raises(InputError, match="keeps subjects; give --subject-field"):
        stack.consume()
    stack.send_about(ROWS[400:500], 0)
    stack.archive()  # before any consumer has been given the flag
    stack.consume(**ON)
    stack.assert_pairs_are(ROWS[150:500])

    assert "subjects are turned off" in run("rebuild").err
    assert stack.state().pairs is None and stack.namespace.layout().format == 1
    stack.send_about(ROWS[500:], 0)
    stack.consume()
    run("rebuild", *FLAG)
    stack.assert_pairs_are(ROWS[150:])
    stack.assert_state_is([*PLAIN, unsound[:3]])


def test_what_the_old_consumer_read_during_the_rebuild_gets_its_subjects(stack, monkeypatch):
    stack.send_about(ROWS[:300])
    stack.consume()

    def meanwhile(*given):
        stack.send_about(ROWS[300:])
        stack.consume()
        replay(*given)

    monkeypatch.setattr("streamer.admin.rebuild.replay", meanwhile)
    stack.rebuild(**ON)
    assert stack.applied() == 300
    stack.consume(**ON)
    stack.assert_pairs_are(ROWS)


@pytest.mark.parametrize(
    ("flags", "lost"), [(["--keep-subjects"], False), (["--keep-subjects"], True), (["--since", 1], False)]
)
def test_a_rebuild_keeps_the_subjects_without_being_told_their_field(stack, run, flags, lost):
    stack.send_about(ROWS)
    stack.consume(**ON)
    stack.archive()
    if lost:
        stack.redis.flushall()
    assert "turned off" not in run("rebuild", *flags).err
    stack.consume(**ON)
    stack.assert_pairs_are(ROWS)


def test_after_forget_nothing_holds_the_id(stack, run, archive):
    stack.send_about(ROWS)
    stack.consume(**ON)
    stack.archive()
    training_data(
        archive, stack.settings(fit_limit=100), stack.namespace.kept_half_lives(None), stack.namespace, lambda: None
    )
    publish(stack.namespace, [("u01", "AAPL"), ("u02", "AAPL")])

    def holders():
        stack.redis.config_set("rdbcompression", "no")
        keys = [key for key in stack.redis.scan_iter() if b"u01" in key + stack.redis.dump(key)]
        files = [*archive.files(), archive.folder.path / "_history"]
        return keys + [path for path in files if "u01" in pyarrow.parquet.ParquetFile(path).read()["user"].to_pylist()]

    assert len(holders()) == 4 + 4 + 1 + 2
    run("forget", "u01")
    stack.send_about([("u01", START, 1, ["new"])])
    stack.consume(**ON)
    assert not holders() and stack.client.stances("u02")
    stack.assert_pairs_are([row for row in ROWS if row[0] != "u01"])
    stack.assert_state_is([row for row in PLAIN if row[0] != "u01"])


def test_silent_pairs_and_subjects_expire(stack, archive):
    old = [("al", START, 1.0, ["fad", "x"]), ("bo", START + 1, 1.0, ["x"]), ("cy", START + 2, 1.0, ["fad"])]
    recent = [("al", START + 5000, 0.5, ["x"]), ("bo", START + 5001, 0.5, []), ("di", START + 5002, 0.5, ["y"])]
    stack.send_about(old + recent, 0)
    stack.consume(**ON)
    stack.archive()
    user_index = UserIndex()
    StateTables(stack.namespace, stack.namespace.layout(), user_index)
    assert expire(stack.namespace, 1000) == 1
    left = [("al", START, 1.0, ["x"]), *without_subjects(old[1:2]), *recent]
    stack.assert_pairs_are(left)
    stack.assert_state_is([row[:3] for row in left])
    assert_pairs_are(StateTables(stack.namespace, stack.namespace.layout(), user_index).state()[0], left)
    for fit_limit in (3, 100):
        assert_pairs_are(trained_state(stack, archive, fit_limit=fit_limit, expire_after=1000), left)


def trained_state(stack, archive, **settings):
    past, messages = training_data(
        archive, stack.settings(**settings), stack.namespace.kept_half_lives(None), stack.namespace, lambda: None
    )
    assert (past.state.pairs is None) == (messages.subjects is None)
    state = past.state.among(list(dict.fromkeys([*past.state.users, *messages.users])))
    return advanced(state, messages.among(state.users), messages.time[-1])


def test_a_refit_has_subjects_exactly_if_the_namespace_keeps_them(stack, archive):
    for stop in (300, 600):  # the second goes on from the stored history
        stack.send_about(ROWS[stop - 300 : stop])
        stack.consume(**ON)
        stack.archive()
        assert_pairs_are(trained_state(stack, archive, fit_limit=100), ROWS[:stop])
    archive.files()[0].unlink()
    assert_pairs_are(trained_state(stack, archive, fit_limit=100), ROWS)
    stack.redis.delete(stack.keys.layout)
    stack.namespace.claim(stack.topic, None, 4, None, None)
    assert trained_state(stack, archive, fit_limit=100).pairs is None
    with pytest.raises(InputError, match="keeps no subjects"):
        trained_state(stack, archive, **ON)


def test_an_erasure_that_never_wins_gives_up(stack, monkeypatch):
    monkeypatch.setattr(erasure, "_PATIENCE", 0.1)
    monkeypatch.setattr(erasure, "_try_erasing", lambda *_: False)
    with pytest.raises(UnavailableError, match="changed under every attempt"):
        erasure.erase(stack.namespace, None, 0, [])
