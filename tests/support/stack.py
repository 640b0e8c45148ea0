"""One test's topic and namespace on the running servers, and the means to drive the service on them."""

import json
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing, suppress

import numpy as np
import pytest
from confluent_kafka import Consumer as KafkaConsumer
from confluent_kafka import Producer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from slant_core.history.record import COUNT
from streamer import Client
from streamer.admin.rebuild import rebuild
from streamer.archive.archiver import Archiver
from streamer.config.settings import Settings
from streamer.consume.consumer import Consumer
from streamer.errors import UnavailableError
from streamer.publish.publisher import Publisher
from streamer.refit.refitter import Refitter
from streamer.runtime import loop
from streamer.store.keys import PAIR_COUNT, PAIR_MARK
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from streamer.store.replica.tables import read_all

from . import reference
from .archives import archived
from .clocks import SkippingClock
from .subjects import assert_pairs_are

SLANT = [sys.executable, "-m", "streamer"]


def eventually(check, seconds=60):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result


def try_step(role):
    """One step, which an outage may cut short."""
    with suppress(UnavailableError):
        role.step()


def encode(user, time, sentiment, **more):
    return json.dumps({"user": user, "time": time, "sentiment": sentiment} | more).encode()


def fetch(url, **options):
    """The status and the text of a reply, whatever the status."""
    try:
        with urllib.request.urlopen(urllib.request.Request(url, **options), timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def scrape(url):
    """Samples by their name and labels as they are written in a query."""
    families = text_string_to_metric_families(fetch(url)[1])
    samples = {}
    for sample in (sample for family in families for sample in family.samples):
        labels = ",".join(f'{name}="{value}"' for name, value in sorted(sample.labels.items()))
        samples[f"{sample.name}{{{labels}}}" if labels else sample.name] = sample.value
    return samples


class Running:
    """A `slant` process whose output goes to a file."""

    def __init__(self, command, path):
        self.path = path
        with path.open("wb") as output:
            self.process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=path.parent)

    @property
    def output(self):
        return self.path.read_text()

    def wait_for(self, pattern):
        eventually(lambda: re.search(pattern, self.output) or self.process.poll() is not None)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found

    def metrics(self):
        return scrape(self.wait_for(r"http://\S+/metrics")[0])

    def probe(self, path):
        return fetch(self.wait_for(r"(http://\S+)/metrics")[1] + path)

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(40) == 0, self.output
        assert "Traceback" not in self.output


