"""The commands that bring their own servers."""

import math
import signal
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from ..parsing.durations import parse_period
from .flags import FILES, FIT
from .offline import OnlySummary
from .options import AsJson, MessagesFile, parsed, with_settings
from .output import print_forecasts, print_json_lines, print_table, progress_bar

if TYPE_CHECKING:
    from ..local.replay import ReplayResult

app = typer.Typer()

_SPEED = typer.Option(
    metavar="DURATION", help="How much of the file --page plays in a second; else all in two minutes."
)


@app.command()
@with_settings("metrics_address", "page_address", "address", "token_file", "no_token")
def demo(
    settings: Settings,
    run_for: Annotated[str | None, typer.Option(metavar="DURATION", help="Stop after this long.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Only write ten days of its messages here.")
    ] = None,
) -> None:
    """Watch the whole service run on a simulated community. Needs no Kafka or Redis."""
    from ..runtime.loop import stop_on_signals

    if output:
        from ..local.story import write_story

        return print(f"Wrote {write_story(output):,} simulated messages to {output}.")
    seconds = parsed("--run-for", parse_period, run_for) if run_for else math.inf
    stop = stop_on_signals()
    from ..local.demo import run_demo

    run_demo(settings, seconds, stop)


@app.command()
@with_settings("horizons", "crowd_window", *FIT, "half_lives", "window", *FILES, "page_address")
def replay(
    settings: Settings,
    messages_file: MessagesFile,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve this model; else refit.")] = None,
    page: Annotated[bool, typer.Option("--page", help="Play the file into the page, and keep that up.")] = False,
    speed: Annotated[str | None, _SPEED] = None,
    as_json: AsJson = False,
    summary: OnlySummary = False,
) -> None:
    """Run a file through the real service and show its forecasts. Needs no Kafka or Redis."""
    from slant_core import load_model

    from ..files.inputs import read_inputs
    from ..files.subjects import folding_like
    from ..local import replay as replaying
    from ..local.embedded import page_url, with_port
    from ..local.portions import played

    if speed and not page:
        raise InputError("--speed is the speed of --page; without that, a replay goes as fast as it can")
    per_second = parsed("--speed", parse_period, speed) if speed else None
    settings = replace(settings, page_address=with_port(settings.page_address) if page else None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the servers stop first
    with ExitStack() as stack:
        with progress_bar() as progress:
            served = load_model(model) if model else None
            settings = folding_like(served, settings)
            messages, follows = read_inputs(messages_file, settings, served.users if served else ())
            portions = played(messages, settings.crowd_window, per_second) if page else None
            result = stack.enter_context(replaying.replay(messages, follows, served, settings, progress, portions))
        if summary or as_json:
            print_json_lines([result.summary, *result.subjects] if summary else result.forecasts)
        else:
            _print_replayed(result, refitted=not model)
        if page:
            _keep_up(page_url(settings))


def _keep_up(url: str) -> None:
    with suppress(KeyboardInterrupt):
        sys.stdout.flush()
        print(f"\nThe page stays at {url} until Ctrl-C.", file=sys.stderr)
        while True:
            time.sleep(1)  # a signal that reaches another thread ends no longer wait


def _print_replayed(result: "ReplayResult", refitted: bool) -> None:
    status = result.status
    refits = f", with {result.refits} refits" if refitted else ""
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
