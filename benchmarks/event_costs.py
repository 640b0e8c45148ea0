"""What events cost: how soon one opens, the time and memory of a scan, and the processor time of watching subjects.

python -m benchmarks.event_costs [--parts latency,scan,watching] [--subjects N] [--repeats N]
"""

import os
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from confluent_kafka import Producer

from slant_core import Messages, State, fit
from slant_core.data import Subjects
from slant_core.forecasting.online import OnlineState
from slant_core.history.state import advanced
from slant_core.watching.arrivals import Arrivals
from slant_core.watching.watcher import Watcher
from streamer.files.writing import write_table
from streamer.watch.live import rest_after_preview
from tests.support.data import real_folder, real_set
from tests.support.stack import SLANT, encode, eventually
from tests.support.towns import rows_of

from .common import options, servers
from .figures import at_most, print_table, spread

RATE = 2000
_USERS = 10_000
_WINDOW = 60.0
_ROUND = 1.0
_DEVIATION = 0.4


def traffic(start: float, seconds: float, rate: float, subjects: int, seed: int = 0) -> Messages:
    """Each user has a fixed opinion, and posts on ten of the subjects."""
    random = np.random.default_rng(seed)
    authors = random.integers(_USERS, size=round(rate * seconds))
    about = (authors * 7 + random.integers(10, size=len(authors))) % subjects
    sentiments = np.random.default_rng(0).normal(0, 0.3, _USERS)[authors] + random.normal(0, 0.25, len(authors))
    tags = Subjects([f"s{number}" for number in range(subjects)], np.arange(len(about) + 1), about)
    times = random.uniform(start, start + seconds, len(authors))
    return Messages.from_codes([f"u{number}" for number in range(_USERS)], authors, times, sentiments, tags)


def latencies(repeats: int) -> list[float]:
    """Among 100 subjects, in windows of a minute. Each time, all of another subject's next 200 messages are off."""
    flags = ("--crowd-window", f"{_WINDOW:g}s")
    history = traffic(time.time() - 900, 900, 100, 100)
    with servers() as stack, closing(Producer({"bootstrap.servers": stack.kafka.address})) as producer:
        stack.send_about(rows_of(history))
        stack.activate(fit(history, intensity="poisson"))
        stack.start("consume", "--subject-field", "about", *flags)
        stack.start("publish", *flags)
        eventually(lambda: stack.redis.get(stack.keys.status) and stack.client.status().state == "current", 200)
        started = time.time()
        begin = (started // _WINDOW + 2) * _WINDOW
        onsets = {f"s{number}": begin + 3 + 11 * number for number in range(repeats)}
        left = dict.fromkeys(onsets, 200)
        last_sent = {}
        seen = {}
        polled = 0.0
        for user, at, sentiment, (subject,) in rows_of(
            traffic(started, max(onsets.values()) + 25 - started, RATE, 100, 1)
        ):
            time.sleep(max(at - time.time(), 0)) if at - time.time() > 0.01 else None
            if at >= onsets.get(subject, np.inf) and left[subject]:
                sentiment -= _DEVIATION
                left[subject] -= 1
                last_sent[subject] = time.time()
            producer.produce(stack.topic, encode(user, at, sentiment, about=subject), user)
            if at > polled + 0.1:
                polled = at
                producer.poll(0)
                for event in stack.client.events(since=begin) if at > begin else ():
                    if event.kind == "mood" and event.subject in last_sent:
                        seen.setdefault(event.subject, time.time())
        return [seen.get(subject, np.inf) - last_sent[subject] for subject in onsets]


def scan_cost(path: Path, *flags: object) -> tuple[float, float, float]:
    """Seconds, seconds of processor time, and gigabytes."""
    started = time.perf_counter()
    command = [*SLANT, "scan", path, "--subject-field", "subject", *flags]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def print_scans() -> None:
    """The larger file has ten copies of each message, each by an account of its own, up to a minute apart."""
    folder = real_folder("congress")
    messages, _ = real_set("congress", True)
    rows = np.tile(np.arange(len(messages)), 10)
    columns = {
        "user": messages.author[rows] * 10 + np.arange(len(rows)) // len(messages),
        "time": messages.time[rows] + np.random.default_rng(0).integers(60, size=len(rows)),
        "sentiment": messages.sentiment[rows],
        "subject": np.array(messages.subjects.names)[messages.subjects.codes[rows]],
    }
    with TemporaryDirectory() as name:
        write_table(columns, larger := Path(name) / "larger.csv")
        costs = {
            "congress": scan_cost(folder / "messages.csv"),
            "congress, with its follows": scan_cost(folder / "messages.csv", "--follows", folder / "follows.csv"),
            "ten times the messages and users": scan_cost(larger),
        }
    table = [
        [name, *(f"{each:.3g}" for each in cost), f"{cost[1] / costs['congress'][1]:.1f}"]
        for name, cost in costs.items()
    ]
    print_table(["slant scan", "Seconds", "Processor seconds", "GB", "Times congress"], table)


def watching_cores(subjects: int, window: float, seconds: int = 80) -> float:
    """What windows and events add to a watcher that neither learns nor scores, with a round a second.

    The history is far quieter than the load, so events keep opening.
    """
    start = 1.7e9 // 3600 * 3600
    history = traffic(start - 12 * 3600, 12 * 3600, 3, subjects)
    model = fit(history, intensity="poisson")
    live = traffic(start, seconds, RATE, subjects, 1).among(model.users)
    costs = []
    for length in (window, None):
        watcher = Watcher({}, length)
        watcher.use(model)
        watcher.online = OnlineState.of(None)
        state = State.of(history.among(model.users), at=start - 1)
        watcher.observe(replace(state, time=start - 2), Arrivals.of_all(live[:0]))
        spent = preview_at = 0.0
        for now in start + np.arange(_ROUND, seconds, _ROUND):
            arrived = live[(live.time > state.time) & (live.time <= now)]
            state = advanced(state, arrived, now)
            began = time.process_time()
            for closing_ in watcher.observe(state, Arrivals.of_all(arrived)).closings:
                assert closing_.window.rows()
            if now >= preview_at:
                previewing = time.process_time()
                watcher.preview(now)
                preview_at = now + rest_after_preview(time.process_time() - previewing)
            spent += time.process_time() - began
        costs.append(spent / seconds)
    return costs[0] - costs[1]


def main() -> None:
    given = options(__doc__, parts="latency,scan,watching", subjects=10_000, repeats=8)
    parts = given.parts.split(",")
    if "latency" in parts:
        seconds = latencies(given.repeats)
        print_table(["", "Seconds", "Target"], [["To the open event", spread(seconds, ".1f"), at_most(5, seconds)]])
    if "scan" in parts:
        print_scans()
    if "watching" in parts:
        cores = {name: watching_cores(given.subjects, length) for name, length in {"1h": 3600.0, "1m": 60.0}.items()}
        rows = [[name, f"{each:.2f}", at_most(0.2, [each])] for name, each in cores.items()]
        print_table([f"Windows of {given.subjects:,} subjects", "Cores", "Target"], rows)


if __name__ == "__main__":
    main()
