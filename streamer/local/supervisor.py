"""The roles as child processes: restarted if they crash, with their metrics at one address."""

import logging
import threading
import time
from collections.abc import Iterator
from importlib import import_module
from typing import Self

from prometheus_client import CollectorRegistry, Metric

from ..config.settings import Settings
from ..errors import ServiceError
from ..runtime import loop
from ..runtime.exits import USAGE_CODE, exit_codes
from ..runtime.health import HealthReport
from .children import Child, Parent

log = logging.getLogger(__name__)

# Named, not imported, so that each process loads only what its role needs.
_ROLES = {
    "serve": "server.Server",
    "consume": "consumer.Consumer",
    "publish": "publisher.Publisher",
    "refit": "refitter.Refitter",
}
_FIRST_PAUSE = 2.0
_LONGEST_PAUSE = 30.0
_START_SECONDS = 60.0
_STOPPED_WITH_REASON = 3  # 1 is also what an uncaught exception gives


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(self)
        self._settings = settings
        self._children: dict[str, Child] = {}
        self._started_at: dict[str, float] = {}
        self._pauses = dict.fromkeys(_ROLES, _FIRST_PAUSE)  # the least time between a role's starts
        self._heard: set[str] = set()

    def __enter__(self) -> Self:
        for name in _ROLES:
            if name != "serve" or self._settings.address:
                self._start(name)
        return self

    def __exit__(self, *error: object) -> None:
        for child in self._children.values():
            child.dismiss()
        for child in self._children.values():
            child.close()

    def check(self) -> None:
        """Restart a role that died. One that stopped with a reason stops all: a restart would not help."""
        for name, child in self._children.items():
            code = child.process.poll()
            if code == USAGE_CODE:
                raise SystemExit(code)
            if code == _STOPPED_WITH_REASON:
                raise ServiceError(f"{name} stopped, for the reason above")
            age = time.monotonic() - self._started_at[name]
            if code is not None and age > self._pauses[name]:
                keeps_dying = age < _START_SECONDS
                self._pauses[name] = min(2 * self._pauses[name], _LONGEST_PAUSE) if keeps_dying else _FIRST_PAUSE
                log.warning("%s ended with status %d; starting it again", name, code)
                child.close()
                self._start(name)

    def wait_for_start(self, name: str, stop: threading.Event) -> None:
        """Until that role has been made, and so answers at its address."""
        while not (self._children[name].ask(0.2) or stop.wait(0.01)):
            self.check()

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, child in list(self._children.items()):
            answer = child.ask()
            for family in answer[0] if answer else []:
                if family.name.startswith("process_"):
                    family.samples = [s._replace(labels=s.labels | {"role": name}) for s in family.samples]
                if families.setdefault(family.name, family) is not family:
                    families[family.name].samples += family.samples
        return iter(families.values())

    def health(self) -> HealthReport:
        """The first fault of any role."""
        dead = None
        unready = None
        for name, child in list(self._children.items()):
            if answer := child.ask():
                report = answer[1]
                self._heard.add(name)
            else:
                starting = time.monotonic() - self._started_at[name] < _START_SECONDS and name not in self._heard
                report = HealthReport(None if starting else "it does not answer", "it does not answer")
            dead = dead or (report.dead and f"{name}: {report.dead}")
            unready = unready or (report.unready and f"{name}: {report.unready}")
        return HealthReport(dead, unready if self._children else "the roles have not started")

    def _start(self, name: str) -> None:
        self._started_at[name] = time.monotonic()
        self._heard.discard(name)
        self._children[name] = Child(name, _run_role, name, self._settings)


def _run_role(parent: Parent, name: str, settings: Settings) -> None:
    module, kind = _ROLES[name].split(".")
    with exit_codes(fault=_STOPPED_WITH_REASON):
        role_class = getattr(import_module(f"..{name}.{module}", __package__), kind)
        role = role_class(settings, parent.stop)
        parent.answer_with(lambda: (list(role.metrics.registry.collect()), role.health.report()))
        loop.run(role, parent.stop)
