"""The flags that would have a sample read whole."""

import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..config.messages import MessageSettings
from ..parsing.dates import evident_date_order, needs_date_order
from ..parsing.values import is_number, is_rounded_id, listed, looks_serial, spells_date, spells_date_and_clock
from .doubts import LEAST_CONFIDENCE, command_line, doubt_about_field, doubt_about_scores
from .names import names_author, names_message_id, names_no_author, names_subject, plain_name
from .rules import NO_AUTHOR, NO_VALUE, as_label, labels_of, spelt, usual_labels
from .sample import USUAL_NAMES, Sample
from .subjects import subject_offer

_CONFIDENCE_NAMES = ("score", "confidence", "conf", "probability", "prob")
_MOST_LABELS = 10
_NO_AUTHOR_NOTE = (
    f"There seems to be no author. In a file, --user-field {NO_AUTHOR} gives each message one of its own, "
    "which forecasts the crowd; if a field does hold the author, name that instead."
)


@dataclass
class Advice:
    flags: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def command_line(self) -> str:
        return command_line(self.flags)


def advise(
    sample: Sample, settled: Mapping[str, str], settings: MessageSettings, extremes: Sequence[float] = ()
) -> Advice:
    """`settled` has the path of each part that needs no flag; a part that is left out gets the likeliest field.

    `extremes` are the least and the greatest sentiment, where more than the sample has been read.
    """
    advice = Advice()
    paths = dict(settled)
    for part in USUAL_NAMES:
        if part not in settled:
            paths[part] = _propose_field(advice, sample, part, taken=list(paths.values()))
    _advise_on_times(advice, sample, paths["time"], settings)
    _advise_on_sentiments(advice, sample, paths["sentiment"], settings)
    _advise_on_scores(advice, sample, paths["sentiment"], settings, extremes)
    _advise_on_changes(advice, sample, settings)
    if not settings.subject_field:
        _offer_subjects(advice, sample, paths)
    if not settings.id_field:
        _offer_id(advice, sample, paths)
    return advice


def _propose_field(advice: Advice, sample: Sample, part: str, taken: list[str]) -> str:
    candidates = [path for path in sample.candidates(part) if path not in taken]
    if part == "sentiment":
        doubts = {path: doubt for path in candidates if (doubt := doubt_about_field(sample, path))}
        advice.notes += [f"{doubt}." for doubt in doubts.values()]
        candidates.sort(key=doubts.__contains__)
    if part == "user" and not candidates:
        advice.notes.append(_NO_AUTHOR_NOTE)
        advice.flags["--user-field"] = NO_AUTHOR
        return NO_AUTHOR
    advice.notes.append(
        f"The {part} could be in {listed(candidates)}." if candidates else f"No field looks like a {part}."
    )
    path = candidates[0] if candidates else "NAME"
    advice.flags[f"--{part}-field"] = path
    return path


def _advise_on_times(advice: Advice, sample: Sample, path: str, settings: MessageSettings) -> None:
    times = sample.values(path)
    numbers = sample.numbers(path)
    if not settings.date_order and any(map(needs_date_order, times)):
        orders = {order for time in times if (order := evident_date_order(time))}
        advice.flags["--date-order"] = orders.pop() if len(orders) == 1 else "dmy|mdy"
    if settings.time_unit or not numbers:
        return
    if all(map(looks_serial, numbers)):
        advice.notes.append(f"{path!r} looks like a spreadsheet's count of days.")
        advice.flags["--time-unit"] = "serial"
    elif all(map(_may_spell_date, numbers)) and not all(map(spells_date_and_clock, numbers)):
        advice.notes.append(f"{path!r} looks like dates without hyphens.")
        advice.flags["--time-unit"] = "date"


def _may_spell_date(time: float) -> bool:
    """With an hour too, as in 2026050112. Unix times have that size from 2030 on, so it takes the flag."""
    day, hour = divmod(time, 100)
    return spells_date(time) or (spells_date(day) and hour in range(24))


