"""The whole service on a Redis Cluster of three real nodes."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
import redis
from redis.crc import key_slot

from slant_core import fit
from streamer import Client
from streamer.errors import REDIS_FAULTS, UnavailableError
from streamer.runtime.health import Health
from streamer.store import connection
from streamer.store.namespace import Namespace
from streamer.store.output import leased_writes
from streamer.store.output.forecasts import ForecastWriter
from tests.support import reference, subjects
from tests.support.data import HORIZONS, ROOT, community
from tests.support.publishing import Writer, faults, status_of, step_until
from tests.support.redis_servers import RedisCluster, Wire
from tests.support.stack import Stack, eventually

_, MODEL, MESSAGES = community(users=60, days=3)
ROWS = reference.rows_of(MESSAGES)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(RedisCluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


@pytest.fixture
def stack(kafka, cluster, tmp_path):
    with closing(Stack(kafka, cluster.nodes[0].url, tmp_path)) as stack:
        kafka.create_topic(stack.topic)
        yield stack


@pytest.mark.slow
def test_slots_migrate_under_load_and_nothing_is_lost(stack, cluster):
    stack.activate(MODEL)
    roles = [stack.start("consume"), stack.start("publish", "--clock", "stream", "--publish-every", "20ms")]
    stack.send(ROWS[:500])
    roles[1].wait_for("status: current")
    keys = stack.keys
    moved = [*map(keys.state, range(4)), keys.active_model, keys.publisher_lease, keys.status, keys.layout]
    moved += map(keys.forecast, MODEL.users[:4])
    parts = iter([ROWS[500 + n :: 2 * len(moved)] for n in range(2 * len(moved))])

    def under_load():
        """Messages are applied and published, and lookups answered, while the slot is half way."""
        before = stack.applied()
        stack.send(part := next(parts))
        eventually(lambda: stack.applied() >= before + len(part))
        assert [record.model for record in stack.client.get_many(MODEL.users)] == [MODEL.version] * len(MODEL.users)

    eventually(lambda: stack.client.status().messages == 500)
    for key in moved:
        cluster.migrate(key_slot(key.encode()), under_load)
    eventually(lambda: stack.client.status().messages == len(ROWS))
    for role in roles:
        role.stop()
    stack.assert_state_is(ROWS)
    reference.assert_records_match(stack.published(), MODEL, ROWS, MESSAGES.time[-1], HORIZONS)
    assert all(node.client.keys(keys.forecast("*")) for node in cluster.nodes)


@pytest.mark.slow
def test_refit_rebuild_forget_and_live_lookups(slant, stack):
    stack.send(ROWS)
    stack.consume()
    assert stack.refitter().refit().version == fit(MESSAGES).version == stack.publisher().publish().model
    archive = ["--archive", stack.folder / "slant-archive", *stack.redis_flags]
    slant("rebuild", *archive, *stack.kafka_flags)
    gone = next(user for user in MODEL.users if user not in (ROWS[0][0], ROWS[-1][0]))
    slant("forget", gone, *archive)
    stack.assert_state_is([row for row in ROWS if row[0] != gone])
    assert len(stack.published()) == len(MODEL.users) - 1
    assert [
        record["model"] == "prior" for record in slant("get", gone, "u59", "--live", *stack.redis_flags).records
    ] == [True, False]


def test_subjects_are_published_and_guarded(stack):
    subjects.check_rounds_replace_each_other(stack.namespace)
    subjects.check_the_lease_guards_subjects(stack.namespace)
    assert stack.client.subjects() == [stack.client.subject("x")]


def test_a_publisher_that_lost_its_lease_or_outlasted_it_writes_nothing(stack, monkeypatch):
    writer, key = ForecastWriter(stack.namespace), stack.keys.forecast("a")
    for lose in (
        lambda: stack.redis.delete(stack.keys.publisher_lease),
        lambda: monkeypatch.setattr(leased_writes, "_CLOCK_MARGIN_SECONDS", 5),
    ):
        with writer.round(threading.Event()), pytest.raises(UnavailableError):
            lose()
            writer.write([key], [b"older"])
    assert stack.redis.get(key) is None


def test_a_write_gives_up_when_a_node_dies_in_the_middle_of_it(stack, cluster):
    writer, keys = ForecastWriter(stack.namespace), [stack.keys.forecast(str(n)) for n in range(500)]
    holder = cluster.owner(key_slot(stack.keys.publisher_lease.encode()))
    node = next(node for node in cluster.nodes if node is not holder)
    with writer.round(threading.Event()), ThreadPoolExecutor(1) as pool:
        node.client.client_pause(60_000, all=False)
        write = pool.submit(writer.write, keys, [b"record"] * len(keys))
        eventually(lambda: node.client.info("clients")["blocked_clients"])
        node.kill()
        try:
            eventually(write.done)
        finally:
            node.start()
            cluster.wait_until_whole()
    assert isinstance(write.exception(), REDIS_FAULTS)


@pytest.mark.slow
def test_a_node_that_hangs_shows_and_holds_up_no_write_or_lookup_for_long(stack, cluster, monkeypatch):
    monkeypatch.setitem(connection._TIMEOUTS, "socket_timeout", 1)
    namespace = Namespace(stack.redis_url, stack.name)
    writer = ForecastWriter(namespace)
    users = [str(number) for number in range(500)]
    keys = list(map(stack.keys.forecast, users))
    holder = cluster.owner(key_slot(stack.keys.publisher_lease.encode()))
    spared = {holder, cluster.owner(key_slot(stack.keys.layout.encode()))}
    node = next(node for node in cluster.nodes if node not in spared)
    client = Client(namespace.redis, stack.name)
    health = Health(stack.settings())
    with health.probing(), ThreadPoolExecutor(1) as pool:
        eventually(lambda: health.report().unready is None)
        for work in (lambda: writer.write(keys, [b"record"] * len(keys)), lambda: client.get_many(users)):
            with writer.round(threading.Event()):
                eventually(lambda: succeeds(lambda: writer.write(keys, [b"record"] * len(keys))))
                with node.frozen():
                    attempt = pool.submit(work)
                    eventually(attempt.done)  # a wait for each of the node's keys in turn would take minutes
                    assert isinstance(attempt.exception(), REDIS_FAULTS)
                    assert "Redis" in eventually(lambda: health.report().unready)
            eventually(lambda: health.report().unready is None)
    cluster.wait_until_whole()


def succeeds(work):
    with suppress(*REDIS_FAULTS):
        work()
        return True


def test_the_node_in_the_url_may_be_gone_for_good(stack, cluster):
    key = stack.keys.layout
    slot = key_slot(key.encode())
    source = cluster.owner(slot)
    with closing(Wire(source.port)) as wire:
        client = Namespace(f"redis://127.0.0.1:{wire.port}", stack.name).redis
        client.set(key, "kept")
    cluster.migrate(slot, lambda: None)
    client.nodes_manager.initialize()
    assert client.get(key) == b"kept"


def test_live_lookups_on_a_cluster_client_that_decodes(stack):
    stack.activate(MODEL)
    stack.send(ROWS[:200])
    stack.consume()
    with redis.RedisCluster.from_url(stack.redis_url, decode_responses=True) as decoding:
        record = Client(decoding, stack.name).live("u01")
    assert (record.model, record.opinion) == (MODEL.version, pytest.approx(stack.client.live("u01").opinion))


@pytest.mark.slow
def test_a_node_that_restarts_empty_is_waited_for_and_filled_again(stack, cluster):
    roles = [stack.start("consume"), stack.start("publish", "--clock", "stream")]
    stack.send(ROWS[:1000])
    eventually(lambda: stack.applied() == 1000)
    node = cluster.owner(key_slot(stack.keys.state(0).encode()))
    node.kill()
    stack.send(ROWS[1000:])
    for role in roles:
        role.wait_for("waiting: Redis")
    node.start()
    cluster.wait_until_whole()
    eventually(lambda: stack.applied() == len(ROWS))
    eventually(lambda: stack.redis.exists(stack.keys.status) and stack.client.status().messages == len(ROWS))
    stack.assert_state_is(ROWS)
    for role in roles:
        role.stop()


@pytest.fixture
def login_url(cluster):
    text = (ROOT / "docs/security.md").read_text()
    extra, publishers = re.search(r"add `(.*?)` to each, and `(.*?)` for `publish`", text).groups()
    for user, rules in re.findall(r"^ACL SETUSER (\w+) (.*)$", text, re.MULTILINE):
        for node in cluster.nodes:
            words = f"{rules} {extra} {publishers * (user == 'publish')}".split()
            node.client.execute_command("ACL", "SETUSER", user, "on", ">secret", *words)

    for node in cluster.nodes:
        node.client.flushall()
    return lambda user: cluster.nodes[0].url.replace("//", f"//{user}:secret@")


def test_subjects_work_under_the_documented_rules(slant, kafka, cluster, login_url, tmp_path):
    with closing(Stack(kafka, cluster.nodes[0].url, tmp_path, "default")) as stack:
        subjects.check_subjects_under_rules(slant, stack, login_url)


def test_the_documented_rules_are_enough(slant, kafka, cluster, login_url, tmp_path):
    def login(user):
        return ["--redis", login_url(user)]

    with closing(Stack(kafka, cluster.nodes[0].url, tmp_path, "default")) as stack:
        kafka.create_topic(stack.topic)
        stack.send(ROWS[:500])
        slant("consume", "--until-caught-up", *stack.kafka_flags, *login("consume"))
        version = slant("refit", "--once", "--archive", tmp_path, *stack.kafka_flags, *login("refit")).out.strip()
        slant("publish", "--once", *login("publish"))
        assert slant("get", ROWS[0][0], "nobody", *login("application")).records[0]["model"] == version


def test_a_node_that_has_lost_only_records_is_noticed(stack, cluster):
    writer = Writer(stack)
    writer.write(ROWS)
    stack.activate(MODEL)
    node = next(node for node in cluster.nodes if node is not cluster.owner(key_slot(stack.keys.status.encode())))
    with closing(stack.publisher(refresh_every=3600, stale_after=3600)) as publisher:
        step_until(publisher, lambda: status_of(stack))
        keys = node.client.scan_iter(f"slant:{stack.name}:*", _type="string")
        saved = {key: node.client.get(key) for key in keys if not key.endswith(b":publisher")}
        writer.write([(user, ROWS[-1][1] + 60, 3.0) for user in MODEL.users])
        step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
        for key, content in saved.items():
            node.client.set(key, content)
        assert faults(stack)
        step_until(publisher, lambda: not faults(stack), 20)
