"""Subjects as files hold them: an Arrow column of text or of lists, or a cell."""

import ast
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slant_core.data import Messages, Subjects
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import Ints, positions

from ..config.messages import MessageSettings
from ..messages.spellings import Spellings
from ..messages.subjects import MAX_SUBJECTS
from ..parsing.folding import fold_subject
from .columns import IrregularError, encode_users

Reading = TypeVar("Reading", bound=MessageSettings)

FOLDED = "folded_subjects"  # in the `info` of a model that was fitted on such

_LONGEST_LITERAL = 20_000


def subjects_from_arrow(column: Any) -> Subjects:
    """Raises IrregularError where only the row-by-row reader can judge."""
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        counts = pc.list_value_length(column).fill_null(0).to_numpy()
        values = pc.list_flatten(column)
    elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        if pc.any(pc.starts_with(column, "[")).as_py():
            raise IrregularError
        given = pc.not_equal(column, "").fill_null(False)
        counts = given.to_numpy().astype(np.int64)
        values = column.filter(given)
    else:
        counts = np.ones(len(column), np.int64)
        values = column
    if counts.max(initial=0) > MAX_SUBJECTS:
        raise IrregularError
    if not len(values):
        return Subjects([], np.zeros(len(column) + 1, np.int64), np.empty(0, np.int64))
    names, (codes,) = encode_users(values)
    return _without_repeats(names, counts, codes)


def folded(subjects: Subjects) -> Subjects:
    """With one subject for all spellings that --fold-subjects joins."""
    spellings = list(map(fold_subject, subjects.names))
    names = sorted(set(spellings))
    return _without_repeats(names, np.diff(subjects.starts), positions(spellings, names)[subjects.codes])


def folded_lists(column: Any) -> Any:
    """The same for an Arrow array of lists. A null stays one."""
    subjects = folded(subjects_from_arrow(pa.chunked_array([column])))
    names = pa.array(subjects.names, pa.string()).take(subjects.codes)
    return pa.ListArray.from_arrays(subjects.starts, names, mask=pa.array(np.asarray(column.is_null())))


def folding_like(model: Model | None, settings: Reading) -> Reading:
    """A model that was fitted on folded subjects knows them by no other spelling."""
    if model and model.info.get(FOLDED) and settings.subject_field:
        return replace(settings, fold_subjects=True)
    return settings


def spelling_warning(messages: Messages) -> str | None:
    return None if messages.subjects is None else Spellings().warning(messages.subjects.names)


def from_python_list(cell: Any) -> Any:
    """The list in a cell such as ['a', 'b'], as a data frame exports one; all else as it is."""
    if isinstance(cell, str) and cell.startswith("['") and len(cell) <= _LONGEST_LITERAL:
        with suppress(SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
            return ast.literal_eval(cell.replace("' '", "', '"))  # NumPy writes no commas
    return cell


def _without_repeats(names: list[str], counts: Ints, codes: Ints) -> Subjects:
    # Sorting by message and subject brings a message's repeats together.
    entries = np.sort(np.repeat(np.arange(len(counts)), counts) * len(names) + codes)
    message, codes = np.divmod(entries[np.diff(entries, prepend=-1) > 0], len(names))
    return Subjects(names, np.searchsorted(message, np.arange(len(counts) + 1)), codes)
