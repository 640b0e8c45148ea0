"""Some records, seen field by field, and which fields could hold each part of a message."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from slant_core.errors import InputError

from ..parsing.dates import date_of_parts
from ..parsing.values import is_number, looks_serial, parse_number, parse_time, parse_user
from .documents import Document, lookup, unquoted
from .names import names_author, names_no_author, plain_name
from .rules import USUAL_LABELS, as_label, spelt

SAMPLE_SIZE = 1000
# A file's column with one of these names is read without a flag; the earlier name wins.
USUAL_NAMES = {
    "user": ("user", "user_id", "user.id_str", "author", "author_id", "username", "screen_name", "account", "uid"),
    "time": ("time", "timestamp", "created_at", "created_utc", "created", "datetime", "posted_at", "date", "ts"),
    "sentiment": ("sentiment", "sentiment_score", "score", "polarity", "compound", "rating", "vote", "label"),
}
# A name with one of these in it is only ever proposed.
_HINTS: dict[str, Callable[[str], object]] = {
    "user": names_author,
    "time": re.compile("(?<!sen)time|(?<!candi)date|created|posted|published|when", re.IGNORECASE).search,
    "sentiment": re.compile(
        r"sentiment|polarity|compound|vader|tone|mood|label|rating|stars|score|pred(ict|\b)", re.IGNORECASE
    ).search,
}
# As classifiers name their classes, also in German and the Romance languages.
_MODEL_LABEL = re.compile(r"label[_ ]?\d+|\d stars?|(very )?(n[eé]gati|positi)(f|v[aeo]?)")
_MOST_CLASSES = 10
_MANY = 20  # values, from which on their repeats say something
_DEEPEST = 8
_MOST_FIELDS = 500
_EPOCH_FROM = 1e8  # 1973: a smaller number is more likely a count than a time


class Sample:
    def __init__(self, documents: Sequence[Document], labels: Mapping[str, float] | None = None) -> None:
        self.documents = documents
        self._labels = USUAL_LABELS | dict(labels or {})
        fields: dict[str, list[Any]] = defaultdict(list)
        for document in documents:
            for key, content in document.items():
                for path, value in _leaves(key, content, _DEEPEST):
                    if value is not None and (path in fields or len(fields) < _MOST_FIELDS):
                        fields[path].append(value)
        self.fields = {path: values for path, values in fields.items() if not _is_wrapping(path, fields)}

    def values(self, path: str) -> list[Any]:
        """Those that are not null."""
        found = []
        for document in self.documents:
            with suppress(InputError):
                found.append(lookup(document, path))
        return [value for value in found if value is not None]

    def numbers(self, path: str) -> list[float]:
        return [float(value) for value in self.values(path) if _passes(_as_number, value)]

    def scores(self, path: str, labels: Mapping[str, float]) -> list[float]:
        """Its numbers, and the scores of these labels."""
        values = [labels.get(as_label(value), value) for value in self.values(path)]
        return [float(value) for value in values if _passes(_as_number, value)]

    def labelled_numbers(self, labels: str, numbers: str) -> Iterator[tuple[Any, float]]:
        for document in self.documents:
            with suppress(InputError):
                if (label := lookup(document, labels)) is not None:
                    yield label, _as_number(lookup(document, numbers))

    def is_positive(self, label: Any) -> bool:
        return self._labels.get(as_label(label), 0) > 0 or spelt(label) == "1"

    def holds_classes(self, path: str) -> bool:
        """A few words, known as labels or not, or at least two of the numbers -1, 0 and 1."""
        values = self.fields[path]
        distinct = set(map(spelt, values))
        return self.holds_labels(path) or _are_few_words(values) or (len(distinct) > 1 and distinct <= {"-1", "0", "1"})

    def holds_categories(self, path: str) -> bool:
        """Names that each recur often."""
        values = self.fields[path]
        return len(values) >= _MANY and all(map(_is_word, values)) and 1 < len(set(values)) <= len(values) / 5

    def holds_labels(self, path: str) -> bool:
        return _mostly(self._is_label, self.values(path))

    def could_hold(self, part: str, path: str) -> bool:
        return any(self._suits(part, value) for value in self.values(path))

    def candidates(self, part: str) -> list[str]:
        """Best first: fields whose name suggests the part and whose values suit it, then those with telling values."""
        ranks = {path: rank for path in self.fields if (rank := _rank(part, path)) is not None}
        named = [path for path in sorted(ranks, key=ranks.__getitem__) if self._mostly_suits(part, path)]
        if part == "time":
            named.sort(key=lambda path: not self._tells(part, path))  # any number suits, but few are evidently times
        if part == "user" and named:
            return named  # almost any value could be a user
        return named + [path for path in self.fields if path not in named and self._tells(part, path)]

    def _suits(self, part: str, value: Any) -> bool:
        if part == "sentiment":
            return self._is_label(value) or _passes(_as_number, value)
        return _passes(parse_user if part == "user" else _as_time, value)

    def _mostly_suits(self, part: str, path: str) -> bool:
        values = self.fields[path]
        if part == "sentiment" and _are_few_words(values):
            return True  # labels that have no scores yet
        return _mostly(lambda value: self._suits(part, value), values)

    def _tells(self, part: str, path: str) -> bool:
        values = self.fields[path]
        if part == "time":
            return _mostly(_is_evident_time, values)
        if part == "user":
            is_other = names_no_author(path) or self._tells("time", path) or self._tells("sentiment", path)
            return not is_other and _mostly(_is_word, values) and _recur_like_authors(values)
        scores = [float(value) for value in values if _passes(_as_number, value)]
        are_labels = _mostly(
            lambda value: self._is_label(value) or bool(_MODEL_LABEL.fullmatch(as_label(value))), values
        )
        return are_labels or (bool(scores) and -1 <= min(scores) < 0 and max(scores) <= 1)

    def _is_label(self, value: Any) -> bool:
        return as_label(value) in self._labels


def _leaves(path: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Of a list, only the first item is looked at."""
    with suppress(InputError):
        value = unquoted(value, path)
    if depth and isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{path}.{key}", inner, depth - 1)
    elif depth and isinstance(value, list) and value and not date_of_parts(value):
        yield from _leaves(f"{path}.0", value[0], depth - 1)
    else:
        yield path, value


