"""Ingest, from Kafka to committed Redis state, beside a bare loop, Quix Streams and a fan-out to followers.

python -m benchmarks.ingest [--messages N] [--users N] [--repeats N]
"""

import math
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
from confluent_kafka import Consumer as KafkaConsumer
from confluent_kafka import TopicPartition

from slant_core import Messages
from streamer.config.settings import Settings
from streamer.consume.consumer import Consumer
from streamer.kafka.sending import Sender
from tests.support.stack import Stack, eventually

from .common import medians, options, peer, servers, traffic

PARTITIONS, FOLLOWERS, FANNED_MESSAGES = 4, 30, 3000


class Plain(msgspec.Struct, gc=False):
    user: str
    time: float
    sentiment: float


def polls(settings: Settings, count: int, size: int) -> Iterator[list]:
    """The first is empty, and marks the start."""
    config = {"bootstrap.servers": settings.kafka, "group.id": "bare", "enable.auto.commit": False}
    with closing(KafkaConsumer(config | {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100})) as kafka:
        kafka.list_topics(settings.topic, timeout=10)
        kafka.assign([TopicPartition(settings.topic, number, 0) for number in range(PARTITIONS)])
        yield []
        while count:
            yield (records := kafka.consume(min(size, count), 0.05))
            count -= len(records)


def bare_rate(settings: Settings, count: int) -> float:
    decode, moments = msgspec.json.Decoder(Plain).decode, []
    for records in polls(settings, count, 5000):
        for record in records:
            decode(record.value())
        moments.append(time.perf_counter())
    return count / (moments[-1] - moments[0])


def fan_out_rate(stack: Stack, settings: Settings, users: int) -> float:
    """The textbook update: each follower's opinion and intensity are read, decayed and written, in pipelines."""
    decode, moments = msgspec.json.Decoder(Plain).decode, []
    for records in polls(settings, FANNED_MESSAGES, 100):
        messages = [decode(record.value()) for record in records]
        jumps = [(f"fan:{hash((each.user, n)) % users}", each) for each in messages for n in range(FOLLOWERS)]
        pipeline, keys = stack.redis.pipeline(transaction=False), list({key for key, _ in jumps})
        for key in keys:
            pipeline.hmget(key, "x", "rate", "at")
        held = {key: [float(value or 0) for value in row] for key, row in zip(keys, pipeline.execute(), strict=True)}
        for key, message in jumps:
            x, rate, at = held[key]
            fade = math.exp(-abs(message.time - at) / 3600)
            held[key] = [fade * x + 0.1 * message.sentiment, fade * rate + 0.1, max(at, message.time)]
        for key, row in held.items():
            pipeline.hset(key, mapping=dict(zip(("x", "rate", "at"), row, strict=True)))
        pipeline.execute()
        moments.append(time.perf_counter())
    return FANNED_MESSAGES / (moments[-1] - moments[0])


def ingest_rate(settings: Settings, count: int) -> float:
    """From an empty namespace; the clock starts with the step that applies the first message."""
    with closing(Consumer(settings, threading.Event())) as consumer:
        while consumer.applied < count:
            if consumer.applied == 0:
                started = time.perf_counter()
            consumer.step()
        return count / (time.perf_counter() - started)


def group_rate(shared: Stack, messages: Messages, consumers: int) -> float:
    """Processes in one group, held still while the messages are produced."""
    with closing(Stack(shared.kafka, shared.redis_url, shared.folder)) as stack:
        stack.kafka.create_topic(stack.topic, PARTITIONS)
        group = [stack.start("consume", "-X", "session.timeout.ms=120000") for _ in range(consumers)]
        eventually(lambda: all(each.metrics()["slant_consumer_partitions"] == PARTITIONS / consumers for each in group))
        for each in group:
            each.process.send_signal(signal.SIGSTOP)
        fill(stack.settings(), messages)
        for each in group:
            each.process.send_signal(signal.SIGCONT)
        started, applied = time.perf_counter(), 'slant_messages_total{outcome="applied"}'
        eventually(lambda: sum(each.metrics()[applied] for each in group) == len(messages), 600)
        return len(messages) / (time.perf_counter() - started)


def fill(settings: Settings, messages: Messages) -> None:
    with closing(Sender(settings)) as sender:
        sender.send(messages)


def main() -> None:
    given = options(__doc__, messages=2_000_000, users=100_000, repeats=3)
    print(f"{given.messages:,} messages, {given.users:,} users, {PARTITIONS} partitions; medians of {given.repeats}")
    with servers() as stack:
        for name, exponent in (("uniform", 0.0), ("zipf", 1.0)):
            settings, messages = stack.settings(topic=name), traffic(given.messages, given.users, exponent)
            stack.kafka.create_topic(name, PARTITIONS)
            fill(settings, messages)
            runs = []
            for repeat in range(given.repeats + 1):
                stack.redis.execute_command("FLUSHALL", "SYNC")
                stack.redis.slowlog_reset()
                before, fresh = (
                    stack.redis.info("memory")["used_memory"],
                    replace(settings, namespace=f"{name}{repeat}"),
                )
                bare, ours = bare_rate(settings, given.messages), ingest_rate(fresh, given.messages)
                size = (stack.redis.info("memory")["used_memory"] - before) / len(np.unique(messages.author))
                longest = max((entry["duration"] for entry in stack.redis.slowlog_get(128)), default=0) / 1000
                runs.append((bare, ours, ours / bare, size, longest))
            del runs[0]  # it warms the broker
            bare, ours, ratio, size, longest = medians(runs)
            spread = f"{min(run[2] for run in runs):.2f}-{max(run[2] for run in runs):.2f}"
            print(f"{name}: {ours:,.0f}/s; bare loop {bare:,.0f}/s; ratio {ratio:.2f} ({spread}); ", end="")
            print(f"{size:.0f} bytes of Redis per user; longest call {f'{longest:.0f}' if longest else 'under 10'} ms")

        def others() -> tuple[float, ...]:
            stack.redis.execute_command("FLUSHALL", "SYNC")
            ours = ingest_rate(replace(settings, namespace=uuid.uuid4().hex), given.messages)
            fanned = fan_out_rate(stack, settings, given.users)
            quix = float(peer("quix", settings.kafka, "zipf", settings.redis, given.messages))
            return ours, quix, fanned, *(group_rate(stack, messages, n) for n in (1, 2))

        ours, quix, fanned, one, two = medians(others() for _ in range(given.repeats))
        print(f"zipf: {ours:,.0f}/s; Quix Streams {quix:,.0f}/s, ratio {ours / quix:.1f}; ", end="")
        print(f"fan-out to {FOLLOWERS} followers {fanned:,.0f}/s, ratio {ours / fanned:.0f}")
        print(f"a group of processes: one {one:,.0f}/s, two {two:,.0f}/s, ratio {two / one:.2f}")


if __name__ == "__main__":
    main()