class Stack:
    def __init__(self, kafka, redis_url, folder, name=None):
        self.kafka = kafka
        self.redis_url = redis_url
        self.folder = folder
        self.clock = SkippingClock()  # of the roles that run in this process
        self.topic = f"t{uuid.uuid4().hex[:10]}"
        self.name = name or self.topic
        self.namespace = Namespace(redis_url, self.name)
        self.redis = self.namespace.redis
        self.keys = self.namespace.keys
        self.models = ModelStore(self.namespace)
        self.client = Client(redis_url, self.name)
        self.redis_flags = ["--redis", redis_url, "--namespace", self.name]
        self.kafka_flags = ["--kafka", kafka.address, "--topic", self.topic]
        self._running = []
        options = {"message.max.bytes": 10**7, "enable.idempotence": True, "log_level": 0}
        self._producer = Producer({"bootstrap.servers": kafka.address} | options)

    def settings(self, **overrides):
        places = {"redis": self.redis_url, "namespace": self.name, "kafka": self.kafka.address, "topic": self.topic}
        return Settings(**(places | {"archive": self.folder / "slant-archive"} | overrides))

    def start(self, command, *flags):
        places = self.redis_flags + (self.kafka_flags if command not in ("publish", "serve") else [])
        path = self.folder / f"{command}-{len(self._running)}.log"
        self._running.append(Running([*SLANT, command, *places, "--metrics-address", "127.0.0.1:0", *flags], path))
        return self._running[-1]

    def produce(self, values, partition=None, **options):
        """Unkeyed: to the partition given, or else to each in turn."""
        producer = self._producer
        count = len(producer.list_topics(self.topic, timeout=20).topics[self.topic].partitions)
        for number, value in enumerate(values):
            place = number % count if partition is None else partition
            producer.produce(self.topic, value, partition=place, **options)
        assert producer.flush(30) == 0

    def send(self, rows, partition=None):
        self.produce((encode(*row) for row in rows), partition)

    def consume(self, **overrides):
        stop = threading.Event()
        consumer = Consumer(self.settings(**overrides), stop, brief=True, clock=self.clock)
        loop.run_until(consumer, stop, consumer.start, consumer.caught_up)
        return consumer

    def archive(self, **overrides):
        """Bring the archive up to date, and return all its rows."""
        archiver = Archiver(self.settings(**overrides), threading.Event())
        archiver.catch_up()
        return sorted(reference.rows_of(archived(archiver.archive)))

    def rebuild(self, since=None, **overrides):
        return rebuild(self.settings(**overrides), threading.Event(), lambda *_: None, since)

    def assert_everywhere(self, rows, **overrides):
        """The state, the archive and a rebuild all hold these rows, whatever the last two are told."""
        self.assert_state_is(rows)
        assert self.archive(**overrides) == sorted(rows)
        self.rebuild(**overrides)
        self.assert_state_is(rows)

    def publisher(self, **overrides):
        return Publisher(self.settings(**({"clock": "stream"} | overrides)), threading.Event(), self.clock)

    def refitter(self, **overrides):
        return Refitter(self.settings(**overrides), threading.Event(), self.clock)

    def activate(self, model):
        self.models.save(model)
        self.models.activate(model.version, self.namespace.kept_half_lives(None))

    def state(self):
        return read_all(self.namespace)

    def applied(self):
        return int(self.state().everyone[COUNT])

    def published(self):
        return [json.loads(self.redis.get(key)) for key in set(self.redis.scan_iter(self.keys.forecast("*"), 1000))]

    def assert_state_is(self, rows):
        """The stored state equals one clean pass over these rows."""
        state = self.state()
        by_user = {}
        for row in rows:
            by_user.setdefault(row[0], []).append(row)
        assert sorted(state.users) == sorted(by_user)
        expected = np.array([reference.record(own, state.half_lives) for own in [*map(by_user.get, state.users), rows]])
        stored = np.vstack([state.records, state.everyone])
        assert (stored[:, : COUNT + 1] == expected[:, : COUNT + 1]).all()
        assert stored == pytest.approx(expected, rel=1e-9, abs=1e-9)

    def assert_pairs_are(self, rows):
        """Each stored pair equals the direct sums over these (user, time, sentiment, subjects) rows."""
        state = self.state()
        assert_pairs_are(state, rows)
        counts = [self.redis.hget(self.keys.state(n), PAIR_COUNT) for n in range(self.namespace.layout().partitions)]
        fields = [field for n in range(len(counts)) for field in self.redis.hkeys(self.keys.state(n))]
        assert sum(int(count or 0) for count in counts) == sum(PAIR_MARK in field for field in fields)

    def send_about(self, rows, partition=None):
        """Rows of user, time, sentiment and subjects, the last in the field "about"."""
        self.produce((encode(*row, about=subjects) for *row, subjects in rows), partition)

    def dead_letters(self, count, source=None):
        topic = f"{source or self.topic}.dead-letter"
        found = []
        with closing(KafkaConsumer({"bootstrap.servers": self.kafka.address, "group.id": "test"})) as consumer:
            partitions = consumer.list_topics(topic, timeout=10).topics[topic].partitions
            consumer.assign([TopicPartition(topic, number, 0) for number in partitions])
            eventually(lambda: found.extend(consumer.consume(10_000, 0.3)) or len(found) >= count)
        return [{name: text.decode() for name, text in r.headers()} | {"value": r.value()} for r in found]

    def close(self):
        for running in self._running:
            running.process.kill()
            running.process.wait()
        self._producer.close()
        self.client.close()
        self.namespace.close()
