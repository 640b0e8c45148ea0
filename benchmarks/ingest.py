"""Ingest, from Kafka to committed Redis state, beside a bare loop and Quix Streams.

python -m benchmarks.ingest [--messages N] [--users N] [--repeats N]

Quix and the groups of processes get a part of the messages, and the consumer beside Quix gets the same part.
"""

import signal
import threading
import time
import uuid
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Consumer as KafkaConsumer
from confluent_kafka import Message, TopicPartition

from slant_core import Messages
from streamer.config.settings import Settings
from streamer.consume.consumer import _POLL_SECONDS, Consumer
from streamer.kafka import clients
from streamer.kafka.sending import Sender
from streamer.runtime.loop import collector_paused
from tests.support.stack import Stack, eventually

from .common import options, peer, processor_seconds, servers
from .community import traffic
from .figures import at_least, at_most, in_turns, print_table, ratios, spread

PARTITIONS = 4
POLL_SIZES = (5000, 50_000)  # the bare loop is credited with whichever suits it
BATCHES = "slant_consumer_batch_seconds_count"
APPLIED = 'slant_messages_total{outcome="applied"}'


class Plain(msgspec.Struct, gc=False):
    user: str
    time: float
    sentiment: float


class Ingested(NamedTuple):
    rate: float
    bytes_stored: int
    longest_call: float  # in milliseconds


@collector_paused()
def bare_rate(settings: Settings, count: int, poll_size: int) -> float:
    """Consume and decode, with the consumer's own client options, and a clock that starts as the consumer's does."""
    decode = msgspec.json.Decoder(Plain).decode
    config = {"bootstrap.servers": settings.kafka, "group.id": "bare", "enable.auto.commit": False}
    with closing(KafkaConsumer(clients._COMMON | clients._CONSUMER | config)) as kafka:
        kafka.assign([TopicPartition(settings.topic, number, 0) for number in range(PARTITIONS)])
        decoded = 0
        while decoded < count:
            if decoded == 0:
                started = time.perf_counter()
            records = kafka.consume(min(poll_size, count - decoded), _POLL_SECONDS)
            deque(map(decode, map(Message.value, records)), 0)
            decoded += len(records)
        return count / (time.perf_counter() - started)


def ingest_rate(settings: Settings, count: int) -> float:
    """From an empty namespace; the clock starts with the step that polls the first message."""
    with closing(Consumer(replace(settings, namespace=uuid.uuid4().hex), threading.Event())) as consumer:
        while consumer.applied < count:
            if not consumer.metrics.registry.get_sample_value(BATCHES):
                started = time.perf_counter()
            consumer.step()
        return count / (time.perf_counter() - started)


def ingest(stack: Stack, settings: Settings, count: int) -> Ingested:
    redis = stack.redis
    redis.execute_command("FLUSHALL", "SYNC")
    redis.config_set("slowlog-log-slower-than", 1000, "slowlog-max-len", 100_000)
    redis.slowlog_reset()
    before = redis.info("memory")["used_memory"]
    rate = ingest_rate(settings, count)
    longest = max((entry["duration"] for entry in redis.slowlog_get(100_000)), default=0) / 1000
    redis.slowlog_reset()  # it takes memory too
    return Ingested(rate, redis.info("memory")["used_memory"] - before, longest)


def fill(settings: Settings, messages: Messages) -> None:
    with closing(Sender(settings)) as sender:
        sender.send(messages)


def filled_topic(stack: Stack, name: str, messages: Messages) -> Settings:
    stack.kafka.create_topic(name, PARTITIONS)
    settings = stack.settings(topic=name)
    fill(settings, messages)
    return settings


