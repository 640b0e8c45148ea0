"""The per-user problems elsewhere give the local fit's parameters."""

import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client

from slant_core import FitWarning, Follows, Messages, fit, load_model
from slant_core.fitting.estimation import budget
from streamer.errors import UnavailableError
from streamer.local.embedded import free_port
from streamer.refit.workers import workers
from tests.support import reference
from tests.support.data import community, write_csv, write_follows
from tests.support.stack import Running, eventually

FOLLOWS, _, MESSAGES = community(users=200, influence=0.9)


class Watched(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.tasks = []

    def submit(self, run, solve, share):
        self.tasks.append(share)
        return super().submit(run, solve, share)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"kind": "paper"}, {"sentiment": "logistic", "intensity": "self"}])
def test_shards_give_exactly_the_local_fit(options):
    follows, _, messages = community(users=50, sentiment=options.get("sentiment", "gaussian"))
    with Watched() as executor:
        assert fit(messages, follows, executor=executor, **options).version == fit(messages, follows, **options).version
    assert executor.tasks


def test_a_task_gets_only_its_users_and_those_they_hear():
    ring = Follows(MESSAGES.users, np.arange(200), (np.arange(200) + 1) % 200)
    with Watched() as executor:
        fit(MESSAGES, ring, kind="paper", opinion_half_life=3600, rate_half_life=1200, ridge=1, executor=executor)
    assert sum(task.own for task in executor.tasks) == 2 * 200
    for task in executor.tasks:
        assert len(task.messages.users) == task.own + 1 and len(task.messages) < len(MESSAGES) / 4
        assert not any(task.messages.users)


@pytest.fixture
def scheduler(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["dask_scheduler", "--host", address, *quiet]]
    commands += 2 * [["dask_worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", 1, *quiet]]
    processes = [
        Running([sys.executable, "-m", f"distributed.cli.{name}", *flags], tmp_path / f"{number}.log").process
        for number, (name, *flags) in enumerate(commands)
    ]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_on_dask_with_a_worker_killed_midway(slant, scheduler, tmp_path):
    address, client, (_, worker, _) = scheduler
    local = fit(MESSAGES, FOLLOWS)
    held = []

    def kill_when_both_work(stage, done):
        if stage == "Choosing the rates" and not held and all((tasks := client.processing()).values()):
            held.append(tasks)
            worker.kill()

    with workers(address) as executor:
        assert fit(MESSAGES, FOLLOWS, executor=executor, progress=kill_when_both_work).version == local.version
    assert held and eventually(lambda: len(client.nthreads()) == 1)

    files = [write_csv(tmp_path / "m.csv", "user,time,sentiment", reference.rows_of(MESSAGES)), "--follows"]
    slant("fit", *files, write_follows(tmp_path / "f.csv", FOLLOWS), "--scheduler", address, "-o", tmp_path / "model")
    assert load_model(tmp_path / "model").version == local.version


@pytest.mark.slow
def test_a_fit_waits_for_no_scheduler_that_hangs_has_no_workers_or_is_lost(scheduler, monkeypatch):
    """An UnavailableError is what a refit waits out, showing why."""
    address, _, (boss, *hands) = scheduler
    monkeypatch.setattr("streamer.refit.workers._CONNECT_SECONDS", 2)
    monkeypatch.setattr("streamer.refit.workers._CHECKS_WITHOUT_WORKERS", 1)

    with pytest.raises(UnavailableError, match="does not answer"), workers(address) as executor:
        boss.send_signal(signal.SIGSTOP)
        executor.submit(abs, -1).result(60)
    boss.send_signal(signal.SIGCONT)

    with workers(address) as executor:
        with pytest.raises(ZeroDivisionError):
            executor.submit(divmod, 1, 0).result(60)
        task = executor.submit(time.sleep, 600)
        with workers(address) as idle:
            for hand in hands:
                hand.kill()
            with pytest.raises(UnavailableError, match="has no workers"):
                task.result(60)
            boss.kill()
            boss.wait()
            eventually(lambda: idle._client.status == "closed")
            with pytest.raises(UnavailableError, match="was lost"):
                fit(MESSAGES, FOLLOWS, executor=idle)


@pytest.mark.parametrize(
    ("address", "code", "cause"), [("tcp://127.0.0.1:{}", 1, "unavailable"), ("x://y", 2, "not an address")]
)
def test_a_wrong_scheduler_is_one_line(slant, tmp_path, monkeypatch, address, code, cause):
    monkeypatch.setattr("streamer.refit.workers._CONNECT_SECONDS", 0.5)
    file = write_csv(tmp_path / "m.csv", "user,time,sentiment", reference.rows_of(MESSAGES[:50]))
    error = slant("fit", file, "--scheduler", address.format(free_port()), "-o", tmp_path / "model", code=code).err
    assert cause in error and len(error.splitlines()) == 1


def test_a_user_too_large_to_fit_whole_keeps_their_most_active_followees(monkeypatch):
    monkeypatch.setattr(budget, "_MOST_CELLS", 3000)
    random, others = np.random.default_rng(0), [f"u{n:02}" for n in range(20)]
    authors = ["star"] * 1000 + [user for n, user in enumerate(others) for _ in range(n + 1)]
    messages = Messages.of(authors, random.uniform(0, 1e5, len(authors)), random.normal(size=len(authors)))
    with pytest.warns(FitWarning, match="1 users post and follow too much"):
        trimmed = fit(messages, Follows.of(["star"] * 20, others), kind="paper")
    assert trimmed.version == fit(messages, Follows.of(["star"] * 3, others[-3:]), kind="paper").version
