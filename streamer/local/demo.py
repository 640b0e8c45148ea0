"""The whole service, live, on embedded servers and a simulated community."""

import math
import shlex
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from slant_core import Messages
from slant_core.adaptive.sweep import voices_before
from slant_core.estimation.mixture import solve_mixture

from ..client import Client
from ..errors import NotPublishedError
from ..files.writing import write_table
from ..kafka.sending import Sender
from ..metrics import serve_metrics
from ..settings import Settings
from ..store.keys import Keys
from .children import Child, Parent
from .community import Community
from .embedded import embedded
from .supervisor import Supervisor

_SPEED = 3600  # simulated seconds per second
_TICK = 0.25
_REPORT_EVERY = 2.0
_USER = "u007"


def run_demo(settings: Settings, seconds: float, stop: threading.Event) -> None:
    with ExitStack() as stack:
        compiler = Child("compiler", _compile_ahead)
        stack.callback(compiler.kill)
        community = Community()
        settings = stack.enter_context(embedded(settings))
        settings = replace(
            settings,
            follows=settings.archive / "follows.csv",
            clock="stream",
            max_ahead=math.inf,
            publish_every=2 * _TICK,
            refit_every=5,
            window=14 * 86400,
        )
        users, follows = np.array(community.follows.users), community.follows
        edges = {"follower": users[follows.follower], "followee": users[follows.followee]}
        write_table(edges, settings.archive / "follows.csv")
        supervisor = Supervisor(settings)
        metrics_url = stack.enter_context(serve_metrics(supervisor.registry, settings.metrics_address))
        stack.enter_context(supervisor)
        client = stack.enter_context(Client(settings.redis, settings.namespace))
        _introduce(settings, len(users), metrics_url)
        sender = stack.enter_context(closing(Sender(settings)))

        started = reported = time.monotonic()
        while not stop.wait(_TICK - (time.monotonic() - started) % _TICK) and time.monotonic() - started < seconds:
            supervisor.check()
            compiler.process.poll()  # reaps it
            sender.send(community.advance(_TICK * _SPEED))
            if time.monotonic() - reported >= _REPORT_EVERY:
                reported = time.monotonic()
                with suppress(NotPublishedError):
                    print(f"{reported - started:4.0f}s  {_headline(client, supervisor)}", flush=True)


def _compile_ahead(parent: Parent) -> None:
    """On a new installation, compile the kernels that the first refit needs last while it compiles the rest."""
    solve_mixture(np.ones((1, 1)))
    toy = Messages.of("a", [0], [0])
    voices_before(toy, sparse.csr_array((1, 1)), [1.0], toy.author, toy.time)


def _introduce(settings: Settings, users: int, metrics_url: str) -> None:
    print(
        f"A simulated community of {users} users is posting to Kafka; a second here is an hour there.\n\n"
        f"  Redis    {settings.redis}\n"
        f"  Kafka    {settings.kafka}, topic {settings.topic}\n"
        f"  Metrics  {metrics_url}\n\n"
        "Try a lookup in another terminal:\n\n"
        f"  {_command()} get {_USER} --redis {settings.redis}\n"
        f"  redis-cli -u {settings.redis} GET {Keys(settings.namespace).forecast(_USER)}\n\n"
        "Ctrl-C ends the demo.\n",
        flush=True,
    )


def _command() -> str:
    """How to call this installation from another terminal."""
    return shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "slant" else "slant"


def _headline(client: Client, supervisor: Supervisor) -> str:
    status, forecast = client.status(), client.get(_USER)
    errors = [
        f"{sample.labels['horizon']} {sample.value:.4f}"
        for family in supervisor.collect()
        if family.name == "slant_forecast_mse"
        for sample in family.samples
    ]
    return (
        f"{status.messages:>7,} messages  model {status.model:<12}  "
        f"{_USER} now {forecast.opinion:+.2f}, in 6h {forecast.forecasts['6h'].opinion:+.2f}  "
        f"MSE {', '.join(errors) or 'not scored yet'}"
    )
