"""`slant verify` finds every change to the state, and takes nothing that the service does for one."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slant_core.history.record import FIRST, SUM, TRACES
from streamer.admin.population import expire
from streamer.archive.messages import Archive
from streamer.local.embedded import free_port
from streamer.store.digests import digest
from streamer.store.keys import EVERYONE, PAIR_COUNT, pair_field
from streamer.store.state.partitions import PartitionStore
from tests.support.archives import delete_before
from tests.support.data import START
from tests.support.stack import encode, eventually

DAY = 86400
ROWS = [(f"u{n % 7}", START + 60 * n, n % 5 / 4 - 0.4, [["Tea"], ["tea", "TEA", "jam"], []][n % 3]) for n in range(120)]
ABOUT = {"subject_field": "about"}


@pytest.fixture
def folder(stack):
    return stack.folder / "slant-archive" / stack.name


@pytest.fixture
def verify(slant, stack, folder):
    places = ["--archive", folder.parent, *stack.redis_flags, *stack.kafka_flags]
    return lambda *flags, code=0: slant("verify", *places, *flags, code=code)


def feed(stack, rows, **settings):
    stack.send_about(rows, 0)
    stack.consume(**ABOUT, **settings)


def stored(stack, folder):
    files = {path: path.read_bytes() for path in folder.iterdir()}
    return files, {key: stack.redis.dump(key) for key in stack.redis.scan_iter()}


def altered(record, column):
    values = np.frombuffer(record).copy()
    values[column] += 0.01
    return values.tobytes()


def test_every_change_to_the_state_is_named_and_nothing_is_written(stack, folder, verify):
    feed(stack, ROWS[:80])
    stack.archive()
    assert "agrees with its 80 messages" in verify("--kafka", f"127.0.0.1:{free_port()}").out
    feed(stack, ROWS[80:])
    before = stored(stack, folder)
    assert verify().out.splitlines() == [
        "40 offsets are not archived yet, and were read from Kafka.",
        f"The state of namespace {stack.name} agrees with its 120 messages.",
    ]
    assert stored(stack, folder) == before

    key = stack.keys.state(0)
    sound = stack.redis.hgetall(key)
    pair = pair_field("u1", "jam")
    for field, content, row in [
        (b"u1", None, "'u1' 0 0 17 too few"),
        (b"stranger", sound[b"u1"], "'stranger' 0 17 0 too many"),
        (b"u1", altered(sound[b"u1"], SUM), "'u1' 0 17 17 other values"),
        (b"u1", altered(sound[b"u1"], FIRST), "'u1' 0 17 17 other values"),
        (b"u1", sound[b"u1"][:-1], "'u1' 0 17 damaged"),
        (pair, altered(sound[pair], TRACES + 3), "'u1' on 'jam' 0 6 6 other values"),
        (EVERYONE, altered(sound[EVERYONE], TRACES), "the totals 0 120 120 other values"),
        (PAIR_COUNT, b"3", "the count of pairs 0 3 28 too few"),
    ]:
        stack.redis.hdel(key, field) if content is None else stack.redis.hset(key, field, content)
        result = verify(code=1)
        assert [" ".join(line.split()) for line in result.out.splitlines()[2:]] == [row]
        assert "differs from the archive in 1 place;" in result.err
        stack.redis.delete(key)
        stack.redis.hset(key, mapping=sound)

    stack.redis.delete(key)
    assert "Partition 0 is in the archive, and has no state" in verify(code=1).out
    stack.redis.flushall()
    assert "Redis has no state" in verify(code=1).err


@pytest.mark.slow
def test_unarchived_records_are_judged_as_the_consumer_did(stack, verify):
    settings = {"id_field": "id", "fold_subjects": True}
    values = [encode(*row[:3], about=row[3], id=number) for number, row in enumerate(ROWS)]
    stack.produce(values[:40])
    stack.consume(**ABOUT, **settings)
    stack.archive()
    stack.produce([*values[20:80], b"not a message", None])
    stack.consume(**ABOUT, **settings)
    assert "agrees with its 80 messages" in verify().out
    stack.produce(values[80:])
    stack.archive()
    assert "40 archived offsets are not applied yet" in verify().out
    stack.rebuild(since=ROWS[30][1], **ABOUT, **settings)
    assert "agrees with its 90 messages" in verify().out


def test_forgotten_and_expired_users_are_told_from_lost_ones(slant, stack, verify):
    feed(stack, ROWS[:60])
    stack.archive()
    feed(stack, [*ROWS[60:], ("u0", START + 9 * DAY, 0.5, ["jam"]), ("last", START + 10 * DAY, 1.0, ["jam"])])
    slant("forget", "last", *stack.redis_flags)  # Kafka still has their message
    assert "agrees with its 121 messages" in verify().out
    assert expire(stack.namespace, DAY) == 6
    assert "agrees with its 19 messages" in verify().out
    feed(stack, [("u1", START + 9 * DAY, 0.5, ["Tea"]), ("u2", START - DAY, 0.25, []), ("u0", START, 1.0, ["Tea"])])
    assert "agrees with its 22 messages" in verify().out
    stack.archive()  # one file now has messages from before and after the expiry
    assert "agrees with its 22 messages" in verify().out

    stack.redis.hdel(stack.keys.state(0), "u1")
    stack.namespace.add_forgotten(frozenset([digest("u2")]))  # as if the erasure was cut short
    assert {line.split()[0] for line in verify(code=1).out.splitlines()[1:]} == {"'u1'", "'u2'", "the"}


@pytest.mark.slow
def test_messages_and_an_erasure_between_the_pages_of_the_scan_are_no_difference(slant, stack, verify, monkeypatch):
    crowd = [(f"u{n}", START + n, 0.5, ["tea"]) for n in range(600)]
    feed(stack, crowd)
    stack.archive()
    scan = PartitionStore.scan
    meanwhile = {}

    def interrupted(store):
        for number, page in enumerate(scan(store)):
            meanwhile.pop((store.partition, number), lambda: None)()
            yield page

    monkeypatch.setattr("streamer.store.state.partitions._FIELDS_AT_ONCE", 200)
    monkeypatch.setattr(PartitionStore, "scan", interrupted)
    meanwhile[0, 1] = lambda: feed(stack, [*crowd, *((f"new{n}", START, 0.1, ["jam"]) for n in range(99))])
    meanwhile[0, 3] = lambda: feed(stack, crowd)
    assert "agrees with its 600 messages" in verify().out and not meanwhile
    meanwhile[0, 2] = lambda: slant("forget", "u5", *stack.redis_flags)
    assert "agrees with its 1,896 messages" in verify().out and not meanwhile


@pytest.mark.slow
def test_it_agrees_beside_a_running_consumer_and_archiver(stack, verify):
    def flow():
        while not done.wait(0.1):
            stack.send_about(ROWS)

    def archive():
        while not done.wait(1):
            stack.archive()

    consumer = stack.start("consume", "--subject-field", "about", "--fold-subjects")
    stack.send_about(ROWS)
    eventually(lambda: stack.applied() == len(ROWS))
    stack.archive()
    done = threading.Event()
    answers = set()
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(flow), pool.submit(archive)]
        try:
            eventually(lambda: answers.add(verify().out.splitlines()[-1]) or len(answers) >= 4)
        finally:
            done.set()
    assert [each.result() for each in running] == [None, None]
    consumer.stop()


@pytest.mark.slow
def test_it_says_why_it_cannot_compare(apache_kafka, stack, folder, verify):
    feed(stack, ROWS[:40])
    assert "cannot compare: there is no archive" in verify(code=2).err
    stack.archive()
    assert "cannot compare: Redis" in verify("--redis", f"redis://127.0.0.1:{free_port()}", code=2).err
    feed(stack, [("later", START + 9 * DAY, 0.5, [])])
    assert "cannot compare: the archive holds topic" in verify("--topic", "other", code=2).err
    stack.archive()

    first = Archive(folder).files()[0]
    first.rename(folder / "aside")
    assert "file 1 of the archive" in verify(code=1).err
    (folder / "aside").rename(first)
    Archive(folder).prune(DAY)
    assert "--keep-archive has deleted 1 of the archive's files. All other records agree" in verify(code=2).err
    key = stack.keys.state(0)
    stack.redis.hset(key, "later", altered(stack.redis.hget(key, "later"), SUM))
    assert "'later'" in verify(code=1).out

    feed(stack, ROWS[40:50])
    delete_before(stack, 45)
    assert "cannot compare: the state has offsets 41 to 50 of partition 0" in verify(code=2).err
