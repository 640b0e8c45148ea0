"""An event in one plain sentence. It names no user, so that forgetting one leaves it true."""

import math

from .records import Event


def summary_of(event: Event) -> str:
    moved = "rose" if event.direction == "up" else "fell"
    measure = event.kind.capitalize()
    what = f"{measure} on {event.subject}" if event.subject else f"The crowd's {event.kind}"
    if event.kind == "mood":
        digits = _digits(event.observed - event.expected)
        sentence = f"{what} {moved} to {event.observed:z.{digits}f}, where {event.expected:z.{digits}f} was expected"
    else:
        digits = 2
        sentence = f"{what} {moved} to {_count(event.observed, 'message')}, where {_usual(event.expected)} expected"
    sentence += f", mostly because {_cause(event)}"
    if (coordination := event.coordination).suspected:
        sentence += f"; coordination of {coordination.accounts:,} accounts is suspected"
        if coordination.mood_without is not None:
            sentence += f", and without them the mood is {coordination.mood_without:z.{digits}f}"
    return f"{sentence}."


def largest_part(event: Event) -> str:
    """The one that moved it furthest in its direction."""
    sign = 1 if event.direction == "up" else -1
    return max(event.parts, key=lambda name: sign * event.parts[name])


def _cause(event: Event) -> str:
    is_up = event.direction == "up"
    tone = "positive" if is_up else "negative"
    if is_up and event.kind == "volume" and any(2 * each.messages > event.messages for each in event.top_authors):
        return "one account posted again and again"
    causes = {
        "turnout": f"more of those who are usually {tone} spoke",
        "change": f"regular authors wrote more {tone}ly than usual",
        "newcomers": f"new accounts wrote {tone}ly",
    }
    if event.kind == "volume":
        causes = {
            "known": f"regular authors posted {'more' if is_up else 'less'} than usual",
            "newcomers": "new accounts arrived" if is_up else "fewer new accounts arrived than usual",
        }
    return causes[largest_part(event)]


def _digits(move: float) -> int:
    """Enough decimals to show it."""
    return max(2, 1 - math.floor(math.log10(abs(move)) + 1)) if move else 2


def _count(value: float, noun: str) -> str:
    return f"{value:,.0f} {noun}{'' if round(value) == 1 else 's'}"


def _usual(volume: float) -> str:
    if volume < 0.5:
        return "hardly any were"
    return f"{volume:,.0f} {'was' if round(volume) == 1 else 'were'}"
