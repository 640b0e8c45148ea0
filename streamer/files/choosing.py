"""Which of a file's columns hold the parts of a message."""

import logging
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from slant_core import InputError, Messages

from ..config.messages import FileSettings
from ..messages.advice import Advice, advise
from ..messages.doubts import Doubt, are_counts, doubt_about_field, doubt_about_reading, label_beside
from ..messages.rules import NO_AUTHOR, USUAL_LABELS, all_paths, check_settings, field_paths, labels_of
from ..messages.sample import SAMPLE_SIZE, USUAL_NAMES, Sample
from ..parsing.values import listed, printable
from .headers import Column, column_place, find_column
from .rows import plain_number
from .tables import load_table

log = logging.getLogger(__name__)

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?", re.IGNORECASE)


class Choice(NamedTuple):
    """`settings` name every field exactly as the header does; `places` are the columns that hold them."""

    settings: FileSettings
    places: dict[str, int]
    date: str | None  # the column with the date, where the time's has only a clock


class MessageFile:
    def __init__(self, path: Path, settings: FileSettings) -> None:
        check_settings(settings)
        if settings.fold_subjects and not settings.subject_field:
            raise InputError("--fold-subjects needs --subject-field")
        self.path = path
        self._settings = settings
        self._named = {part: name for part, name in field_paths(settings).items() if getattr(settings, f"{part}_field")}
        self._columns = {part: Column(names, f"--{part}-field") for part, names in USUAL_NAMES.items()}
        wanted = [
            column._replace(names=[self._named[part]]) if part in self._named else column
            for part, column in self._columns.items()
            if not self._is_absent(part)
        ]
        self.table = load_table(path, wanted, settings.encoding, settings.columns, settings.sheet)

    @cached_property
    def sample(self) -> Sample:
        head = self.table.head(SAMPLE_SIZE)
        rows = [{name: plain_number(value) for name, value in row.items()} for row in head]
        return Sample(rows, self._settings.labels)

    @cached_property
    def fields(self) -> dict[str, str]:
        """The path of each part that is beyond doubt."""
        paths = {part: self._usual(part) for part in USUAL_NAMES if part not in self._named}
        paths |= {part: name if self._is_absent(part) else self._locate(name) for part, name in self._named.items()}
        return {part: path for part in field_paths(self._settings) if (path := paths[part]) is not None}

    def doubt(self, messages: Messages) -> Doubt | None:
        """About the sentiments of the messages that were read from it."""
        if not self._settings.scale and (messages.sentiment < 0).any():
            return None  # without the cost of a sample
        path = self.fields["sentiment"]
        scores = self.sample.scores(path, labels_of(self._settings))
        return (
            doubt_about_reading(self.sample, path, scores + self._extremes(messages), self._settings)
            if scores
            else None
        )

    def advice(self, messages: Messages | None = None) -> Advice:
        """`messages` are those that were read from it, if it could be read."""
        settled = dict(self.fields)
        if "sentiment" in settled and label_beside(self.sample, settled["sentiment"]):
            del settled["sentiment"]
        advice = advise(self.sample, settled, self._settings, self._extremes(messages) if messages else ())
        labels = {pair.partition("=")[0] for pair in advice.flags.get("--labels", "").split(",")}
        if not self._settings.labels and labels <= USUAL_LABELS.keys():
            del advice.flags["--labels"]  # a file needs none for these
        return advice

    def choose(self) -> Choice:
        conditions = self._settings.only or {}
        lacking = [name for part, name in self._named.items() if part not in self.fields]
        lacking += [name for name in conditions if self._locate(name) is None]
        if lacking or not self.fields.keys() >= USUAL_NAMES.keys():
            raise InputError(self._refusal(lacking))
        exact: dict[str, Any] = {f"{part}_field": path for part, path in self.fields.items()}
        exact["only"] = {self._locate(name): values for name, values in conditions.items()}
        settings = replace(self._settings, **exact)
        date = None if "time" in self._named else self._date_beside(self.fields["time"])
        paths = all_paths(settings)[self._is_absent("user") :]  # the user's comes first
        names = [self._column_of(path) for path in (*paths, *([date] if date else []))]
        self._tell(date)
        return Choice(settings, {name: self.table.header.index(name) for name in names}, date)

    def _extremes(self, messages: Messages) -> list[float]:
        """What the rows beyond the sample add to its scores."""
        if len(messages) <= len(self.sample.documents):
            return []
        return [float(messages.sentiment.min()), float(messages.sentiment.max())]

    def _is_absent(self, part: str) -> bool:
        return part == "user" and self._settings.user_field == NO_AUTHOR

    def _usual(self, part: str) -> str | None:
        if (place := column_place(self.path, self.table.header, self._columns[part])) is None:
            return None
        name = self.table.header[place]
        if part == "sentiment" and label_beside(self.sample, name):
            return None
        if name == part or len(self.table.header) == len(USUAL_NAMES) or (part == "time" and self._date_beside(name)):
            return name
        if part == "sentiment" and doubt_about_field(self.sample, name):
            return None
        is_useless = self.sample.values(name) and not self.sample.could_hold(part, name)
        return None if is_useless and set(self.sample.candidates(part)) - {name} else name

    def _locate(self, path: str) -> str | None:
        """The path as the header spells it. It may go on inside a column that holds JSON or lists."""
        steps = path.split(".")
        for count in range(len(steps), 0, -1):
            if (place := column_place(self.path, self.table.header, Column([".".join(steps[:count])]))) is not None:
                return ".".join([self.table.header[place], *steps[count:]])
        return None

    def _column_of(self, path: str) -> str:
        return max((name for name in self.table.header if f"{path}.".startswith(f"{name}.")), key=len)

    def _date_beside(self, time: str) -> str | None:
        dates = find_column(self.table.header, Column(["date"]))
        if len(dates) == 1 and any(_CLOCK.fullmatch(str(value)) for value in self.sample.values(time)[:1]):
            return self.table.header[dates[0]]
        return None

    def _refusal(self, lacking: list[str]) -> str:
        advice = self.advice()
        problem = f"has no column {listed(lacking)}" if lacking else "needs flags to be read"
        lines = [f"{self.path} {problem}. Its columns are {listed(self.table.header)}.", *advice.notes]
        if advice.flags:
            lines.append(f"Try: {advice.command_line}")
        return "\n".join(map(printable, lines))

    def _tell(self, date: str | None) -> None:
        """Say what was chosen, unless the flags or the standard names left no choice."""
        guessed = [part for part in USUAL_NAMES if part not in self._named and self.fields[part] != part]
        if not guessed and not date:
            return
        choices = []
        for part, column in self._columns.items():
            chosen = [date, self.fields[part]] if date and part == "time" else [self.fields[part]]
            passed_over = [name for name in self.table.header if name not in chosen and find_column([name], column)]
            aside = f" (not {listed(passed_over)}; see {column.flag})" if passed_over and part in guessed else ""
            choices.append(f"the {part} from {' and '.join(map(repr, chosen))}{aside}")
        log.warning("%s: reading %s", self.path, ", ".join(choices))
        name = self.fields["sentiment"]
        scores = self.sample.numbers(name) if "sentiment" in guessed and name.casefold() in ("score", "vote") else []
        if scores and are_counts(scores):
            log.warning("%s: %r holds whole numbers; if they count votes, they are no sentiment", self.path, name)
