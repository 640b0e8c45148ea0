"""What a message is about: nothing, one subject, or a list of them."""

import math
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress

from slant_core.errors import InputError

from ..parsing.values import parse_subject
from .documents import decode_json
from .names import names_subject

MAX_SUBJECTS = 64  # of one message
STANDARD_FIELD = "subject"


def parse_subjects(value: object) -> Sequence[str]:
    """The distinct ones, sorted. Text that holds a JSON list stands for that list."""
    subjects = sorted({parse_subject(item) for item in _items(value) if not _is_blank(item)})
    if len(subjects) > MAX_SUBJECTS:
        raise InputError(f"the message has {len(subjects):,} subjects, and may have at most {MAX_SUBJECTS}")
    return subjects


def may_hold_list(text: str) -> bool:
    return text.startswith("[")


def standard_form(subjects: list[str]) -> str | list[str]:
    """The shortest value that is read as these subjects."""
    return subjects[0] if len(subjects) == 1 and not may_hold_list(subjects[0]) else subjects


def subject_hint(fields: Iterable[str], taken: Iterable[str]) -> str | None:
    """A word on the first field whose name suggests subjects, unless it is read as something else."""
    used = set(taken)
    return next((subject_offer(path) for path in fields if path not in used and names_subject(path)), None)


def subject_offer(path: str) -> str:
    return f"{path!r} may hold subjects; with --subject-field {shlex.quote(path)} each gets its own forecasts"


def _items(value: object) -> Sequence[object]:
    if isinstance(value, str) and may_hold_list(value):
        with suppress(InputError):  # then it is a name, as the film [REC] has
            return list(decode_json(value.encode(errors="surrogatepass")))
    return value if isinstance(value, list | tuple) else [value]


def _is_blank(item: object) -> bool:
    return item is None or item == "" or (isinstance(item, float) and math.isnan(item))
