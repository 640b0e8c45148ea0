"""The `slant model` commands."""

import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from ..config.settings import Settings
from ..parsing.values import format_time
from .flags import FILES, REDIS
from .options import AsJson, Output, with_settings
from .output import print_json, print_json_lines, print_table

if TYPE_CHECKING:
    from slant_core import Model

    from ..store.namespace import Namespace

log = logging.getLogger(__name__)
app = typer.Typer(help="List, activate, roll back, convert and inspect models.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder of model.json, users.csv and edges.csv.")]
Source = Annotated[str, typer.Argument(metavar="FILE_OR_VERSION", help="A model file, or a stored version.")]


@app.command("list")
@with_settings(*REDIS)
def list_models(settings: Settings, as_json: AsJson = False) -> None:
    """List the models stored in Redis, newest first."""
    from ..store.models.store import ModelStore

    models = ModelStore(_namespace(settings))
    entries = models.entries()
    active = models.active_version()
    pinned = models.pinned()
    if as_json:
        states = ({"active": e.version == active, "pinned": pinned and e.version == active} for e in entries)
        return print_json_lines(msgspec.structs.asdict(e) | state for e, state in zip(entries, states, strict=True))
    print_table(
        ["version", "stored", "kind", "users", "messages", "state", "decision"],
        [
            [
                entry.version,
                format_time(entry.stored_at),
                str(entry.info.get("kind", "")),
                f"{entry.users:,}",
                f"{count:,}" if isinstance(count := entry.info.get("messages", 0), int) else "",
                ("pinned" if pinned else "active") if entry.version == active else "",
                f"{'accepted' if entry.decision.activated else 'refused'}, {entry.decision}" if entry.decision else "",
            ]
            for entry in entries
        ],
        text_from=5,
    )


@app.command()
@with_settings(*REDIS, "half_lives")
def activate(
    settings: Settings,
    source: Source,
    pin: Annotated[bool, typer.Option("--pin", help="Keep refits from replacing it.")] = False,
) -> None:
    """Make publishers serve a model, from their next round on."""
    from ..store.models.store import ModelStore, check_servable

    namespace = _namespace(settings)
    model = _load(source, settings)
    models = ModelStore(namespace)
    kept_half_lives = namespace.kept_half_lives(settings.half_lives)
    check_servable(model.half_lives, kept_half_lives)
    version = models.save(model).version
    models.activate(version, kept_half_lives, pin=pin)
    print(version)


@app.command()
@with_settings(*REDIS)
def rollback(settings: Settings) -> None:
    """Return to the model that served before the active one, and pin it."""
    from ..store.models.store import ModelStore

    namespace = _namespace(settings)
    print(ModelStore(namespace).roll_back(namespace.kept_half_lives(None)))
    log.warning("refits will not replace this model until `slant model unpin`")


@app.command()
@with_settings(*REDIS)
def unpin(settings: Settings) -> None:
    """Let refits replace the active model again."""
    from ..store.models.store import ModelStore

    ModelStore(_namespace(settings)).unpin()


@app.command()
@with_settings(*REDIS)
def export(settings: Settings, source: Source, folder: Folder) -> None:
    """Write a model's parameters as tables."""
    from ..files.model_tables import export_model

    export_model(model := _load(source, settings), folder)
    print(f"Wrote model {model.version} to {folder}.")


@app.command("import")
@with_settings("encoding")
def import_tables(settings: Settings, folder: Folder, output: Output) -> None:
    """Make a model file from tables."""
    from slant_core import save_model

    from ..files.model_tables import import_model

    save_model(model := import_model(folder, settings.encoding), output)
    print(f"Wrote model {model.version} to {output}.")


@app.command()
@with_settings(*REDIS, *FILES)
def inspect(
    settings: Settings,
    source: Source,
    messages_file: Annotated[
        Path | None, typer.Option("--messages", metavar="MESSAGES", help="Test the fit on these messages.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a model's stability, steady state, most influential users and goodness of fit."""
    from ..files.messages import read_messages
    from .inspection import inspect_model, print_inspection

    model = _load(source, settings)
    report = inspect_model(model, read_messages(messages_file, settings) if messages_file else None)
    (print_json if as_json else print_inspection)(report)


def _namespace(settings: Settings) -> "Namespace":
    from ..store.namespace import Namespace

    return Namespace(settings.redis, settings.namespace)


def _load(source: str, settings: Settings) -> "Model":
    from slant_core import load_model

    from ..store.models.store import ModelStore

    if re.fullmatch("[0-9a-f]{12}", source) and not Path(source).exists():
        return ModelStore(_namespace(settings)).load(source)
    return load_model(source)
