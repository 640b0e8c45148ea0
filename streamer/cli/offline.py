"""The commands that work on files alone."""

import logging
import math
from enum import StrEnum
from functools import partial
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from ..parsing.durations import format_durations, parse_horizons, parse_period
from ..parsing.folding import fold_subject
from ..parsing.values import format_time, parse_time
from .flags import FILES, FIT
from .options import AsJson, MessagesFile, ModelFile, Output, parsed, with_settings
from .output import print_busiest_subjects, print_forecasts, print_json, print_json_lines, progress_bar

if TYPE_CHECKING:
    from ..client.served_subjects import ServedSubjects

log = logging.getLogger(__name__)
app = typer.Typer()


Seed = Annotated[int | None, typer.Option(min=0, help="The same seed gives the same result.")]
OnlySummary = Annotated[bool, typer.Option("--summary", help="Print only the summary and the crowd, as JSON.")]


class Method(StrEnum):
    analytic = "analytic"
    simulate = "simulate"


def _time_option(help: str) -> object:
    return typer.Option(metavar="TIME", help=f"{help} Unix time or ISO 8601.")


@app.command()
@with_settings(*FIT, "half_lives", "scheduler", *FILES)
def fit(
    settings: Settings,
    messages_file: MessagesFile,
    output: Output,
    start: Annotated[str | None, _time_option("Fit from here; earlier messages are history.")] = None,
    end: Annotated[str | None, _time_option("Fit through here.")] = None,
) -> None:
    """Fit a model to a file of messages."""
    import slant_core
    from slant_core.history.record import DEFAULT_HALF_LIVES

    from ..files.inputs import read_inputs
    from ..files.subjects import FOLDED
    from ..refit.workers import workers

    window = {"start": _time("--start", start, settings), "end": _time("--end", end, settings)}
    options: dict[str, Any] = settings.fit_options | window | {"half_lives": settings.half_lives or DEFAULT_HALF_LIVES}
    with workers(settings.scheduler) as executor, progress_bar() as progress:
        model = slant_core.fit(*read_inputs(messages_file, settings), executor=executor, progress=progress, **options)
    if settings.fold_subjects:
        model.info[FOLDED] = True
    slant_core.save_model(model, output)
    print(
        f"Wrote {settings.kind} model {model.version} to {output}: "
        f"{len(model.users):,} users, {model.info['messages']:,} messages, "
        f"opinion half-life {format_durations(model.opinion_half_life)}, "
        f"rate half-life {format_durations(model.rate_half_life)}, ridge {model.info['ridge']:g}."
    )


@app.command()
@with_settings("horizons", "crowd_window", *FILES)
def forecast(
    settings: Settings,
    model_file: ModelFile,
    messages_file: MessagesFile,
    at: Annotated[str | None, _time_option("Forecast from here; else from the last message.")] = None,
    method: Annotated[Method, typer.Option(help="The formulas, or Monte Carlo.")] = Method.analytic,
    runs: Annotated[int | None, typer.Option(help="Simulations to run; else enough for --epsilon.")] = None,
    epsilon: Annotated[float, typer.Option(help="The error allowed in a simulated mean.")] = 0.02,
    delta: Annotated[float, typer.Option(help="The chance allowed of a larger error.")] = 0.05,
    seed: Seed = None,
    as_json: AsJson = False,
    summary: OnlySummary = False,
    subject: Annotated[
        str | None, typer.Option("--subject", metavar="S", help="Print its record and the stances on it, as JSON.")
    ] = None,
) -> None:
    """Forecast every user, and the crowd, from a model and a file of messages."""
    import slant_core

    from ..client.served import ServedRecords, with_sampling_details
    from ..client.served_subjects import ServedSubjects
    from ..files.inputs import read_inputs
    from ..files.subjects import folding_like

    model = slant_core.load_model(model_file)
    settings = folding_like(model, settings)
    messages, _ = read_inputs(messages_file, settings, model.users)
    messages = messages.among(sorted({*messages.users, *model.users}))
    origin: dict[str, Any] = {"at": _time("--at", at, settings), "crowd_window": settings.crowd_window}
    horizons = [0, *settings.horizons.values()]
    sampled = None
    if method is Method.simulate:
        with progress_bar() as progress:
            sampled = slant_core.forecast_by_simulation(
                model,
                messages,
                horizons,
                runs=runs,
                epsilon=epsilon,
                delta=delta,
                seed=seed,
                progress=progress,
                **origin,
            )
    result = sampled or slant_core.forecast(model, messages, horizons, **origin)
    warn_of_look_ahead(model.info.get("end"), result.time)
    if result.diverged_at is not None:
        log.warning("the model runs away after %.0f seconds; later horizons repeat that time", result.diverged_at)
    records = ServedRecords(result, list(settings.horizons), model.version)
    subjects = ServedSubjects(result.subjects, list(settings.horizons), model.version) if result.subjects else None
    if messages.subjects is not None and not subjects:
        log.warning("subjects are forecast only by the formulas of an adaptive model that was fitted with them")
    if subject is not None:
        return _print_subject(subjects, fold_subject(subject) if settings.fold_subjects else subject, summary)
    if summary:
        return print_json_lines([records.summary(), *(subjects.summaries() if subjects else ())])
    if as_json:
        users = with_sampling_details(records.users(), sampled) if sampled else records.users()
        return print_json_lines(chain(users, subjects.stances() if subjects else ()))
    print_forecasts(records.users(), records.summary())
    if subjects:
        print_busiest_subjects(subjects.summaries())
    if sampled:
        print(
            f"Means of {sampled.runs:,} simulations; the largest standard error is {sampled.opinion_error.max():.2g}."
        )


