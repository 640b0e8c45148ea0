"""Message files: user, time, sentiment."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from slant_core import InputError, Messages
from slant_core.numerics.arrays import Floats

from ..config.messages import FileSettings
from ..messages.documents import Document, lookup
from ..messages.rules import (
    NO_AUTHOR,
    NO_VALUE,
    are_acceptable,
    as_label,
    field_paths,
    is_wanted,
    message_id,
    message_subjects,
    parse_message,
    usual_labels,
)
from ..messages.sample import SAMPLE_SIZE
from ..messages.scales import from_scale
from ..messages.subjects import subject_hint
from ..messages.tally import Tally
from ..parsing.dates import evident_date_order
from ..parsing.values import (
    SECONDS_BELOW,
    is_number,
    is_rounded_id,
    looks_serial,
    printable,
    sized_like_dates,
    spells_date,
    to_seconds,
    unit_by_size,
)
from .choosing import Choice, MessageFile
from .code_pages import unless_ids_are_unclear
from .columns import IrregularError, messages_from_arrow, moments, numbers
from .rows import plain_number, settle_bad_rows
from .subjects import folded, from_python_list, spelling_warning, subjects_from_arrow
from .workbooks import Sheet
from .writing import write_table

log = logging.getLogger(__name__)

_NUMERIC_PARTS = ("time", "sentiment", "confidence")
_TOO_LARGE = 1e20  # for a time in any unit
_BY_ROW = (None, "mixed", "date")  # the time units that are no factor


@dataclass
class Reading:
    """A file's messages, and what became of its other rows."""

    messages: Messages
    rejects: Tally = field(default_factory=Tally)
    filtered: int = 0
    repeats: int = 0


def read_messages(path: Path, settings: FileSettings) -> Messages:
    return unless_ids_are_unclear(_read, path, settings)


def _read(path: Path, settings: FileSettings) -> Messages:
    file = MessageFile(path, settings)
    reading = read_all_rows(file)
    for doubt in filter(None, (file.doubt(reading.messages), spelling_warning(reading.messages))):
        log.warning("%s: %s", path, printable(str(doubt)))
    settle_bad_rows(path, reading.rejects, settings.skip_bad_rows, any_good=len(reading.messages) > 0)
    if reading.repeats:
        log.warning("%s: left out %s rows that repeat an id", path, f"{reading.repeats:,}")
    if not len(reading.messages):
        skipped = f"; --only skipped {reading.filtered:,} rows" if reading.filtered else ""
        raise InputError(f"{path} holds no messages{skipped}")
    if not settings.subject_field and (hint := subject_hint(file.table.header, file.fields.values())):
        log.warning("%s: %s", path, printable(hint))
    return reading.messages


def read_all_rows(file: MessageFile) -> Reading:
    choice = file.choose()
    reading = _from_columns(file, choice) or _from_rows(file, choice)
    if choice.settings.fold_subjects and (subjects := reading.messages.subjects) is not None:
        reading.messages = replace(reading.messages, subjects=folded(subjects))
    if choice.settings.user_field == NO_AUTHOR:
        reading.messages = _with_own_authors(reading.messages)
    return reading


def _with_own_authors(messages: Messages) -> Messages:
    """Each is named by its message's time and its place among ties, so that another file's rarely have the name."""
    places = np.arange(len(messages)) - np.searchsorted(messages.time, messages.time)
    names = [f"@{at:.17g}#{place}" for at, place in zip(messages.time.tolist(), places.tolist(), strict=True)]
    users = pa.chunked_array([names], pa.string())
    return messages_from_arrow(users, messages.time, messages.sentiment, messages.subjects) if names else messages


def _from_columns(file: MessageFile, choice: Choice) -> Reading | None:
    settings = choice.settings
    is_plain = list(choice.places) == [path for path in field_paths(settings).values() if path != NO_AUTHOR]
    has_rules = settings.labels or settings.only or settings.id_field or settings.confidence_field
    if is_plain and not has_rules and (arrays := file.table.arrays(list(choice.places.values()))):
        with suppress(IrregularError):
            return Reading(_from_arrays(file, arrays, settings))
    return None


def write_messages(messages: Messages, path: Path) -> None:
    users = pa.array(messages.users, pa.string()).take(messages.author)
    write_table({"user": users, "time": messages.time, "sentiment": messages.sentiment}, path)


def _from_arrays(file: MessageFile, arrays: Sequence[Any], settings: FileSettings) -> Messages:
    if settings.user_field == NO_AUTHOR:
        arrays = [pa.chunked_array([pa.repeat(NO_AUTHOR, len(arrays[0]))]), *arrays]
    user, stamps, sentiment, *about = arrays
    scores = numbers(sentiment)
    try:
        raw = numbers(stamps)
    except IrregularError:
        times = moments(stamps)
    else:
        if np.abs(raw).max(initial=0) >= _TOO_LARGE or (unit := _unit(file, raw, settings)) in _BY_ROW:
            raise IrregularError
        assert unit is not None
        times = to_seconds(raw, unit)
    if not are_acceptable(times, scores, settings, time.time()).all():
        raise IrregularError
    if settings.scale:
        scores = from_scale(scores, settings.scale)
    return messages_from_arrow(user, times, scores, subjects_from_arrow(about[0]) if about else None)


