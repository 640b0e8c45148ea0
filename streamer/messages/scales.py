"""Scores on a scale of their own, such as 1 to 5 stars."""

from collections.abc import Sequence
from typing import Any

Scale = tuple[float, float]

_USUAL: tuple[Scale, ...] = ((0, 1), (1, 5), (0, 5), (1, 10), (0, 10), (0, 100))
_RARE: tuple[Scale, ...] = ((0, 2), (1, 3), (0, 4), (1, 4), (0.5, 5), (1, 6), (1, 7), (1, 9))
_FEW = 3
_MANY = 30  # so many signed sentiments hardly lack a negative one, nor so many ratings an end of their scale


def from_scale(scores: Any, scale: Scale) -> Any:
    """A number or an array, mapped onto -1 to 1. Rounding takes none beyond that."""
    low, high = scale
    middle = (low + high) / 2
    return (scores - middle) / max(high - middle, middle - low)


def likely_scale(scores: Sequence[float]) -> Scale | None:
    """That of scores which are never negative, and so would all count as praise."""
    if len(scores) < _FEW:
        return None
    least, most = min(scores), max(scores)
    are_many = len(scores) >= _MANY
    if least == most or (most <= 1 and not are_many):
        return None
    if are_many and (least, most) in _RARE:
        return least, most
    return next(((low, high) for low, high in _USUAL if low <= least and (low + high) / 2 <= most <= high), None)


def format_scale(scale: Scale) -> str:
    return ",".join(f"{end:g}" for end in scale)
