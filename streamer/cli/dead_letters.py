"""The commands for records that were rejected."""

from typing import Annotated

import typer

from ..config.settings import Settings
from .flags import DEAD_LETTERS
from .options import AsJson, with_settings
from .output import print_json_lines, print_table

app = typer.Typer(help="List rejected records by reason, and retry them.", no_args_is_help=True)


@app.command("list")
@with_settings(*DEAD_LETTERS)
def list_letters(settings: Settings, as_json: AsJson = False) -> None:
    """Count the dead letters by reason, and say which the consumer's present settings accept."""
    from ..admin.dead_letters import list_reasons

    reasons = list_reasons(settings)
    if as_json:
        print_json_lines(reasons)
    elif reasons:
        rows = [(each.places[0], f"{each.letters:,}", "yes" if each.ready else "no", each.reason) for each in reasons]
        print_table(["first at", "letters", "ready", "its reason"], rows, text_from=2)
    else:
        print(f"No dead letter waits in {settings.letters_topic}.")


@app.command()
@with_settings(*DEAD_LETTERS)
def retry(
    settings: Settings,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Only those whose reason holds this.")] = "",
) -> None:
    """Produce again, exactly once, the dead letters that the consumer's present settings accept."""
    from ..admin import dead_letters

    retried, left = dead_letters.retry(settings, reason)
    print(f"Retried {retried:,} dead letters, and left {left:,} that the consumer's settings do not accept.")