def _advise_on_sentiments(advice: Advice, sample: Sample, path: str, settings: MessageSettings) -> None:
    given = dict(settings.labels or {})
    words = Counter(as_label(value) for value in sample.values(path) if isinstance(value, str) and not is_number(value))
    lacking = [word for word in words if word not in given and word not in NO_VALUE]
    scores = [] if given else sample.numbers(path)
    if 0 < len(lacking) <= _MOST_LABELS and words.total() >= len(scores):
        known = {**usual_labels(settings.scale), **given}
        pairs = [f"{word}={known[word]:g}" if word in known else f"{word}=X" for word in sorted([*given, *lacking])]
        advice.flags["--labels"] = ",".join(pairs)
    are_classes = bool(words) or (path in sample.fields and sample.holds_classes(path))
    if are_classes and not settings.confidence_field and (confidence := _confidence_beside(sample, path, settings)):
        advice.flags["--confidence-field"] = confidence


def _advise_on_scores(
    advice: Advice, sample: Sample, path: str, settings: MessageSettings, extremes: Sequence[float]
) -> None:
    if not (scores := sample.scores(path, labels_of(settings))):
        return
    low, high = settings.scale or settings.sentiment_range
    if doubt := doubt_about_scores(path, [*scores, *extremes], settings):
        advice.notes.append(f"{doubt.reason}.")
        advice.flags |= doubt.flags
    elif min(scores) < low or max(scores) > high:
        advice.notes.append(f"{path!r} runs from {min(scores):g} to {max(scores):g}; is it a sentiment?")
        flag = "--scale" if settings.scale else "--sentiment-range"
        advice.flags[flag] = f"{math.floor(min(low, *scores))},{math.ceil(max(high, *scores))}"


def _confidence_beside(sample: Sample, label: str, settings: MessageSettings) -> str | None:
    """By its values, among the fields that are named like a confidence or could be taken for the sentiment."""
    named = [path for path in sample.fields if plain_name(path).endswith(_CONFIDENCE_NAMES)]
    for path in [*named, *sample.candidates("sentiment"), *filter(None, [settings.sentiment_field])]:
        if path.rpartition(".")[0] != label.rpartition(".")[0]:
            continue
        numbers = [number for number in sample.numbers(path) if number]  # a classifier that fails may leave a 0
        if path != label and numbers and LEAST_CONFIDENCE <= min(numbers) < 1 and 1 / 2 <= max(numbers) <= 1:
            return path
    return None


def _advise_on_changes(advice: Advice, sample: Sample, settings: MessageSettings) -> None:
    for path in ("op", "payload.op", "__op", "payload.__op"):
        operations = set(map(spelt, sample.fields.get(path, ())))
        if path not in (settings.only or ()) and operations and operations <= set("crudtm"):
            advice.notes.append("This is a change feed, in which an update would count as another post.")
            advice.flags["--only"] = f"{path}=c,r"


def _offer_id(advice: Advice, sample: Sample, paths: Mapping[str, str]) -> None:
    times = set(map(spelt, sample.values(paths["time"])))
    for path, values in sample.fields.items():
        # Beside the user, an "id" is theirs; beside the time, it is the message's.
        is_beside_time = path.rpartition(".")[0] == paths["time"].rpartition(".")[0]
        if path in paths.values() or not is_beside_time or not names_message_id(path):
            continue
        ids = set(map(spelt, values))
        if 2 * len(ids) < len(times):
            continue  # as that of the post which comments answer
        if any(map(is_rounded_id, ids)):
            advice.notes.append(f"{path!r} was rounded by a spreadsheet; saved as text, it could be the --id-field.")
            continue
        if repeats := len(values) - len(ids):
            advice.notes.append(f"{repeats:,} of the sampled records repeat an earlier {path!r}.")
        else:
            advice.notes.append(f"{path!r} may hold ids; with --id-field {shlex.quote(path)} a repeat counts once.")
        if len(values) == len(sample.documents) or repeats:  # a record without one would be rejected
            advice.flags["--id-field"] = path
        return


def _offer_subjects(advice: Advice, sample: Sample, paths: Mapping[str, str]) -> None:
    """A field's name is reason enough to propose the flag. Its values alone are worth a word."""
    taken = {*paths.values(), *advice.flags.values()}
    free = [path for path in sample.fields if path not in taken and not sample.holds_labels(path)]
    named = [path for path in free if names_subject(path, loosely=True)]
    named.sort(key=lambda path: not names_subject(path.removesuffix(".0")))
    unnamed = [path for path in free if not (names_no_author(path) or names_author(path))]
    if offered := named or [path for path in unnamed if sample.holds_categories(path)]:
        path = offered[0].removesuffix(".0")  # a sample names a list by its first item
        advice.notes.append(f"{subject_offer(path)}.")
        if named:
            advice.flags["--subject-field"] = path
