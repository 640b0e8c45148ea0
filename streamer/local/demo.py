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

from slant_core import Messages, State
from slant_core.features.replay import Replay
from slant_core.features.voice import Hearing
from slant_core.fitting.estimation.mixture import solve_mixture

from ..client.lookups import Client
from ..config.settings import Settings
from ..errors import NotPublishedError
from ..files.writing import write_table
from ..kafka.sending import Sender
from ..runtime.endpoints import serve_endpoints
from ..schema import PRIOR
from ..store.keys import Keys
from .children import Child, Parent
from .community import Community
from .embedded import embedded, free_port
from .supervisor import Supervisor

_SPEED = 3600  # simulated seconds per second
_HISTORY = 86400  # simulated before the start, for the first refit to learn from
_TICK = 0.25
_REPORT_EVERY = 2.0
_CALM_BEFORE_SHIFT = 12.0
_SHIFT_EVERY = 75.0
_USER = "u007"


def run_demo(settings: Settings, seconds: float, stop: threading.Event) -> None:
    with ExitStack() as stack:
        compiler = Child("compiler", _compile_ahead)
        stack.callback(compiler.kill)
        community = Community()
        host, port = settings.page_address or ("127.0.0.1", 0)
        settings = stack.enter_context(embedded(settings))
        settings = replace(
            settings,
            follows=settings.archive / "follows.csv",
            clock="stream",
            max_ahead=math.inf,
            publish_every=2 * _TICK,
            page_address=(host, port or free_port()),
            refit_every=15,
            refit_cooldown=6,
            window=86400,
        )
        users = np.array(community.follows.users)
        follows = community.follows
        edges = {"follower": users[follows.follower], "followee": users[follows.followee]}
        write_table(edges, settings.archive / "follows.csv")
        supervisor = Supervisor(settings)
        metrics_url = stack.enter_context(
            serve_endpoints(supervisor.registry, supervisor.health, settings.metrics_address)
        )
        stack.enter_context(supervisor)
        client = stack.enter_context(Client(settings.redis, settings.namespace))
        _introduce(settings, len(users), metrics_url)
        sender = stack.enter_context(closing(Sender(settings)))
        sender.send(community.advance(_HISTORY))

        started = reported = time.monotonic()
        shift_at = math.inf
        narrator = _Narrator(client, supervisor)
        while not stop.wait(_TICK - (time.monotonic() - started) % _TICK) and time.monotonic() - started < seconds:
            supervisor.check()
            compiler.process.poll()  # reaps it
            sender.send(community.advance(_TICK * _SPEED))
            if time.monotonic() >= shift_at:
                community.shift()
                shift_at += _SHIFT_EVERY
                print("       Staged: the community changes its mind.", flush=True)
            if time.monotonic() - reported >= _REPORT_EVERY:
                reported = time.monotonic()
                with suppress(NotPublishedError):
                    print(narrator.tell(reported - started), flush=True)
                if narrator.model != PRIOR:
                    shift_at = reported + _CALM_BEFORE_SHIFT if shift_at == math.inf else shift_at


def _compile_ahead(parent: Parent) -> None:
    """On a new installation, compile the kernels that the first refit needs last while it compiles the rest."""
    solve_mixture(np.ones((1, 1)))
    toy = Messages.of("a", [0], [0])
    Replay(State.empty(toy.users, [1.0]), toy, Hearing()).crowd(toy.time, 0.0)


def _introduce(settings: Settings, users: int, metrics_url: str) -> None:
    host, port = settings.page_address or ("", 0)
    print(
        f"A simulated community of {users} users is posting to Kafka; a second here is an hour there.\n\n"
        f"  Page     http://{f'[{host}]' if ':' in host else host}:{port}/\n"
        f"  Redis    {settings.redis}\n"
        f"  Kafka    {settings.kafka}, topic {settings.topic}\n"
        f"  Metrics  {metrics_url}\n\n"
        "Try a lookup in another terminal:\n\n"
        f"  {_command()} get {_USER} --redis {settings.redis}\n"
        f"  redis-cli -u {settings.redis} GET {Keys(settings.namespace).forecast(_USER)}\n\n"
        "Soon its opinions will shift: watch the drift alarm fire, a refit land and the error recover.\n"
        "Ctrl-C ends the demo.\n",
        flush=True,
    )


def _command() -> str:
    """How to call this installation from another terminal."""
    return shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "slant" else "slant"


class _Narrator:
    def __init__(self, client: Client, supervisor: Supervisor) -> None:
        self.model = PRIOR
        self._client = client
        self._supervisor = supervisor

    def tell(self, seconds: float) -> str:
        """What has happened since the last time, and how things stand."""
        status = self._client.status()
        forecast = self._client.get(_USER)
        lines = []
        samples = {family.name: family.samples for family in self._supervisor.collect()}
        if status.model != self.model:
            lines.append(f"       A refit has landed: model {status.model}.")
        self.model = status.model
        errors = [f"{sample.labels['horizon']} {sample.value:.3f}" for sample in samples.get("slant_forecast_mse", ())]
        lines.append(
            f"{seconds:4.0f}s  {status.messages:>7,} messages  model {status.model:<12}  "
            f"{_USER} now {forecast.opinion:+.2f}, in 6h {forecast.forecasts['6h'].opinion:+.2f}  "
            f"drift {status.drift_score or 0:.1f}  MSE {', '.join(errors) or 'not scored yet'}"
        )
        return "\n".join(lines)