def _is_wrapping(path: str, fields: Mapping[str, Any]) -> bool:
    """Kafka Connect's schema, and what Debezium says about a row other than its new values."""
    if about_change := re.match(r"(payload\.|)(before|source|transaction|ts_[mun]s)\b", path):
        return f"{about_change[1]}op" in fields
    about_schema = re.match(r"(@key\.|)schema\.", path)
    return about_schema is not None and f"{about_schema[0]}type" in fields


def _rank(part: str, path: str) -> int | None:
    usual = [plain_name(name) for name in USUAL_NAMES[part]]
    steps = path.split(".")
    endings = {plain_name("".join(steps[-count:])) for count in (1, 2)}
    if ranks := [usual.index(ending) for ending in endings if ending in usual]:
        return min(ranks)
    return len(usual) + path.startswith("@key") if _HINTS[part](path) else None


def _as_number(value: Any) -> float:
    return parse_number("it", value)


def _as_time(value: Any) -> float:
    with suppress(InputError):
        return parse_time(value, date_order="dmy")
    return parse_time(value, date_order="mdy")


def _is_evident_time(value: Any) -> bool:
    if not _passes(_as_time, value):
        return False
    return not is_number(value) or float(value) >= _EPOCH_FROM or (looks_serial(float(value)) and float(value) % 1 > 0)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and len(value) <= 64 and value.count(" ") <= 2 and not is_number(value)


def _are_few_words(values: Sequence[Any]) -> bool:
    return all(map(_is_word, values)) and len(set(values)) <= _MOST_CLASSES


def _recur_like_authors(values: Sequence[Any]) -> bool:
    """Neither a handful of names, as apps have, nor a new one each time, as posts have."""
    return len(values) < _MANY or _MOST_CLASSES < len(set(map(spelt, values))) < len(values)


def _passes(parse: Callable[[Any], object], value: Any) -> bool:
    with suppress(InputError):
        parse(value)
        return True
    return False


def _mostly(test: Callable[[Any], bool], values: Sequence[Any]) -> bool:
    return bool(values) and 2 * sum(map(test, values)) >= len(values)
