"""Scores that pass every rule and may still be no sentiments: confidences, ratings, and counts of votes."""

import shlex
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from ..config.messages import MessageSettings
from .names import plain_name
from .rules import labels_of
from .sample import Sample
from .scales import format_scale, likely_scale

LEAST_CONFIDENCE = 1 / 5  # of the likeliest among five labels
_FAILED = 0.05  # the share of rows on which a classifier may have failed, and left a confidence of 0


class Doubt(NamedTuple):
    reason: str
    flags: dict[str, str]  # those that would settle it

    def __str__(self) -> str:
        return f"{self.reason}. Try: {command_line(self.flags)}"


def command_line(flags: dict[str, str]) -> str:
    """A switch has no value."""
    return " ".join(f"{flag} {shlex.quote(value)}" if value else flag for flag, value in flags.items())


def doubt_about_field(sample: Sample, path: str) -> str | None:
    """Why a field may be no sentiment, where another field could be."""
    if label := label_beside(sample, path):
        return f"{path!r} is high also where {label!r} is not positive, so it may be that label's confidence"
    scores = sample.numbers(path) if plain_name(path.rpartition(".")[2]) == "score" else []
    rivals = [other for other in sample.candidates("sentiment") if other != path] if scores else []
    if any(sample.could_hold("sentiment", other) for other in rivals) and are_counts(scores):
        return f"{path!r} holds whole numbers, and may count votes"
    return None


def doubt_about_scores(path: str, scores: Sequence[float], settings: MessageSettings) -> Doubt | None:
    """Whoever names the scale, or gives a label a negative score, has said where zero is."""
    if settings.scale or min(labels_of(settings).values(), default=0) < 0 or not (scale := likely_scale(scores)):
        return None
    reasons = [f"{path!r} runs from {min(scores):g} to {max(scores):g}, so no message is read as negative"]
    reasons.append(f"If none is, name the whole scale, as in --scale={-scale[1]:g},{scale[1]:g}")
    flags = {"--scale": format_scale(scale)}
    if scale == (0, 1) and min(scores) >= LEAST_CONFIDENCE:
        reasons.append("If it is a classifier's confidence, read the label, and give this as --confidence-field")
    if scale == (0, 1) and min(scores) >= 1 / 2:  # on that scale too, none would be negative
        flags = {"--sentiment-field": "NAME", "--confidence-field": path}
    return Doubt(". ".join(reasons), flags)


def doubt_about_reading(sample: Sample, path: str, scores: Sequence[float], settings: MessageSettings) -> Doubt | None:
    """What to tell whoever reads this field as the sentiment."""
    if label := label_beside(sample, path):
        reason = f"{path!r} is read as the sentiment, but may be the confidence of {label!r}"
        return Doubt(reason, {"--sentiment-field": label} | ({"--confidence-field": path} if max(scores) <= 1 else {}))
    return doubt_about_scores(path, scores, settings)


def are_counts(scores: list[float]) -> bool:
    are_votes = min(scores) == -1 and max(scores) <= 1
    return all(score.is_integer() for score in scores) and not are_votes


def label_beside(sample: Sample, path: str) -> str | None:
    """The field of labels whose confidence this one may be, as a share or in percent."""
    scores = sample.numbers(path)
    whole = 1 if max(scores, default=0) <= 1 else 100
    if not scores or not 0 <= min(scores) <= max(scores) <= whole or sample.holds_labels(path):
        return None
    if sum(score < LEAST_CONFIDENCE * whole for score in scores) > _FAILED * len(scores):
        return None
    for other in sample.candidates("sentiment"):
        if other != path and sample.holds_classes(other):
            pairs = sample.labelled_numbers(other, path)
            shares = [score / whole for label, score in pairs if not sample.is_positive(label)]
            if shares and max(shares) > 1 / 2 and median(shares) >= LEAST_CONFIDENCE:
                return other
    return None
