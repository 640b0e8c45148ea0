"""The flags that would have a sample read whole."""

import math
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..config.messages import MessageSettings
from ..parsing.dates import evident_date_order, needs_date_order
from ..parsing.values import is_number, listed, looks_serial, spells_date
from .rules import NO_VALUE, USUAL_LABELS, as_label, spelt
from .sample import USUAL_NAMES, Sample, plain_name
from .subjects import subject_hint

_CONFIDENCE_NAMES = ("score", "confidence", "probability", "prob")
_ID_NAMES = ("id", "idstr", "postid", "messageid", "tweetid", "commentid", "eventid", "uri")
_MOST_LABELS = 10
_LEAST_CONFIDENCE = 1 / 3  # of the likeliest among three labels


@dataclass
class Advice:
    flags: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def command_line(self) -> str:
        return " ".join(f"{flag} {shlex.quote(value)}" for flag, value in self.flags.items())


def advise(sample: Sample, settled: Mapping[str, str], settings: MessageSettings) -> Advice:
    """`settled` has the path of each part that needs no flag; a part that is left out gets the likeliest field."""
    advice = Advice()
    paths = dict(settled)
    for part in USUAL_NAMES:
        if part not in settled:
            paths[part] = _propose_field(advice, sample, part, taken=list(paths.values()))
    _advise_on_times(advice, sample, paths["time"], settings)
    _advise_on_sentiments(advice, sample, paths["sentiment"], settings)
    _advise_on_repeats(advice, sample, paths, settings)
    if not settings.subject_field and (hint := subject_hint(sample.fields, paths.values())):
        advice.notes.append(f"{hint}.")
    return advice


def doubt_about(sample: Sample, path: str) -> str | None:
    """Why a field named "score" may be no sentiment, where another field could be."""
    scores = sample.numbers(path) if plain_name(path.rpartition(".")[2]) == "score" else []
    rivals = [other for other in sample.candidates("sentiment") if other != path] if scores else []
    rivals = [other for other in rivals if sample.could_hold("sentiment", other)]
    if rivals and are_counts(scores):
        return f"{path!r} holds whole numbers, and may count votes"
    if any(map(sample.holds_labels, rivals)) and min(scores) >= _LEAST_CONFIDENCE and max(scores) <= 1:
        return f"{path!r} is never negative, and may be a label's confidence"
    return None


def are_counts(scores: list[float]) -> bool:
    are_votes = min(scores) == -1 and max(scores) <= 1
    return all(score.is_integer() for score in scores) and not are_votes


def _propose_field(advice: Advice, sample: Sample, part: str, taken: list[str]) -> str:
    candidates = [path for path in sample.candidates(part) if path not in taken]
    if part == "sentiment" and candidates and (doubt := doubt_about(sample, candidates[0])):
        advice.notes.append(f"{doubt}.")
        candidates.append(candidates.pop(0))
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
    elif all(map(spells_date, numbers)):
        advice.notes.append(f"{path!r} looks like dates without hyphens; write them as ISO 8601.")


def _advise_on_sentiments(advice: Advice, sample: Sample, path: str, settings: MessageSettings) -> None:
    given = dict(settings.labels or {})
    words = Counter(as_label(value) for value in sample.values(path) if isinstance(value, str) and not is_number(value))
    lacking = [word for word in words if word not in given and word not in NO_VALUE]
    scores = [] if given else sample.numbers(path)
    if 0 < len(lacking) <= _MOST_LABELS and words.total() >= len(scores):
        known = USUAL_LABELS | given
        pairs = [f"{word}={known[word]:g}" if word in known else f"{word}=X" for word in sorted([*given, *lacking])]
        advice.flags["--labels"] = ",".join(pairs)
    if words and not settings.confidence_field and (confidence := _confidence_beside(sample, path)):
        advice.flags["--confidence-field"] = confidence
    low, high = settings.sentiment_range
    if scores and (min(scores) < low or max(scores) > high):
        advice.notes.append(f"{path!r} runs from {min(scores):g} to {max(scores):g}; is it a sentiment?")
        advice.flags["--sentiment-range"] = f"{math.floor(min(low, *scores))},{math.ceil(max(high, *scores))}"


def _confidence_beside(sample: Sample, label: str) -> str | None:
    for path in sample.fields:
        is_sibling = path.rpartition(".")[0] == label.rpartition(".")[0]
        if is_sibling and plain_name(path).endswith(_CONFIDENCE_NAMES):
            numbers = sample.numbers(path)
            if numbers and min(numbers) >= _LEAST_CONFIDENCE and max(numbers) <= 1:
                return path
    return None


def _advise_on_repeats(advice: Advice, sample: Sample, paths: Mapping[str, str], settings: MessageSettings) -> None:
    for path in ("op", "payload.op", "__op", "payload.__op"):
        operations = set(map(spelt, sample.fields.get(path, ())))
        if path not in (settings.only or ()) and operations and operations <= set("crudtm"):
            advice.notes.append("This is a change feed, in which an update would count as another post.")
            advice.flags["--only"] = f"{path}=c,r"
    if settings.id_field:
        return
    for path, values in sample.fields.items():
        # Beside the user, an "id" is hers; beside the time, it is the message's.
        parent, _, name = path.rpartition(".")
        is_id = plain_name(name) in _ID_NAMES and parent == paths["time"].rpartition(".")[0]
        if is_id and path not in paths.values() and (repeats := len(values) - len(set(map(spelt, values)))):
            advice.notes.append(f"{repeats:,} of the sampled records repeat an earlier {path!r}.")
            advice.flags["--id-field"] = path
            return
