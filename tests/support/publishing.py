"""Driving a continuous publisher, and judging its records against a forecast of everyone by the library."""

import json
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np

from slant_core import forecast
from slant_core.history.record import COUNT
from slant_core.model.parameters import altered
from streamer.store.keys import EVERYONE
from streamer.store.state.message_feed import FedMessages
from streamer.store.state.partitions import FeedWrite, PartitionProgress, PartitionStore
from streamer.watch.checkpoint import decode_checkpoint

from . import reference
from .data import HORIZONS
from .pages import pages_of


class Writer:
    """Stores rows as a consumer would, without Kafka. Their records come from the slow reference."""

    def __init__(self, stack, partitions=2):
        self.clock = stack.clock
        self.layout = stack.namespace.claim(stack.topic, None, partitions, None, None)
        self.stores = [PartitionStore(stack.namespace, self.layout, number) for number in range(partitions)]
        self._rows = [defaultdict(list) for _ in self.stores]
        for number in range(partitions):
            self.write([], number)

    def write(self, rows, partition=0):
        held = self._rows[partition]
        fields = list(dict.fromkeys([*(row[0].encode() for row in rows), *([EVERYONE] if rows else [])]))
        for row in rows:
            held[row[0].encode()].append(row)
            held[EVERYONE].append(row)
        records = {field: np.array(reference.record(held[field], self.layout.half_lives)).tobytes() for field in fields}
        store = self.stores[partition]
        before = store.progress()
        offset = len(rows) + (before.offset if before else 0)
        progress = PartitionProgress(offset, 0, self.clock.time(), self.clock.time())
        times, sentiments = (np.array([row[part] for row in rows], float).tobytes() for part in (1, 2))
        fed = FedMessages(len(rows), [row[0] for row in rows], times, sentiments, None)
        store.commit(before and before.offset, progress, pages_of(records), feed=FeedWrite(fed.encode()))


def step_until(publisher, check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(min(publisher.step(), 0.01))
    return result


def step_for(publisher, seconds):
    """By its clock, which skips the rests."""
    clock = publisher._components.clock
    until = clock.monotonic() + seconds
    while clock.monotonic() < until:
        clock.skip(publisher.step())


@contextmanager
def rounds_held(publisher):
    """The thread that computes rounds is kept busy, as it is by a large population or a large model."""
    release = threading.Event()
    publisher._background.submit(release.wait)
    try:
        yield
    finally:
        release.set()


def status_of(stack):
    return json.loads(stack.redis.get(stack.keys.status) or "{}")


def checkpoint_of(stack):
    content = stack.redis.get(stack.keys.learnt)
    return content and decode_checkpoint(content)


def faults(stack):
    """How the records depart from an exact forecast, beyond the tolerances that docs/publishing.md states."""
    state = stack.state()
    model = stack.models.active()
    if model.adaptive:
        memory = checkpoint_of(stack)
        if not memory or (memory.model, memory.board.seen.everyone[COUNT]) != (model.version, state.everyone[COUNT]):
            return ["what is learnt has not been stored yet"]
        model = _taught(model, memory)
    exact = forecast(model, state, [0, *HORIZONS.values()])
    expected = {(user, None): (exact, column) for column, user in enumerate(exact.users)}
    found = {(record["user"], None): record for record in stack.published()}
    if on := exact.subjects:
        expected |= {(user, on.names[on.about[n]]): (on.stances, n) for n, user in enumerate(on.stances.users)}
    for key in set(stack.redis.scan_iter(stack.keys.stances("*"), 1000)):
        found |= {(each["user"], each["subject"]): each for each in map(msgspec.json.decode, stack.redis.hvals(key))}
    if found.keys() != expected.keys():
        return [f"missing or spare: {found.keys() ^ expected.keys()}"]
    deviation = state.population().deviation
    return [
        f"{name}: {fault}"
        for name, record in found.items()
        for fault in _departures(record, *expected[name], model.version, deviation)
    ]


def _taught(model, memory):
    subjects = model.adaptive.subjects and replace(model.adaptive.subjects, learnt=memory.learnt_of_subjects)
    return altered(model, adaptive=replace(model.adaptive, learnt=memory.learnt, subjects=subjects))


def _departures(record, exact, column, version, deviation):
    if record["model"] != ("prior" if exact.is_prior[column] else version) or record.get("stale"):
        yield f"model {record['model']}, stale {record.get('stale')}"
    if record["as_of"] > exact.time:
        yield "as of a time that the stream has not reached"
    for row, served in enumerate([record, *record["forecasts"].values()]):
        allowed = {"opinion": 0.02 * deviation, "intensity": 0.05 * exact.intensity[row, column] + 1e-9}
        allowed |= {"low": 0.25 * deviation, "high": 0.25 * deviation, "p_positive": 0.05, "p_negative": 0.05}
        for name, most in allowed.items():
            if abs(served[name] - getattr(exact, name)[row, column]) > most:
                yield f"{name} is {served[name]}, not {getattr(exact, name)[row, column]}"
