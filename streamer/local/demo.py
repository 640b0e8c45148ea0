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
from slant_core.features.author_weights import WeightCap
from slant_core.features.replay import Replay
from slant_core.fitting.estimation.mixture import solve_mixture

from ..client.lookups import Client
from ..config.settings import Settings
from ..errors import NotPublishedError
from ..files.writing import write_table
from ..kafka.sending import Sender
from ..messages.subjects import STANDARD_FIELD
from ..refit.warm_up import compile_subjects
from ..runtime.endpoints import serve_endpoints
from ..schema import PRIOR
from ..store.keys import Keys
from .children import Child, Parent
from .community import SUBJECTS, Community
from .embedded import embedded, page_url, with_port
from .story import script
from .supervisor import Supervisor

HISTORY = 5 * 86400  # simulated before the start: enough for the first refit to find the nights
_SPEED = 3600  # simulated seconds per second
_TICK = 0.25
_REPORT_EVERY = 2.0
_EVENTS_TOLD = 50
_USER = "u007"


def run_demo(settings: Settings, seconds: float, stop: threading.Event) -> None:
    with ExitStack() as stack:
        compiler = Child("compiler", _compile_ahead)
        stack.callback(compiler.kill)
        community = Community(time.time() - HISTORY)
        settings = prepared(stack.enter_context(embedded(settings)), community)
        page_address = settings.page_address and with_port(settings.page_address)
        settings = replace(settings, address=with_port(settings.address), page_address=page_address)
        supervisor = Supervisor(settings)
        metrics_url = stack.enter_context(
            serve_endpoints(supervisor.registry, supervisor.health, settings.metrics_address, settings.namespace)
        )
        stack.enter_context(supervisor)
        client = stack.enter_context(Client(settings.redis, settings.namespace))
        supervisor.wait_for_start("publish" if page_address else "serve", stop)
        _introduce(settings, len(community.follows.users), metrics_url)
        sender = stack.enter_context(closing(Sender(settings)))
        sender.send(community.advance(HISTORY))

        started = time.monotonic()
        reported = started
        narrator = _Narrator(client, supervisor)
        steps = script(community)  # it begins with the first model
        while not stop.wait(_TICK - (time.monotonic() - started) % _TICK) and time.monotonic() - started < seconds:
            supervisor.check()
            compiler.process.poll()  # reaps it
            sender.send(community.advance(_TICK * _SPEED))
            if narrator.model != PRIOR and (event := next(steps)):
                print(f"       Staged: {event}.", flush=True)
            if time.monotonic() - reported >= _REPORT_EVERY:
                reported = time.monotonic()
                with suppress(NotPublishedError):
                    print(narrator.tell(reported - started), flush=True)


def prepared(settings: Settings, community: Community) -> Settings:
    """The settings for this community at the demo's speed. Its graph is written to the archive's folder."""
    follows = community.follows
    users = np.array(follows.users)
    path = settings.archive / "follows.csv"
    write_table({"follower": users[follows.follower], "followee": users[follows.followee]}, path)
    return replace(
        settings,
        follows=path,
        subject_field=STANDARD_FIELD,
        metric_subjects=list(SUBJECTS),
        clock="stream",
        max_ahead=math.inf,
        refit_every=15,
        refit_cooldown=6,
        window=86400,
    )


def _compile_ahead(parent: Parent) -> None:
    """On a new installation, compile the kernels that the first refit needs last while it compiles the rest."""
    solve_mixture(np.ones((1, 1)))
    toy = Messages.of("a", [0], [0])
    Replay(State.empty(toy.users, [1.0]), toy, WeightCap()).crowd(toy.time, 0.0)
    compile_subjects()


def _introduce(settings: Settings, users: int, metrics_url: str) -> None:
    print(
        f"A simulated community of {users} users is posting to Kafka; a second here is an hour there.\n\n"
        f"  Page     {page_url(settings)}\n"
        f"  Redis    {settings.redis}\n"
        f"  Kafka    {settings.kafka}, topic {settings.topic}\n"
        f"  Metrics  {metrics_url}\n\n"
        "Try a lookup in another terminal:\n\n"
        f"  {_command()} get {_USER} --redis {settings.redis}\n"
        f"  curl '{page_url(settings)}v1/forecast?user={_USER}'\n"
        f"  redis-cli -u {settings.redis} GET {Keys(settings.namespace).forecast(_USER)}\n\n"
        "It sleeps at night, which is no surprise. Then critics rally, a scandal breaks, messages burst and\n"
        "bots arrive: watch each become an event that says why. In the scandal, the drift alarm fires,\n"
        "a refit lands and the error recovers.\n"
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
        self._told: set[str] = set()

    def tell(self, seconds: float) -> str:
        """What has happened since the last time, and how things stand."""
        status = self._client.status()
        forecast = self._client.get(_USER)
        lines = []
        samples = {family.name: family.samples for family in self._supervisor.collect()}
        if status.model != self.model:
            lines.append(f"       A refit has landed: model {status.model}.")
        self.model = status.model
        events = self._client.events(limit=_EVENTS_TOLD)
        lines += [f"       Event: {event.summary}" for event in events if event.id not in self._told]
        self._told = {event.id for event in events}
        errors = [f"{sample.labels['horizon']} {sample.value:.3f}" for sample in samples.get("slant_forecast_mse", ())]
        lines.append(
            f"{seconds:4.0f}s  {status.messages:>7,} messages  model {status.model:<12}  "
            f"{_USER} now {forecast.opinion:+.2f}, in 6h {forecast.forecasts['6h'].opinion:+.2f}  "
            f"drift {status.drift_score or 0:.1f}  MSE {', '.join(errors) or 'not scored yet'}"
        )
        return "\n".join(lines)
