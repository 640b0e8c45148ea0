"""How well events are found and explained: staged in simulated towns and in real sets, beside two z-scores.

python -m benchmarks.events [--parts towns,staged,congress,real] [--seed N] [--towns N] [--staged-sets A,B]

Each kind of event is staged many times in a copy of one stream, far enough apart to be independent, and scanned with a
model of the calm start. The thresholds were chosen with seeds below 100.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from slant_core import Event, Messages, Scan, fit, scan
from slant_core.events.summary import largest_part
from streamer.parsing.values import parse_time
from tests.support.crowds import DAY, HOUR
from tests.support.data import real_set
from tests.support.towns import Stage, Staged, town

from .common import options
from .figures import print_table

TOWN_RATES = {f"subject{number}": rate for number, rate in enumerate([15, 20, 30, 30, 60, 70, 80, 100])}
# The length of each real set's windows, so that most hold some messages.
REAL_WINDOWS = {"congress": HOUR, "nba": 300, "politics": HOUR, "bitcoin": DAY, "epfl": DAY, "stocks": DAY}
REAL_WINDOWS |= {"pheme": HOUR, "reddit": HOUR, "movies": DAY}
WITHOUT_SUBJECTS = ("politics", "bitcoin", "epfl")
CONGRESS = [
    ("court", "2020-10-12T13:00", "The confirmation hearings open"),
    ("biden", "2020-10-23T01:00", "The last debate"),
    ("trump", "2020-10-23T02:00", "The last debate"),
    ("court", "2020-10-27T00:00", "The Senate confirms Barrett"),
    ("biden", "2020-11-07T16:00", "The race is called"),
    ("court", "2020-11-10T15:00", "The health-care law is argued"),
    ("veterans", "2020-11-11T14:00", "Veterans Day"),
]
_APART = 30  # windows, between two events of one subject
_ROLLING = 168  # windows
_FEWEST = 10  # messages, as for an event


class Trial(NamedTuple):
    """Staged in windows that usually hold from `least` to `most` messages. `stage` is given a sign too."""

    kind: str
    least: float
    most: float
    stage: Callable[[Stage, str, float, int], Staged]
    holds: Callable[[Event], bool] | None = None  # of the events that are found; else they are only to be found


def _caused_by(part: str) -> Callable[[Event], bool]:
    return lambda event: largest_part(event) == part


def _is_suspected(event: Event) -> bool:
    return event.coordination.suspected


def _tripled(stage: Stage, subject: str, start: float, sign: int) -> Staged:
    return stage.surge(subject, start, 2 * len(stage.rows(subject, start, start + HOUR)))


def _anywhere(stage: Stage, subject: str, start: float, sign: int) -> Staged:
    return stage.change(subject, start + HOUR * (start / HOUR * 0.618 % 1), 0.5 * sign, count=100)


TRIALS = {
    "Found: half a deviation, in a window of about 100 messages": Trial(
        "mood", 90, 110, lambda stage, subject, start, sign: stage.change(subject, start, 0.5 * sign)
    ),
    "Found: the same in any 100 messages in a row, at 25 to 110 a window": Trial("mood", 25, 110, _anywhere),
    "Found: three times the volume, where about 30 are usual": Trial("volume", 27, 33, _tripled),
    "The largest part is the cause: change": Trial(
        "mood", 60, 300, lambda stage, subject, start, sign: stage.change(subject, start, sign), _caused_by("change")
    ),
    "The largest part is the cause: turnout": Trial("mood", 60, 300, Stage.turnout, _caused_by("turnout")),
    "The largest part is the cause: newcomers": Trial(
        "mood",
        60,
        300,
        lambda stage, subject, start, sign: stage.news(subject, start, 100, 1.5 * sign),
        _caused_by("newcomers"),
    ),
    "Coordination suspected: 100 staged accounts": Trial(
        "volume",
        20,
        150,
        lambda stage, subject, start, sign: stage.brigade(subject, start, 100, 0.8 * sign),
        _is_suspected,
    ),
    "Coordination suspected: news that brings 300 newcomers": Trial(
        "volume", 20, 150, lambda stage, subject, start, sign: stage.news(subject, start, 300, sign), _is_suspected
    ),
}


class Stream:
    """Calm messages, a model of those before `start`, and their scan."""

    def __init__(self, messages: Messages, start: float) -> None:
        self.messages = messages
        self.start = start
        self.model = fit(messages.before(start), intensity="poisson")
        self.calm = self.scanned(messages)
        self.events = [event for event in self.calm.events if event.subject]
        self.subject_days = len(messages.subjects.names) * (messages.time[-1] - start) / DAY

    def scanned(self, messages: Messages) -> Scan:
        return scan(messages, model=self.model, warm_up=len(messages.before(self.start)) / len(messages))

    def slots(self, trial: Trial, random: np.random.Generator) -> list[tuple[str, float]]:
        """Windows of a fitting volume, in which nothing unusual is under way."""
        taken = defaultdict(list)
        for row in (self.calm.windows[place] for place in random.permutation(len(self.calm.windows))):
            is_fitting = trial.least <= row.volume <= trial.most and abs(row.volume_surprise) < 1
            is_free = all(abs(row.start - other) > _APART * HOUR for other in taken[row.subject])
            is_calm = not any(e.subject == row.subject and e.start - 4 * HOUR <= row.start < e.end for e in self.events)
            if row.subject and is_fitting and is_free and is_calm and row.start < self.messages.time[-1] - 8 * HOUR:
                taken[row.subject].append(row.start)
        return [(subject, start) for subject, starts in taken.items() for start in starts]


def z_scores(messages: Messages, kind: str, has_cycle: bool) -> dict[str, np.ndarray]:
    """By subject and hour since the first message's, from the week before. A mood's allows for its number of messages.

    With a cycle, what is usual is the mean of the same hour in the last four weeks, on weekdays or else at weekends.
    """
    hours = (messages.time // HOUR).astype(int)
    numbers = np.arange(hours[0], hours[-1] + 1)
    slots = numbers % 24 + 24 * np.isin(numbers // 24 % 7, (2, 3))
    scores = {}
    for subject in messages.subjects.names:
        has = messages.subjects.has(subject)
        count, total = (np.bincount(hours[has] - hours[0], w, len(numbers)) for w in (None, messages.sentiment[has]))
        errors = np.zeros(len(numbers))
        scores[subject] = np.zeros(len(numbers))
        for now in range(48, len(numbers)):
            week = slice(max(now - _ROLLING, 0), now)
            month = np.arange(max(now - 4 * _ROLLING, 0), now)
            past = month[slots[month] == slots[now]] if has_cycle and (slots[month] == slots[now]).any() else week
            if kind == "volume":
                usual = count[past].mean()
                errors[now] = (count[now] - usual) / (np.sqrt(usual + 1) if has_cycle else 1)
            else:
                errors[now] = (total[now] - count[now] * total[past].sum() / max(count[past].sum(), 1)) / np.sqrt(
                    max(count[now], 1)
                )
            known = errors[week][errors[week] != 0]
            if len(known) > 24 and count[now] >= _FEWEST:
                scores[subject][now] = errors[now] / np.sqrt(np.mean(known**2))
    return scores


def rival_finds(stream: Stream, messages: Messages, kind: str, has_cycle: bool, staged: list) -> Iterator[bool]:
    """At the lowest threshold that gives no more events of this kind in the calm than the scan has."""
    first = stream.messages.time[0] // HOUR
    calm = [
        abs(each[int(stream.start // HOUR - first) :]) for each in z_scores(stream.messages, kind, has_cycle).values()
    ]
    allowed = sum(event.kind == kind for event in stream.events)
    threshold = np.inf
    for lower in np.sort(np.concatenate(calm))[::-1]:
        if sum((np.diff((each > lower).astype(int), prepend=0) > 0).sum() for each in calm) > allowed:
            break
        threshold = lower
    scores = z_scores(messages, kind, has_cycle)
    for (subject, start, end), sign in staged:
        yield (sign * scores[subject][int(start // HOUR - first) : int(np.ceil(end / HOUR) - first)]).max() > threshold


def outcomes(stream: Stream, trial: Trial, seed: int) -> list[list[bool]]:
    """For the scan and, where events are only to be found, for each of the two rivals."""
    random = np.random.default_rng(seed)
    stage = Stage(stream.messages, seed)
    staged = []
    for subject, start in stream.slots(trial, random):
        sign = int(random.choice([-1, 1]))
        staged.append((trial.stage(stage, subject, start, sign), sign if trial.kind == "mood" else 1))
    events = stream.scanned(messages := stage.messages()).events
    found = []
    for (subject, start, end), sign in staged:
        alike = (
            each for each in events if (each.subject, each.kind) == (subject, trial.kind) and sign * each.surprise > 0
        )
        found.append(next((each for each in alike if each.start < end and start < each.end), None))
    if trial.holds:
        return [[trial.holds(event) for event in found if event], [], []]
    rivals = (list(rival_finds(stream, messages, trial.kind, has_cycle, staged)) for has_cycle in (False, True))
    return [[event is not None for event in found], *rivals]


def print_calm(title: str, streams: list[Stream]) -> None:
    events, days = (sum(len(each.events) for each in streams), sum(each.subject_days for each in streams))
    print(f"{title}: {events} events in {days:.0f} subject-days with nothing staged, {100 * events / days:.2f} in 100")


def print_trials(stream: Stream, seed: int) -> None:
    def row(name: str) -> list[object]:
        columns = outcomes(stream, TRIALS[name], seed)
        return [name, len(columns[0]), *(f"{np.mean(each):.0%}" if each else "" for each in columns)]

    print_table(["", "Trials", "Events", "Rolling z-score", "With a cycle"], map(row, TRIALS))


def print_real_sets() -> None:
    def row(name: str) -> list[object]:
        length = REAL_WINDOWS[name]
        messages, _ = real_set(name, name not in WITHOUT_SUBJECTS)
        result = scan(messages, crowd_window=length, intensity="poisson")
        days = sum(not row.subject for row in result.windows) * length / DAY
        suspected = sum(map(_is_suspected, result.events))
        events = len(result.events)
        return [name, f"{length / 60:g}", f"{days:.3g}", events, f"{events / days:.2f}", suspected]

    print_table(["Set", "Window, minutes", "Days judged", "Events", "A day", "Suspected"], map(row, REAL_WINDOWS))


def print_congress() -> None:
    events = sorted(scan(*real_set("congress", True)).events, key=lambda event: -abs(event.surprise))
    rows = []
    for subject, hour, story in CONGRESS:
        during = (
            rank for rank, e in enumerate(events, 1) if e.subject == subject and e.start <= parse_time(hour) < e.end
        )
        rows.append([story, subject, hour, next(during, "**missed**")])
    print_table(["What happened", "Subject", "Hour, UTC", f"Rank of {len(events)}"], rows, (0, 1, 2))


def main() -> None:
    given = options(__doc__, parts="towns,staged,congress,real", seed=100, towns=3, staged_sets="congress,reddit")
    parts = given.parts.split(",")
    if "towns" in parts:
        towns = (town(40, given.seed + number, TOWN_RATES, users=500) for number in range(given.towns))
        streams = [Stream(each, each.time[0] // DAY * DAY + 14 * DAY) for each in towns]
        print_calm("Towns", streams)
        print_trials(streams[0], given.seed)
    for name in given.staged_sets.split(",") if "staged" in parts else ():
        messages, _ = real_set(name, True)
        print_calm(name, [stream := Stream(messages, np.quantile(messages.time, 0.35) // HOUR * HOUR)])
        print_trials(stream, given.seed)
    if "congress" in parts:
        print_congress()
    if "real" in parts:
        print_real_sets()


if __name__ == "__main__":
    main()
