"""How soon a message reaches its author's record, and a shift of the crowd every record, beside whole rounds.

python -m benchmarks.latency [--users N] [--rate N] [--seconds N] [--repeats N]

Each probe is a new user's first message, so that the change is unmistakable: their record appears. It waits in the
same queue as the load's authors. A third of the way through, another model is activated, and the run lasts until
that has been taken up. Each repeat has fresh roles, so it includes the onset of the load. The shift comes before
the load, in a quiet stream.
"""

import time
from contextlib import closing
from functools import partial
from itertools import compress, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from confluent_kafka import Producer

from slant_core import load_model
from slant_core.model.parameters import altered
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from tests.support.stack import Stack, encode

from .common import apart, options, servers
from .figures import at_most, in_turns, print_table, ratios, spread
from .service import CHANGES, LONGEST_WAIT, WHOLE_ROUNDS, Service, fitted_community, serving

RATE = 2000
_TICK = 0.01
_TICKS_PER_PROBE = 3
_WATCHED = 1000  # users, for the shift
_SHIFTED_MESSAGES = 2000


class Run(NamedTuple):
    shift: float
    quiet_round: float
    rate: float
    probes: int
    median: float
    p99: float
    p99_at_change: float  # of the probes sent while the new model was taken up


def measure(shared: Stack, folder: Path, flags: tuple[str, ...], rate: int, seconds: int) -> Run:
    with (
        serving(shared, folder, flags) as service,
        closing(Producer({"bootstrap.servers": shared.kafka.address})) as producer,
    ):
        stack = service.stack
        quiet_round = stack.client.status().round_seconds
        time.sleep(quiet_round / 2)  # the rest that follows every round
        shift, mean, deviation = _shift(service, producer)
        other = apart(_store_another_model, stack.redis_url, stack.name, folder)
        return Run(shift, quiet_round, *_probe(service, producer, rate, seconds, other, mean, deviation))


def _shift(service: Service, producer: Producer) -> tuple[float, float, float]:
    """The seconds until all watched users have followed a quarter of the way, and the new mean and the deviation."""
    stack, users, _ = service
    random = np.random.default_rng(0)
    chosen = [users[row] for row in random.permutation(len(users))[: _WATCHED + _SHIFTED_MESSAGES]]
    before = {record.user: record.opinion for record in stack.client.get_many(chosen)}
    summary = stack.client.summary()
    deviation = (summary.high - summary.low) / 3.3
    started = time.time()
    for user in chosen[_WATCHED:]:
        sentiment = before[user] + random.normal(2 * deviation, deviation)
        producer.produce(stack.topic, encode(user, time.time(), sentiment), user)
    producer.flush()
    waiting = chosen[:_WATCHED]
    while waiting := [
        each.user for each in stack.client.get_many(waiting) if each.opinion - before[each.user] < deviation / 2
    ]:
        assert time.time() < started + LONGEST_WAIT, f"{len(waiting)} users have not followed the shift"
        time.sleep(0.05 + (time.time() - started) / 50)
    return time.time() - started, summary.opinion + 2 * deviation, deviation


def _store_another_model(url: str, namespace: str, folder: Path) -> str:
    model = load_model(folder / "adaptive.slant")
    return ModelStore(Namespace(url, namespace)).save(altered(model, alpha=model.alpha + 1e-3)).version


def _probe(
    service: Service, producer: Producer, rate: int, seconds: int, model: str, mean: float, deviation: float
) -> tuple[float, int, float, float, float]:
    stack, users, _ = service
    random = np.random.default_rng(1)
    pending = {}
    waits = {}
    activated = taken_up = np.inf
    started = time.time()
    for tick in count():
        time.sleep(max(started + tick * _TICK - time.time(), 0))
        now = time.time()
        assert now < started + seconds + LONGEST_WAIT, f"{len(pending)} probes have no forecast"
        if activated > now > started + seconds / 3:
            stack.models.activate(model, stack.namespace.kept_half_lives(None))
            activated = now
        if taken_up > now > activated and tick % 20 == 0 and stack.client.status().model == model:
            taken_up = now
        probing = now < max(started + seconds, taken_up)
        if not probing and not pending:
            break
        authors = [users[row] for row in random.integers(len(users), size=int(rate * _TICK))]
        if probing and tick % _TICKS_PER_PROBE == 0:
            authors.append(f"probe{tick}")
            pending[stack.keys.forecast(authors[-1])] = now
        for user in authors:
            producer.produce(stack.topic, encode(user, now, random.normal(mean, deviation)), user)
        producer.poll(0)
        if pending and tick % (1 + len(pending) // 50) == 0:
            for key in compress(list(pending), stack.redis.mget(pending)):
                sent = pending.pop(key)
                waits[sent] = time.time() - sent
    achieved = rate * _TICK * tick / (time.time() - started)
    at_change = [wait for sent, wait in waits.items() if activated <= sent <= taken_up]
    return achieved, len(waits), *np.quantile(list(waits.values()), [0.5, 0.99]), np.quantile(at_change, 0.99)


def report(folder: Path, rate: int, seconds: int, repeats: int, target: float, rounds: float | None = None) -> None:
    """`target` is for authors, in seconds, and `rounds` for the shift."""
    with servers() as shared:
        works = {flags: partial(measure, shared, folder, flags, rate, seconds) for flags in (CHANGES, WHOLE_ROUNDS)}
        ours, whole = (Run(*zip(*runs, strict=True)) for runs in in_turns(repeats, works).values())
    print(f"{spread(ours.rate, ',.0f')} messages a second, and {spread(ours.probes, ',.0f')} probes a run")
    in_rounds = ratios(ours.shift, whole.quiet_round)
    rows = [
        ["To its author, median", spread(ours.median), spread(whole.median), ""],
        ["99th percentile", spread(ours.p99), spread(whole.p99), at_most(target, ours.p99)],
        [
            "The same, while a new model is taken up",
            spread(ours.p99_at_change),
            spread(whole.p99_at_change),
            at_most(target, ours.p99_at_change),
        ],
        ["A shift, to every record", spread(ours.shift), spread(whole.shift), ""],
        [
            f"The same, in whole rounds of {spread(whole.quiet_round, unit=' s')}",
            spread(in_rounds),
            "",
            at_most(rounds, in_rounds) if rounds else "",
        ],
    ]
    print_table(["Seconds", "`--refresh-every 5m`", "Whole rounds", "Target"], rows)


def main() -> None:
    given = options(__doc__, users=10_000, rate=RATE, seconds=15, repeats=3)
    with fitted_community(given.users) as folder:
        report(folder, given.rate, given.seconds, given.repeats, target=0.3)


if __name__ == "__main__":
    main()