class Group:
    """Consumer processes in one group, which are held still except while they are timed."""

    def __init__(self, stack: Stack, size: int) -> None:
        self._stack = stack
        stack.kafka.create_topic(stack.topic, PARTITIONS)
        patient = ["-X", "session.timeout.ms=290000"]
        self._members = [stack.start("consume", *patient) for _ in range(size)]
        eventually(
            lambda: all(each.metrics()["slant_consumer_partitions"] == PARTITIONS / size for each in self._members)
        )
        self._signal(signal.SIGSTOP)
        self._sent = 0

    def rate(self, messages: Messages) -> float:
        fill(self._stack.settings(), messages)
        self._sent += len(messages)
        self._signal(signal.SIGCONT)
        started = time.perf_counter()
        eventually(lambda: sum(each.metrics()[APPLIED] for each in self._members) == self._sent, 600)
        seconds = time.perf_counter() - started
        self._signal(signal.SIGSTOP)
        return len(messages) / seconds

    def busy_seconds(self) -> float:
        """Of the processor, so far: the members' and Redis's."""
        redis = self._stack.redis.info("server")["process_id"]
        return sum(map(processor_seconds, [redis, *(member.process.pid for member in self._members)]))

    def _signal(self, number: int) -> None:
        for member in self._members:
            member.process.send_signal(number)


def beside_bare_loop(stack: Stack, activity: str, messages: Messages, repeats: int) -> list[str]:
    settings = filled_topic(stack, activity, messages)
    works = {size: partial(bare_rate, settings, len(messages), size) for size in POLL_SIZES}
    for warm_up in works.values():  # of the broker
        warm_up()
    runs = in_turns(repeats, works | {"ours": partial(ingest, stack, settings, len(messages))})
    bare = max((runs[size] for size in POLL_SIZES), key=np.median)
    rates, stored, longest = zip(*runs["ours"], strict=True)
    per_user = np.divide(stored, len(np.unique(messages.author)))
    print(f"{activity}: {spread(per_user, '.0f')} bytes of Redis per user, target {at_most(300, per_user)}; ", end="")
    print(f"longest call {spread(longest, '.0f', ' ms')}")
    return row(activity, rates, "A bare consume-and-decode loop", bare, 0.4 if activity == "Zipf" else None)


def beside_quix(stack: Stack, messages: Messages, repeats: int) -> list[str]:
    settings = filled_topic(stack, "part", messages)

    def quix() -> float:
        return float(peer("quix", settings.kafka, settings.topic, settings.redis, len(messages)))

    runs = in_turns(repeats, {"ours": partial(ingest_rate, settings, len(messages)), "quix": quix})
    return row(f"Zipf, {len(messages):,} messages", runs["ours"], "Quix Streams, row by row", runs["quix"], 3)


def two_beside_one(shared: Stack, messages: Messages, repeats: int) -> list[str]:
    with ExitStack() as stacks:
        works = {}
        for size in (1, 2):
            stack = stacks.enter_context(closing(Stack(shared.kafka, shared.redis_url, shared.folder / str(size))))
            stack.folder.mkdir()
            works[size] = partial(Group(stack, size).rate, messages)
        runs = in_turns(repeats, works)
    return row(f"Zipf, {len(messages):,} messages, two processes", runs[2], "One process", runs[1], None)


def row(activity: str, ours: list[float], name: str, theirs: list[float], target: float | None) -> list[str]:
    ratio = ratios(ours, theirs)
    verdict = at_least(target, ratio) if target else ""
    return [activity, spread(ours, ",.0f"), name, spread(theirs, ",.0f"), spread(ratio), verdict]


def main() -> None:
    given = options(__doc__, messages=1_000_000, users=100_000, repeats=3)
    print(f"{given.messages:,} messages, {given.users:,} users, {PARTITIONS} partitions, {given.repeats} repeats")
    zipf = traffic(given.messages, given.users, 1.0)
    with servers() as stack:
        ingest_rate(filled_topic(stack, "warm-up", zipf[:1000]), 1000)
        rows = [
            beside_bare_loop(stack, "Zipf", zipf, given.repeats),
            beside_bare_loop(stack, "Uniform", traffic(given.messages, given.users, 0.0), given.repeats),
            beside_quix(stack, zipf[: given.messages // 10], given.repeats),
            two_beside_one(stack, zipf[: given.messages // 2], given.repeats),
        ]
    print_table(["Activity", "Ingest, messages/s", "Beside", "Its messages/s", "Ratio", "Target"], rows, text=(0, 2))


if __name__ == "__main__":
    main()
