"""The commands that bring their own servers."""

import math
import signal
from pathlib import Path
from typing import Annotated

import typer

from ..config.settings import Settings
from ..parsing.durations import parse_period
from .flags import FILES, FIT
from .options import AsJson, MessagesFile, parsed, with_settings
from .output import print_forecasts, print_json_lines, print_table, progress_bar

app = typer.Typer()


@app.command()
@with_settings("metrics_address", "page_address")
def demo(
    settings: Settings,
    run_for: Annotated[str | None, typer.Option(metavar="DURATION", help="Stop after this long.")] = None,
) -> None:
    """Watch the whole service run on a simulated community. Needs no Kafka or Redis."""
    from ..runtime.loop import stop_on_signals

    seconds = parsed("--run-for", parse_period, run_for) if run_for else math.inf
    stop = stop_on_signals()
    from ..local.demo import run_demo

    run_demo(settings, seconds, stop)


@app.command()
@with_settings("horizons", *FIT, "half_lives", "window", *FILES)
def replay(
    settings: Settings,
    messages_file: MessagesFile,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve this model; else refit.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a file through the real service and show its forecasts. Needs no Kafka or Redis."""
    from slant_core import load_model

    from ..files.inputs import read_inputs
    from ..local import replay as replaying

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the servers stop first
    with progress_bar() as progress:
        served = load_model(model) if model else None
        messages, follows = read_inputs(messages_file, settings, served.users if served else ())
        result = replaying.replay(messages, follows, served, settings, progress)
    if as_json:
        return print_json_lines(result.forecasts)
    status = result.status
    refits = "" if model else f", with {result.refits} refits"
    print(f"Replayed {status.messages:,} messages by {status.authors:,} users through Kafka and Redis{refits}.\n")
    print_forecasts(result.forecasts, result.summary)
    if scores := {label: score for label, score in result.scores.items() if score}:
        print("\nError of the forecasts published on the way, on the latest messages that they were aimed at:\n")
        print_table(
            ["horizon", "messages", "MSE", "bias", "wrong polarity"],
            [
                [label, f"{s.messages:,}", f"{s.mse:.4f}", f"{s.bias:+.4f}", f"{s.failure_ratio:.1%}"]
                for label, s in scores.items()
            ],
        )
