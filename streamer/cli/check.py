"""`slant check`: what would be read, before anything is."""

from collections import Counter
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..config.settings import Settings
from ..parsing.values import format_time, listed, printable
from .flags import FILES, KAFKA
from .options import AsJson, with_settings
from .output import print_json, print_table

if TYPE_CHECKING:
    from slant_core.data import Subjects

    from .findings import Findings

app = typer.Typer()

_ROWS_SHOWN = 5
_KINDS_SHOWN = 10


@app.command()
@with_settings(*KAFKA, "group", "schema_registry", *FILES)
def check(
    settings: Settings,
    file: Annotated[Path | None, typer.Argument(metavar="[MESSAGES]", help="A file; else the topic.")] = None,
    sample: Annotated[int, typer.Option(min=1, help="How many of the topic's latest records to read.")] = 1000,
    as_json: AsJson = False,
) -> None:
    """Show what would be read from a topic or a file, and the flags that would mend it. Changes nothing."""
    from ..kafka.sampling import latest_records
    from ..runtime.exits import FAULT_CODE
    from .findings import examine_file, examine_records

    if file:
        findings = examine_file(file, settings)
    else:
        findings = examine_records(f"topic {settings.topic}", latest_records(settings, sample), settings)
    if as_json:
        print_json(_as_document(findings))
    else:
        _print_findings(findings)
    if not findings.is_sound:
        raise SystemExit(FAULT_CODE)


def _as_document(findings: "Findings") -> dict[str, Any]:
    messages = findings.messages
    times = messages.time
    scores = messages.sentiment
    return {
        "source": findings.source,
        "found": findings.found,
        "fields": findings.fields,
        "outcomes": {"accepted": len(messages), "rejected": findings.rejects.count} | findings.skipped,
        "users": len(messages.users),
        "subjects": None if messages.subjects is None else _about(messages.subjects),
        "time_span": [float(times[0]), float(times[-1])] if len(messages) else None,
        "sentiment_range": [float(scores.min()), float(scores.max())] if len(messages) else None,
        "rows": [
            {"user": messages.users[messages.author[row]], "time": float(times[row]), "sentiment": float(scores[row])}
            for row in range(min(len(messages), _ROWS_SHOWN))
        ],
        "rejects": [asdict(rejects) for rejects in findings.rejects.kinds[:_KINDS_SHOWN]],
        "notes": findings.advice.notes,
        "flags": findings.advice.flags,
    }


def _about(subjects: "Subjects") -> dict[str, Any]:
    lists = subjects.lists()
    counts = Counter(chain.from_iterable(lists))
    return {
        "distinct": len(counts),
        "messages": sum(map(bool, lists)),
        "commonest": dict(counts.most_common(_ROWS_SHOWN)),
    }


def _print_findings(findings: "Findings") -> None:
    document = _as_document(findings)
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in document["outcomes"].items() if count)
    _say(f"{findings.source}: {outcomes or 'nothing is read'}.")
    if findings.found:
        _say(f"Fields found: {listed(findings.found)}.")
    if findings.fields:
        _say(f"Reading {', '.join(f'the {part} from {path}' for part, path in findings.fields.items())}.")
    if (about := document["subjects"]) and about["distinct"]:
        commonest = listed(list(about["commonest"]))
        _say(f"Subjects: {about['distinct']:,}, on {about['messages']:,} messages. The commonest: {commonest}.")
    if document["rows"]:
        first, last = map(format_time, document["time_span"])
        low, high = document["sentiment_range"]
        print(f"Users: {document['users']:,}. Times: {first} to {last}. Sentiments: {low:g} to {high:g}.\n")
        rows = [[row["user"], format_time(row["time"]), f"{row['sentiment']:g}"] for row in document["rows"]]
        print_table(["user", "time", "sentiment"], rows)
    if kinds := findings.rejects.kinds[:_KINDS_SHOWN]:
        print("\nRejected:")
        for rejects in kinds:
            _say(f"{rejects.count:>8,}  {rejects.reason} ({rejects.where})")
    if findings.advice.notes or findings.advice.flags:
        print()
    for note in findings.advice.notes:
        _say(note)
    if findings.advice.flags:
        _say(f"Try: {findings.advice.command_line}")


def _say(line: str) -> None:
    print(printable(line))
