"""Random trouble for a publisher that writes only what has changed. Once it is quiet, every record must be right."""

import random
import time
from contextlib import ExitStack, closing

import pytest

from slant_core import fit, follower_graph
from slant_core.data import Follows
from tests.support import reference
from tests.support.crowds import DAY, HOUR, MONDAY, on_topics, scandal
from tests.support.publishing import faults, status_of
from tests.support.redis_servers import RedisCluster, RedisProcess
from tests.support.stack import Stack, eventually

TURN = MONDAY + 3 * DAY
MESSAGES = scandal(on_topics(3.5, users=80, per_day=12), "figs", TURN + 4 * HOUR, -0.8)
ROWS = [(*row, on) for row, on in zip(reference.rows_of(MESSAGES), MESSAGES.subjects.lists(), strict=True)]
PUBLISH = ["publish", "--clock", "stream", "--refresh-every", "1h", "--stale-after", "1h"]


class Trouble:
    def __init__(self, stack, nodes, slant, rng):
        self.stack = stack
        self.nodes = nodes
        self.slant = slant
        self.rng = rng
        self.sent = len(MESSAGES.before(TURN))
        self.forgotten = set()
        graph = follower_graph(len(MESSAGES.users), 4, seed=0)
        self.follows = Follows(MESSAGES.users, graph.follower, graph.followee)
        stack.send_about(ROWS[: self.sent])
        self.refit()
        stack.start("consume", "--subject-field", "about")
        self.publisher = stack.start(*PUBLISH)
        self.check()
        self.save()

    def post(self):
        rows = ROWS[self.sent : self.sent + self.rng.choice([1, 3, 30])]
        self.stack.send_about(rows, self.rng.choice([None, self.rng.randrange(4)]))
        self.sent += len(rows)
        time.sleep(self.rng.uniform(0, 0.2))

    def refit(self):
        kind = self.rng.choice(["adaptive", "adaptive", "paper"]) if self.stack.models.active_version() else "adaptive"
        model = self.stack.models.save(fit(MESSAGES[: self.sent], self.follows, kind=kind))
        self.stack.models.activate(model.version, self.stack.namespace.kept_half_lives(None))

    def kill(self):
        self.publisher.process.kill()
        self.publisher = self.stack.start(*PUBLISH)

    def save(self):
        for node in self.nodes:
            node.client.save()

    def restore(self):
        """One node comes back from its last snapshot; the consumer then reads again what it has lost."""
        node = self.rng.choice(self.nodes)
        node.kill()
        node.start()
        eventually(self._is_whole)

    def forget(self):
        self.forgotten.add(user := self.rng.choice(MESSAGES.users))
        self.slant("forget", user, "--archive", self.stack.folder, *self.stack.redis_flags)
        self.save()  # an older snapshot would bring the user back, until a refit erased them again

    def check(self):
        stack = self.stack
        count = sum(row[0] not in self.forgotten for row in ROWS[: self.sent])
        deadline = time.monotonic() + 60
        while found := [f"not at {count}"] if status_of(stack).get("messages") != count else faults(stack):
            assert time.monotonic() < deadline, (found[:5], self.publisher.output)
            time.sleep(0.2)
        assert not any(
            stack.redis.exists(stack.keys.forecast(user), stack.keys.stances(user)) for user in self.forgotten
        )
        assert "Traceback" not in self.publisher.output

    def _is_whole(self):
        if len(self.nodes) > 1 and any(node.client.cluster("info")["cluster_state"] != "ok" for node in self.nodes):
            return False
        return self.stack.models.active_version()


@pytest.mark.slow
@pytest.mark.parametrize(
    "clustered", [False, pytest.param(True, marks=pytest.mark.long)], ids=["one server", "cluster"]
)
def test_every_record_is_within_the_tolerance_once_it_is_quiet(kafka, slant, tmp_path, request, clustered):
    rng = random.Random(clustered)
    with ExitStack() as servers:
        if clustered:
            nodes = servers.enter_context(closing(RedisCluster(tmp_path))).nodes
        else:
            nodes = [RedisProcess(tmp_path / "redis", 'save ""')]
            servers.callback(nodes[0].kill)
        stack = servers.enter_context(closing(Stack(kafka, nodes[0].url, tmp_path)))
        kafka.create_topic(stack.topic)
        trouble = Trouble(stack, nodes, slant, rng)
        for _ in range(4 if request.config.getoption("--long") else 1):
            for event in rng.sample([trouble.refit, trouble.kill, trouble.restore, trouble.forget, trouble.post], 5):
                trouble.post()
                event()
                trouble.post()
                if rng.random() < 0.6:
                    trouble.check()
            trouble.check()
            for _ in range(3):  # with nothing that would have every record rewritten
                trouble.post()
                trouble.check()