def _from_rows(file: MessageFile, choice: Choice) -> Reading:
    reading = Reading(Messages.of([], [], []))
    rows = list(_wanted_documents(file, choice, reading))
    settings = _settled(file, [document for _, document in rows], choice.settings)
    now = time.time()
    messages = []
    subjects = []
    seen = set()
    for place, document in rows:
        try:
            message = parse_message(document, settings, None, now)
            identity = _whole_id(document, settings)
            about = message_subjects(document, settings)
        except InputError as error:
            reading.rejects.add(place, str(error))
            continue
        if identity is not None and identity in seen:
            reading.repeats += 1
        else:
            seen.add(identity)
            messages.append(message)
            subjects.append(about)
    reading.messages = Messages.of(
        [message.user for message in messages],
        [message.time for message in messages],
        [message.sentiment for message in messages],
        subjects if settings.subject_field else None,
    )
    return reading


def _wanted_documents(file: MessageFile, choice: Choice, reading: Reading) -> Iterator[tuple[str, Document]]:
    """Rows as the stream's rules take them, each with its place. The others are counted in `reading`."""
    paths = field_paths(choice.settings)
    numeric = [path for part, path in paths.items() if part in _NUMERIC_PARTS and path in choice.places]
    blanks = NO_VALUE.difference(choice.settings.labels or ())
    for place, values in file.table.rows(list(choice.places.values())):
        try:
            if isinstance(values, InputError):
                raise values
            document = dict(zip(choice.places, map(_as_text, values), strict=True))
            if not is_wanted(document, choice.settings):
                reading.filtered += 1
                continue
        except InputError as error:
            reading.rejects.add(place, str(error))
            continue
        if paths["user"] == NO_AUTHOR:
            document[NO_AUTHOR] = NO_AUTHOR
        for name in numeric:
            if isinstance(cell := document[name], str):
                document[name] = None if cell.casefold() in blanks else plain_number(cell)
        if paths.get("subject") in document:
            document[paths["subject"]] = from_python_list(document[paths["subject"]])
        if choice.date and document[paths["time"]]:
            document[paths["time"]] = f"{document[choice.date]} {document[paths['time']]}"
        yield place, document


def _as_text(cell: Any) -> Any:
    """Bytes and dates, as Arrow casts them. Hive and Impala write their text into Parquet as bytes."""
    if type(cell) is date:
        return cell.isoformat()
    if isinstance(cell, bytes):
        with suppress(UnicodeDecodeError):
            return cell.decode()
    return cell


def _settled(file: MessageFile, documents: Sequence[Document], settings: FileSettings) -> FileSettings:
    """With what only the whole file can tell: the times' unit, the order of day and month, and the labels."""
    paths = field_paths(settings)
    stamps = list(_values(documents, paths["time"]))
    numeric = np.array([float(stamp) for stamp in stamps if is_number(stamp) and _is_sized(stamp)])
    orders = set(map(evident_date_order, stamps)) - {None}
    words = {as_label(value) for value in _values(documents, paths["sentiment"]) if isinstance(value, str)}
    usual = {label: score for label, score in usual_labels(settings.scale).items() if label in words}
    if usual and not settings.labels:
        meanings = ", ".join(f"{label} as {score:g}" for label, score in usual.items())
        log.warning("%s: reading %s; --labels gives other scores", file.path, meanings)
    return replace(
        settings,
        time_unit=_unit(file, numeric, settings),
        date_order=settings.date_order or (orders.pop() if len(orders) == 1 else None),
        labels=settings.labels or usual,
    )


def _values(documents: Iterable[Document], path: str) -> Iterator[Any]:
    for document in documents:
        with suppress(InputError):  # the rules will reject this row
            yield lookup(document, path)


def _is_sized(number: Any) -> bool:
    return bool(abs(number if isinstance(number, int) else float(number)) < _TOO_LARGE)


def _whole_id(document: Document, settings: FileSettings) -> str | None:
    identity = message_id(document, settings)
    if identity and is_rounded_id(identity):
        raise InputError(f"id {identity!r} was rounded by a spreadsheet, and may stand for several messages")
    return identity


def _unit(file: MessageFile, times: Floats, settings: FileSettings) -> str | None:
    """The unit of a file's numeric times. None where some are dates with a clock, so that each is told by itself."""
    if settings.time_unit or not len(times):
        return settings.time_unit or "s"
    # One in twenty-five of 1976's milliseconds spells a date by chance.
    suspects = times[sized_like_dates(times) & (times >= SECONDS_BELOW)][:SAMPLE_SIZE]
    if 2 * sum(map(spells_date, suspects)) > len(suspects):
        return None
    least = np.abs(times).min()
    most = np.abs(times).max()
    if unit_by_size(least) != unit_by_size(most):
        raise InputError(
            f"{file.path} has times from {least:.0f} to {most:.0f}, whose sizes suggest different units; "
            "set --time-unit to one unit, or to mixed"
        )
    # Seconds that run on through 1970 may spell a date by chance; those far from all others hardly do.
    if spells_date(least) and all(map(spells_date, times[times < 10 * least])):
        raise InputError(
            f"{file.path} has times such as {least:.0f}, which may be dates or seconds; "
            f"set --time-unit date, or --time-unit {unit_by_size(least)}"
        )
    if looks_serial(least) and looks_serial(most):
        if isinstance(file.table, Sheet):
            log.warning("%s: reading the times as a spreadsheet's days; --time-unit gives another unit", file.path)
            return "serial"
        log.warning("the times in %s are read as seconds; for a spreadsheet's days, set --time-unit serial", file.path)
    return unit_by_size(most)