@app.command()
@with_settings(*FILES)
def simulate(
    settings: Settings,
    model_file: ModelFile,
    duration: Annotated[str, typer.Option("--duration", metavar="DURATION", help="How long to simulate.")],
    output: Output,
    seed: Seed = None,
    start: Annotated[str | None, _time_option("Start here; else at 0, or where the history ends.")] = None,
    history: Annotated[Path | None, typer.Option(metavar="MESSAGES", help="Go on from these messages.")] = None,
    max_messages: Annotated[int | None, typer.Option(help="Stop here; needed for an explosive model.")] = None,
) -> None:
    """Draw messages from a model."""
    import slant_core

    from ..files.messages import read_messages, write_messages

    model = slant_core.load_model(model_file)
    seconds = parsed("--duration", parse_period, duration)
    begin = _time("--start", start, settings)
    origin = slant_core.State.of(read_messages(history, settings), model.half_lives, begin) if history else begin or 0
    if isinstance(origin, slant_core.State):
        warn_of_look_ahead(model.info.get("end"), origin.time)
    with progress_bar() as progress:
        messages = slant_core.simulate(
            model, seconds, seed=seed, start=origin, max_messages=max_messages, progress=progress
        )
        write_messages(messages, output)
    low, high = settings.sentiment_range
    if ((messages.sentiment < low) | (messages.sentiment > high)).any():
        log.warning("some sentiments are outside %g to %g; %s", low, high, slant_core.stability(model))
    print(f"Wrote {len(messages):,} simulated messages to {output}.")


@app.command()
@with_settings("follows", "sentiment", "timezone", *FILES)
def evaluate(
    settings: Settings,
    messages_file: MessagesFile,
    horizons: Annotated[str, typer.Option(metavar="LIST", help="How far ahead to predict.")] = "0s,6h",
    predictions: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each prediction here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page with plots.")] = None,
    as_json: AsJson = False,
    holdout: Annotated[float, typer.Option(metavar="SHARE", help="How much of the file's end is predicted.")] = 0.1,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out the paper's model and its six rivals.")] = False,
    refits: Annotated[int, typer.Option(min=0, metavar="N", help="Refit so often on the way, with review.")] = 0,
    crowd_window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Else 1h, or what suits the file.")
    ] = None,
) -> None:
    """Find out how well a file's end is forecast, beside the paper's model and simple baselines."""
    import slant_core

    from ..files.inputs import read_inputs
    from .evaluation import as_document, print_evaluation, write_predictions

    ahead = parsed("--horizons", parse_horizons, horizons)
    window = parsed("--crowd-window", parse_period, crowd_window) if crowd_window else None
    if report and not find_spec("matplotlib"):
        raise InputError("--report needs matplotlib; install the extra named plots")
    with progress_bar() as progress:
        messages, follows = read_inputs(messages_file, settings)
        result = slant_core.evaluate(
            messages,
            follows,
            [*ahead.values()],
            sentiment=settings.sentiment,
            holdout=holdout,
            quick=quick,
            refits=refits,
            crowd_window=window,
            timezone=settings.timezone,
            progress=progress,
        )
    if as_json:
        print_json(as_document(result, [*ahead]))
    else:
        print_evaluation(result, [*ahead])
    if predictions:
        write_predictions(result, [*ahead], predictions)
    if report:
        from .report import write_report

        write_report(result, [*ahead], report)


def _print_subject(subjects: "ServedSubjects | None", name: str, only_summary: bool) -> None:
    if not subjects:
        raise InputError("--subject needs --subject-field, and an adaptive model that was fitted with subjects")
    if not (found := [record for record in subjects.summaries() if record.subject == name]):
        raise InputError(f"no message is about {name!r}; --summary lists the subjects")
    stances = () if only_summary else (stance for stance in subjects.stances() if stance.subject == name)
    print_json_lines(chain(found, stances))


def warn_of_look_ahead(fitted_through: object, origin: float) -> None:
    """A model that was imported, or given by hand, does not say what it was fitted on."""
    if isinstance(fitted_through, int | float) and origin < fitted_through < math.inf:
        log.warning(
            "look-ahead: the model was fitted on messages through %s, so from %s it has seen the future and will "
            "seem better than it is; for a fair test, fit with --end at that time",
            format_time(fitted_through),
            format_time(origin),
        )


def _time(flag: str, text: str | None, settings: Settings) -> float | None:
    return None if text is None else parsed(flag, partial(parse_time, date_order=settings.date_order), text)
