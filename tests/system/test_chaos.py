"""Real processes under seeded faults. `make chaos` runs the long form."""

import itertools
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import redis

from slant_core import Messages
from streamer.admin.verify import verify
from streamer.archive.messages import Archive
from streamer.errors import NotPublishedError
from streamer.store.state.window_totals import exact_totals
from tests.support import reference
from tests.support.archives import archived
from tests.support.data import START, community
from tests.support.redis_servers import RedisProcess, Wire
from tests.support.stack import Stack, encode, eventually
from tests.support.subjects import subjects_of, with_subjects

pytestmark = pytest.mark.timeout(3600)

_, MODEL, MESSAGES = community(days=4)
ROWS = reference.rows_of(MESSAGES)
QUICK_GROUP = ["-X", "session.timeout.ms=1500", "-X", "heartbeat.interval.ms=200"]
IDS = ["--id-field", "id", "--dedupe-window", "150"]  # small, so that the stored ids are often written anew
ABOUT = ["--subject-field", "about"]


@pytest.fixture
def long_form(request):
    return request.config.getoption("--long")


@pytest.fixture
def servers(tmp_path):
    started = []

    def start(*lines, **options):
        started.append(RedisProcess(tmp_path / f"redis{len(started)}", *lines, **options))
        return started[-1]

    yield start
    for server in started:
        server.kill()


@pytest.fixture
def stack_on(kafka, tmp_path):
    stacks = []

    def build(url):
        stacks.append(Stack(kafka, url, tmp_path))
        kafka.create_topic(stacks[-1].topic)
        return stacks[-1]

    yield build
    for stack in stacks:
        stack.close()


@contextmanager
def load(stack):
    """Messages flow until the block ends, unkeyed, some late, some repeated. Yields the list of the distinct ones."""
    sent = []
    done = threading.Event()
    rng = random.Random(0)

    def flow():
        while not done.wait(0.03):
            now = START + 2 * len(sent)
            rows = [(f"u{rng.randrange(200)}", now - rng.expovariate(1 / 2000), rng.uniform(-1, 1)) for _ in range(20)]
            known = [*sent[-200:], *rows]
            first = len(sent) - len(sent[-200:])
            new = range(len(sent), len(sent) + len(rows))
            numbers = [*new, *rng.choices(range(first, new.stop), k=10)]
            for partition in range(4):
                values = [encode(*known[n - first], id=n, about=subjects_of(n)) for n in numbers if n % 4 == partition]
                stack.produce(values, partition)
            sent.extend(rows)

    with ThreadPoolExecutor(1) as pool:
        flowing = pool.submit(flow)
        try:
            yield sent
        finally:
            done.set()
        flowing.result()


def settle(stack, rows):
    def complete():
        with suppress(redis.RedisError):
            return stack.applied() >= len(rows)

    eventually(complete, 120)
    stack.assert_state_is(rows)
    if stack.namespace.layout().subjects:
        stack.assert_pairs_are(with_subjects(rows))


def start_working(stack, *flags):
    consumer = stack.start("consume", "--batch-size", "40", *IDS, *ABOUT, *QUICK_GROUP, *flags)
    consumer.wait_for("consuming partitions")
    return consumer


@pytest.mark.slow
def test_consumers_killed_joining_and_leaving_under_load(apache_kafka, stack, long_form):
    rng = random.Random(1)
    with load(stack) as sent:
        group = [start_working(stack), start_working(stack)]
        for number in range(200 if long_form else 4):
            time.sleep(rng.uniform(0, 0.4))
            group.pop(rng.randrange(2)).process.kill()
            group.append(start_working(stack))
            if number % 4 == 0:
                group.append(start_working(stack))
                group.pop(rng.randrange(3)).stop()
                stack.rebuild(subject_field="about")
    settle(stack, sent)
    stack.assert_everywhere(sent, subject_field="about")
    stack.assert_pairs_are(with_subjects(sent))
    for consumer in group:
        consumer.stop()


