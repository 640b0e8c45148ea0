"""A fitted community behind a running consumer and publisher."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tests.support.stack import Running, Stack, eventually

from . import fitting, publishing
from .common import apart
from .community import write_community

CHANGES = ("--refresh-every", "5m")
WHOLE_ROUNDS = ("--publish-every", "250ms")
LONGEST_WAIT = 300


class Service(NamedTuple):
    stack: Stack
    users: list[str]
    publisher: Running


@contextmanager
def fitted_community(users: int) -> Iterator[Path]:
    with TemporaryDirectory() as name:
        apart(write_community, Path(name), users)
        apart(fitting.measure, Path(name), {})
        yield Path(name)


@contextmanager
def serving(shared: Stack, folder: Path, flags: tuple[str, ...]) -> Iterator[Service]:
    """With fresh roles, once they have written every record and finished one more round."""
    shared.redis.flushall()
    with closing(Stack(shared.kafka, shared.redis_url, shared.folder)) as stack:
        stack.kafka.create_topic(stack.topic)
        users = apart(publishing.fill, stack.redis_url, folder, "adaptive.slant", stack.topic)
        stack.start("consume").wait_for("consuming partitions")
        publisher = stack.start("publish", *flags)
        eventually(lambda: time.sleep(0.5) or rounds_of(publisher) > 1, LONGEST_WAIT)
        assert stack.client.status().state == "current", publisher.output
        yield Service(stack, users, publisher)


def rounds_of(publisher: Running) -> float:
    return publisher.metrics().get("slant_publish_round_seconds_count", 0)
