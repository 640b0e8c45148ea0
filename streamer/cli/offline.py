"""The commands that work on files alone."""

import logging
from functools import partial
from typing import Annotated

import typer

from ..durations import format_durations
from ..settings import FILES, FIT, Settings
from ..values import parse_time
from .options import AsJson, MessagesFile, ModelFile, Output, parsed, with_settings
from .output import print_forecasts, print_json_lines, progress_bar

log = logging.getLogger(__name__)
app = typer.Typer()


def _time_option(help: str) -> object:
    return typer.Option(metavar="TIME", help=f"{help} Unix time or ISO 8601.")


@app.command()
@with_settings(*FIT, "half_lives", *FILES)
def fit(
    settings: Settings,
    messages_file: MessagesFile,
    output: Output,
    start: Annotated[str | None, _time_option("Fit from here; earlier messages are history.")] = None,
    end: Annotated[str | None, _time_option("Fit through here.")] = None,
) -> None:
    """Fit a model to a file of messages."""
    import slant_core
    from slant_core.records import DEFAULT_HALF_LIVES

    from ..files.follows import read_follows
    from ..files.messages import read_messages

    first, last = _time("--start", start, settings), _time("--end", end, settings)
    with progress_bar() as progress:
        messages = read_messages(messages_file, settings)
        follows = read_follows(settings.follows, settings) if settings.follows else None
        bank = settings.half_lives or DEFAULT_HALF_LIVES
        model = slant_core.fit(
            messages, follows, half_lives=bank, progress=progress, start=first, end=last, **settings.fit_options
        )
    slant_core.save_model(model, output)
    print(
        f"Wrote model {model.version} to {output}: {len(model.users):,} users, {model.info['messages']:,} messages, "
        f"opinion half-life {format_durations(model.opinion_half_life)}, "
        f"rate half-life {format_durations(model.rate_half_life)}, ridge {model.info['ridge']:g}."
    )


@app.command()
@with_settings("horizons", *FILES)
def forecast(
    settings: Settings,
    model_file: ModelFile,
    messages_file: MessagesFile,
    at: Annotated[str | None, _time_option("Forecast from here; else from the last message.")] = None,
    as_json: AsJson = False,
) -> None:
    """Forecast every user from a model and a file of messages."""
    import slant_core

    from ..files.messages import read_messages
    from ..records import Records

    model, messages = slant_core.load_model(model_file), read_messages(messages_file, settings)
    state = slant_core.State.of(messages, model.half_lives, _time("--at", at, settings))
    state = state.among(sorted({*messages.users, *model.users}))
    result = slant_core.forecast(model, state, [0, *settings.horizons.values()])
    if result.diverged_at is not None:
        log.warning("the model runs away after %.0f seconds; later horizons repeat that time", result.diverged_at)
    records = Records(result, list(settings.horizons), model.version)
    if as_json:
        return print_json_lines(records.users())
    print_forecasts(records.users(), records.summary())


def _time(flag: str, text: str | None, settings: Settings) -> float | None:
    return None if text is None else parsed(flag, partial(parse_time, date_order=settings.date_order), text)