@pytest.mark.slow
def test_window_totals_equal_a_file_s_whatever_the_kills_the_batches_and_the_order(apache_kafka, stack, long_form):
    rng = random.Random(3)
    sizes = [50_000, 7, 400, 30] * (10 if long_form else 1)
    times = [START + rng.uniform(0, 30 * 3600) for _ in range(4000 * len(sizes))]
    rows = with_subjects((f"u{rng.randrange(200)}", moment, rng.uniform(-1, 1)) for moment in times)
    unfinished = 0
    for number, size in enumerate(sizes):
        before = stack.applied() if number else 0
        stack.send_about(rows[4000 * number : 4000 * (number + 1)], rng.choice([None, None, 0, 1]))
        consumer = stack.start("consume", "--batch-size", size, *ABOUT, *QUICK_GROUP)
        eventually(lambda before=before: stack.namespace.layout() and stack.applied() > before + 200)
        consumer.process.kill()
        unfinished += stack.applied() < 4000 * (number + 1)
    stack.consume(subject_field="about", group=f"{stack.name}-last")
    assert unfinished

    messages = Messages.of(*zip(*rows, strict=True))
    names = messages.subjects.names
    for start in np.unique(messages.time // 3600 * 3600):
        inside = messages.before(start + 3600)[len(messages.before(start)) :]
        parts = [inside, *(inside[inside.subjects.has(name)] for name in names)]
        stored = exact_totals(stack.namespace, stack.namespace.layout(), 3600, start, names)
        assert stored == pytest.approx(np.array([(len(part), part.sentiment.sum()) for part in parts]), abs=1e-9)


@pytest.mark.slow
def test_a_consumer_frozen_past_its_poll_interval_wakes_to_find_another_owner(apache_kafka, stack, long_form):
    rng = random.Random(2)
    with load(stack) as sent:
        pair = [start_working(stack, "-X", "max.poll.interval.ms=2000") for _ in range(2)]
        for number in range(10 if long_form else 1):
            frozen = pair[number % 2]
            other = pair[1 - number % 2]
            time.sleep(rng.uniform(0, 0.3))
            frozen.process.send_signal(signal.SIGSTOP)
            time.sleep(2.1)
            eventually(lambda other=other: other.metrics()["slant_consumer_partitions"] == 4)
            frozen.process.send_signal(signal.SIGCONT)
            eventually(lambda: [each.metrics()["slant_consumer_partitions"] for each in pair] == [2, 2])
    settle(stack, sent)


@pytest.mark.slow
def test_two_owners_of_every_partition_count_nothing_twice(stack):
    with load(stack) as sent:
        rivals = [stack.start("consume", *IDS, *ABOUT, "--group", f"{stack.name}{number}") for number in range(2)]
        eventually(lambda: sum(each.metrics()["slant_consumer_conflicts_total"] for each in rivals) > 5)
    settle(stack, sent)


@pytest.mark.slow
@pytest.mark.parametrize("resend", ["", "?retry_on_timeout=true"], ids=["reloaded", "resent"])
def test_writes_whose_replies_are_lost(stack, valkey, resend):
    writes = set()

    def is_fifth(request):
        """Writes overlap, so a resent one could otherwise be the next fifth, and it is resent only once."""
        if b"EVALSHA" not in request or b"everyone" not in request or request in writes:
            return False
        writes.add(request)
        return len(writes) % 5 == 0

    wire = Wire(valkey.port, is_fifth)
    consumer = stack.start(
        "consume", *ABOUT, "--batch-size", "100", "--redis", f"redis://127.0.0.1:{wire.port}{resend}"
    )
    stack.send_about(with_subjects(ROWS))
    settle(stack, ROWS)
    assert wire.swallowed > 2
    if resend:
        eventually(lambda: consumer.metrics()['slant_messages_total{outcome="applied"}'] == len(ROWS))
        assert consumer.metrics()["slant_consumer_conflicts_total"] == 0
    consumer.stop()
    wire.close()


@pytest.mark.slow
@pytest.mark.parametrize("snapshot", [False, True], ids=["empty", "older snapshot"])
def test_redis_restarted_on_a_silent_topic(servers, stack_on, snapshot):
    server = servers('save ""')
    stack = stack_on(server.url)
    consumer = stack.start("consume", "--half-lives", "20m,1h")
    publisher = stack.start("publish")
    stack.send(ROWS[:500])
    settle(stack, ROWS[:500])
    if snapshot:
        server.client.save()
    stack.send(ROWS[500:])
    settle(stack, ROWS)
    server.kill()
    consumer.wait_for("waiting: Redis")
    server.start()
    settle(stack, ROWS)
    eventually(lambda: stack.redis.exists(stack.keys.status) and stack.client.status().messages == len(ROWS))
    consumer.stop()
    publisher.stop()


@pytest.mark.slow
def test_a_read_only_redis_pauses_the_consumer_and_eviction_is_warned_of(servers, stack_on):
    server = servers("maxmemory-policy allkeys-lru")
    silent_primary = Wire(servers().port)
    silent_primary.cut = True
    stack = stack_on(server.url)
    consumer = stack.start("consume")
    consumer.wait_for("Redis may evict keys")
    consumer.wait_for("consuming partitions")
    server.client.replicaof("127.0.0.1", silent_primary.port)
    stack.send(ROWS)
    consumer.wait_for("waiting: Redis: .*read only")
    server.client.replicaof("NO", "ONE")
    settle(stack, ROWS)
    assert consumer.metrics()['slant_messages_total{outcome="rejected"}'] == 0
    silent_primary.close()


@pytest.mark.slow
def test_sentinel_fails_over_to_a_lagging_replica(servers, stack_on):
    primary = servers("repl-diskless-sync-delay 0")
    replica = servers(f"replicaof 127.0.0.1 {primary.port}")
    eventually(lambda: replica.client.info("replication")["master_link_status"] == "up")
    watching = [f"sentinel monitor main 127.0.0.1 {primary.port} 1", "sentinel down-after-milliseconds main 1500"]
    sentinel = servers(*watching, "sentinel failover-timeout main 3000", flags=["--sentinel"])
    stack = stack_on(f"redis+sentinel://127.0.0.1:{sentinel.port}/main")
    consumer = stack.start("consume", *ABOUT)
    publisher = stack.start("publish", "--clock", "stream")
    stack.send_about(with_subjects(ROWS)[:500])
    settle(stack, ROWS[:500])
    eventually(lambda: replica.client.exists(stack.keys.state(0)) and sentinel.client.sentinel_slaves("main"))

    replica.client.config_set("masterauth", "wrong")  # its link breaks, and cannot come back
    primary.client.client_kill_filter(_type="replica")
    stack.send_about(with_subjects(ROWS)[500:])
    settle(stack, ROWS)
    primary.kill()
    assert Stack(stack.kafka, replica.url, stack.folder, stack.name).applied() <= 500
    settle(stack, ROWS)
    assert replica.client.info("replication")["role"] == "master"

    def served():
        with suppress(redis.RedisError, NotPublishedError):
            status = stack.client.status()
            return (status.state, status.messages) == ("current", len(ROWS))

    eventually(served)
    assert stack.client.get(ROWS[-1][0]).stale is False
    stack.archive()
    assert not verify(stack.settings(), lambda *_: None).differences
    publisher.stop()
    consumer.stop()


@pytest.mark.slow
def test_the_broker_restarted(apache_kafka, stack):
    consumer = stack.start("consume")
    publisher = stack.start("publish", "--stale-after", "2s")
    stack.send(ROWS[:500])
    settle(stack, ROWS[:500])
    apache_kafka.stop()
    try:
        publisher.wait_for("status: (behind|stalled)")
    finally:
        apache_kafka.start()
    stack.send(ROWS[500:])
    settle(stack, ROWS)
    eventually(lambda: stack.client.status().state == "current")
    consumer.stop()


@pytest.mark.slow
@pytest.mark.long
def test_pairs_of_publishers_and_refits_killed_at_random(stack, long_form):
    rng = random.Random(3)
    seen = []
    # Two publishers that write changes, one of each kind, two that write whole rounds, and so on.
    manners = [["--refresh-every", "5m"]] * 2 + [["--publish-every", "10ms"]] * 2
    flags = {"publish": itertools.cycle(manners), "refit": itertools.repeat(["--refit-every", "10ms"])}
    consumer = stack.start("consume", *IDS, *ABOUT)
    consumer.wait_for("consuming partitions")  # the refits learn from it how to read

    def watch(seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if stack.redis.exists(stack.keys.status):
                status = stack.client.status()
                model = stack.models.active()  # a torn model would not load
                assert status.model_error is None
                seen.append((status.messages, stack.client.get("u1").as_of, model.info["messages"] if model else 0))
            time.sleep(0.02)

    with load(stack) as sent:
        pairs = {role: [stack.start(role, *next(flags[role])) for _ in range(2)] for role in flags}
        # The clock of an empty namespace does go back once, when a backlog of old messages first shows.
        eventually(lambda: stack.redis.exists(stack.keys.status) and stack.client.status().model != "prior", 120)
        eventually(lambda: stack.client.status().state == "current")
        for _ in range(30 if long_form else 2):
            for role, pair in pairs.items():
                watch(rng.uniform(0.5, 2.5))
                pair.pop(0).process.kill()
                pair.append(stack.start(role, *next(flags[role])))
    settle(stack, sent)
    archive = Archive(stack.folder / "slant-archive" / stack.name)
    eventually(lambda: watch(0.1) or seen[-1][0] == len(archived(archive)) == len(sent), 120)
    eventually(lambda: watch(0.1) or len(stack.models.entries()) > 1)
    assert all(list(column) == sorted(column) for column in zip(*seen, strict=True))
    assert sorted(reference.rows_of(archived(archive))) == sorted(sent)
    for running in (consumer, *pairs["publish"], *pairs["refit"]):
        running.wait_for("metrics at")
        running.stop()
