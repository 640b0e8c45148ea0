"""The commands that run against Kafka and Redis."""

import logging
import threading
import time
from contextlib import AbstractContextManager, closing, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from . import dead_letters
from .flags import CONSUME, FILES, KAFKA, PUBLISH, REBUILD, REDIS, REFIT, SERVE
from .options import MessagesFile, parsed, with_settings
from .output import print_json, progress_bar

if TYPE_CHECKING:
    from ..runtime.loop import Role

log = logging.getLogger(__name__)
app = typer.Typer()
app.add_typer(dead_letters.app, name="dead-letters")

Once = Annotated[bool, typer.Option("--once", help="Do one round and exit.")]
_MESSAGES_AT_ONCE = 50_000
_DAY = 86400


@app.command()
@with_settings(*CONSUME, *PUBLISH, *REFIT, *SERVE, logs=logging.INFO)
def run(settings: Settings) -> None:
    """Run consume, publish and refit together, as supervised processes; with --address, serve too."""
    from ..local.supervisor import Supervisor
    from ..runtime.endpoints import serve_endpoints
    from ..runtime.loop import stop_on_signals

    stop = stop_on_signals()
    supervisor = Supervisor(settings)
    with (
        serve_endpoints(supervisor.registry, supervisor.health, settings.metrics_address, settings.namespace),
        supervisor,
    ):
        while not stop.wait(0.2):
            supervisor.check()


@app.command()
@with_settings(*CONSUME, logs=logging.INFO)
def consume(
    settings: Settings,
    until_caught_up: Annotated[
        bool, typer.Option("--until-caught-up", help="Exit once all that is in the topic now is applied.")
    ] = False,
) -> None:
    """Apply messages from Kafka to the state in Redis."""
    from ..runtime import loop

    stop = loop.stop_on_signals()
    from ..consume.consumer import Consumer

    consumer = Consumer(settings, stop, brief=until_caught_up)
    with _metrics(consumer, settings, until_caught_up):
        if until_caught_up:
            loop.run_until(consumer, stop, consumer.start, consumer.caught_up)
        else:
            loop.run(consumer, stop)


@app.command()
@with_settings(*PUBLISH, logs=logging.INFO)
def publish(settings: Settings, once: Once = False) -> None:
    """Keep every user's forecast in Redis up to date."""
    from ..runtime import loop

    stop = loop.stop_on_signals()
    from ..publish.publisher import Publisher

    publisher = Publisher(settings, stop)
    with _metrics(publisher, settings, once):
        if once:
            with closing(publisher):
                print_json(publisher.publish())
                publisher.topics.flush()
        else:
            loop.run(publisher, stop)


@app.command()
@with_settings(*SERVE, logs=logging.INFO)
def serve(settings: Settings) -> None:
    """Answer lookups over HTTP, and serve the page. Without --address, at 127.0.0.1:9471."""
    from ..runtime import loop

    stop = loop.stop_on_signals()
    from ..serve.server import Server

    server = Server(settings, stop)
    with _metrics(server, settings, brief=False):
        loop.run(server, stop)


@app.command()
@with_settings(*REFIT, logs=logging.INFO)
def refit(
    settings: Settings,
    once: Once = False,
    force: Annotated[bool, typer.Option("--force", help="With --once: activate without a comparison.")] = False,
) -> None:
    """Archive new messages, fit the recent window, and activate the model if it is no worse."""
    if force and not once:
        raise InputError("--force goes with --once")
    from ..runtime import loop

    stop = loop.stop_on_signals()
    from ..refit.refitter import KeptError, Refitter

    refitter = Refitter(settings, stop)
    with _metrics(refitter, settings, once):
        if once:
            try:
                print(refitter.refit(force).version)
            except KeptError as reason:
                if not (version := refitter.active_version()):
                    raise
                log.info("%s", reason)
                print(version)
        else:
            loop.run(refitter, stop)


@app.command()
@with_settings(*KAFKA, *FILES)
def send(settings: Settings, messages_file: MessagesFile) -> None:
    """Send a file's messages to Kafka, in time order and keyed by user."""
    from ..files.messages import read_messages
    from ..kafka.sending import Sender
    from ..messages.subjects import STANDARD_FIELD

    with progress_bar() as progress:
        messages = read_messages(messages_file, settings)
        with closing(Sender(settings)) as sender:
            for first in range(0, len(messages), _MESSAGES_AT_ONCE):
                progress("Sending", first / len(messages))
                sender.send(messages[first : first + _MESSAGES_AT_ONCE])
    print(f"Sent {len(messages):,} messages to {settings.topic}.")
    if settings.subject_field not in (None, STANDARD_FIELD):
        log.warning("the subjects went into the standard field; consume them with --subject-field %s", STANDARD_FIELD)
    if settings.scale:
        log.warning("the scores were sent mapped onto -1 to 1; consume them with --scale=-1,1 or with no --scale")
    if len(messages) and time.time() - messages.time[-1] > _DAY:
        log.warning("the newest message is over a day old; `slant publish --clock stream` forecasts from that time")


@app.command()
@with_settings(*REBUILD)
def rebuild(
    settings: Settings,
    since: Annotated[
        str | None, typer.Option("--since", metavar="TIME", help="Leave out older messages, for good.")
    ] = None,
    keep_subjects: Annotated[
        bool, typer.Option("--keep-subjects", help="Keep the subjects as they are, if there are any.")
    ] = False,
) -> None:
    """Restore the state in Redis from the archive and Kafka.

    --half-lives changes those kept. Subjects go off unless --keep-subjects, --since or --subject-field is given.
    """
    from ..admin.rebuild import rebuild as restore
    from ..parsing.values import parse_time

    start = None if since is None else parsed("--since", parse_time, since)
    with progress_bar() as progress:
        count = restore(settings, threading.Event(), progress, start, keep_subjects)
    print(f"Rebuilt namespace {settings.namespace} from {count:,} messages.")


@app.command()
@with_settings(*REDIS, "archive")
def forget(
    settings: Settings, users: Annotated[list[str], typer.Argument(metavar="USER...", help="User ids.")]
) -> None:
    """Erase users from the state, forecasts, models and archive, and ignore their messages from now on."""
    from ..admin import population
    from ..archive.folder import Folder
    from ..parsing.values import parse_user
    from ..store.digests import digest
    from ..store.namespace import Namespace

    names = frozenset(map(parse_user, users))
    path = settings.archive / settings.namespace
    folder = Folder(path) if path.is_dir() else None
    namespace = Namespace(settings.redis, settings.namespace)
    if namespace.layout() is None:
        log.warning("nothing has been consumed into namespace %r; check --redis and --namespace", namespace.name)
    population.forget(namespace, folder, frozenset(map(digest, names)), names)
    print(f"Forgot {len(names):,} {'user' if len(names) == 1 else 'users'} in namespace {settings.namespace}.")
    if folder is None:
        log.warning("there is no archive at %s; give --archive, or a running refit will erase from its own", path)


def _metrics(role: "Role", settings: Settings, brief: bool) -> AbstractContextManager[object]:
    """A brief run serves metrics only if asked to."""
    from ..runtime.endpoints import serve_endpoints

    if brief and settings.metrics_address is None:
        return nullcontext()
    return serve_endpoints(role.metrics.registry, role.health.report, settings.metrics_address, settings.namespace)
