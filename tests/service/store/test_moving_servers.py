"""Redis moves behind an address that stays, and the roles follow it."""

from contextlib import ExitStack, closing

import pytest
import redis

from streamer.local.embedded import free_port
from streamer.store.connection import connect
from tests.support import reference
from tests.support.data import community
from tests.support.redis_servers import RedisProcess, Wire
from tests.support.stack import Stack, eventually

ROWS = reference.rows_of(community()[2])


@pytest.fixture
def cleanup():
    with ExitStack() as cleanup:
        yield cleanup


@pytest.fixture
def start(cleanup, tmp_path):
    def start(name, *lines, **options):
        server = RedisProcess(tmp_path / name, "repl-diskless-sync-delay 0", *lines, **options)
        cleanup.callback(server.kill)
        return server

    return start


@pytest.fixture
def behind(cleanup, kafka, tmp_path):
    """A stack that knows only the address of a wire."""

    def behind(wire):
        cleanup.callback(wire.close)
        stack = cleanup.enter_context(closing(Stack(kafka, f"redis://127.0.0.1:{wire.port}", tmp_path)))
        kafka.create_topic(stack.topic)
        return stack

    return behind


def start_roles(stack):
    roles = [stack.start("consume"), stack.start("publish", "--clock", "stream")]
    stack.send(ROWS[:500])
    roles[1].wait_for("status: current")
    eventually(lambda: stack.client.status().messages == 500)
    return roles


def assert_all_arrives(stack, roles, server):
    stack.send(ROWS[500:])
    with closing(Stack(stack.kafka, server.url, stack.folder, stack.name)) as direct:
        eventually(lambda: direct.redis.exists(stack.keys.status) and direct.client.status().messages == len(ROWS))
        direct.assert_state_is(ROWS)
    for role in roles:
        eventually(lambda role=role: role.probe("/readyz")[0] == 200)
        role.stop()


def replica_of(start, primary):
    replica = start("replica", f"replicaof 127.0.0.1 {primary.port}")
    eventually(lambda: primary.client.info("replication").get("slave0", {}).get("state") == "online")
    return replica


def fail_over(primary, replica, wire):
    primary.client.execute_command("FAILOVER")
    eventually(lambda: primary.client.info("replication")["master_failover_state"] == "no-failover")
    assert replica.client.info("replication")["role"] == "master"
    wire.target = ("127.0.0.1", replica.port)


@pytest.mark.slow
def test_the_roles_follow_a_failover(start, behind):
    primary = start("primary")
    replica = replica_of(start, primary)
    stack = behind(wire := Wire(primary.port))
    roles = start_roles(stack)
    fail_over(primary, replica, wire)
    assert_all_arrives(stack, roles, replica)


@pytest.mark.parametrize(
    "write",
    [
        lambda client: client.set("key", 1),
        lambda client: client.eval("return redis.call('SET', KEYS[1], 1)", 1, "key"),
        lambda client: client.pipeline(transaction=False).set("key", 1).get("key").execute(),
        lambda client: client.pipeline().set("key", 1).execute(),
    ],
    ids=["command", "script", "pipeline", "transaction"],
)
def test_one_refused_write_moves_every_connection(start, cleanup, write):
    demoted = start("demoted")
    primary = start("primary")
    wire = cleanup.enter_context(closing(Wire(demoted.port)))
    pool = (client := connect(f"redis://127.0.0.1:{wire.port}")).connection_pool
    for connection in [pool.get_connection() for _ in range(3)]:
        pool.release(connection)
    demoted.client.replicaof("127.0.0.1", primary.port)
    wire.target = ("127.0.0.1", primary.port)
    with pytest.raises(redis.ConnectionError, match="read only"):
        write(client)
    for connection in [pool.get_connection() for _ in range(3)]:
        connection.send_command("SET", "key", 2)
        assert connection.read_response() == b"OK"
    assert primary.client.get("key") == b"2"


@pytest.mark.slow
def test_the_roles_find_a_cluster_whose_only_node_returns_at_another_address(start, behind):
    def lone_node(host):
        node = start(
            host, "cluster-enabled yes", f"cluster-port {free_port()}", f"cluster-announce-ip {host}", host=host
        )
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        eventually(lambda: b"cluster_state:ok" in node.client.execute_command("CLUSTER", "INFO"))
        wire.target = (host, node.port)
        return node

    wire = Wire(0)
    first = lone_node("127.0.0.2")
    stack = behind(wire)
    roles = start_roles(stack)
    first.kill()
    assert_all_arrives(stack, roles, lone_node("127.0.0.3"))


@pytest.mark.slow
def test_a_server_that_hangs_shows_and_its_successor_is_found(start, behind):
    hung = start("hung")
    stack = behind(wire := Wire(hung.port))
    roles = start_roles(stack)
    with hung.frozen():
        for role in roles:
            eventually(lambda role=role: "Redis" in role.probe("/readyz")[1])
            assert role.probe("/healthz")[0] == 200
        successor = start("successor")
        wire.target = ("127.0.0.1", successor.port)
        assert_all_arrives(stack, roles, successor)
