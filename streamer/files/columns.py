"""Whole Arrow columns into arrays. Each raises IrregularError where only the row-by-row reader can judge."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slant_core.data import Messages, Subjects
from slant_core.numerics.arrays import Floats, Ints
from slant_core.numerics.threads import cores

from ..parsing.values import MAX_USER_BYTES, UNITS_PER_SECOND

_MOST_THREADS = 4


class IrregularError(Exception):
    pass


def encode_users(*columns: Any) -> tuple[list[str], list[Ints]]:
    """The sorted distinct ids, and each column as indices into them."""
    if not all(_spells_ids(column.type) for column in columns):
        raise IrregularError
    texts = [_cast(column, pa.large_string()) for column in columns]
    # Looking ids up is most of the work of reading, so threads share every column. Each builds its own table.
    threads = min(cores(), _MOST_THREADS)
    shares = [text[len(text) * n // threads : len(text) * (n + 1) // threads] for text in texts for n in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(lambda share: share.dictionary_encode().combine_chunks(), shares))
    merged = pa.concat_arrays([part.dictionary for part in parts]).dictionary_encode()
    lengths = pc.binary_length(merged.dictionary).to_numpy()
    if ((lengths == 0) | (lengths > MAX_USER_BYTES)).any():
        raise IrregularError
    order = pc.sort_indices(merged.dictionary).to_numpy()
    ranks = np.argsort(order).astype(np.int32)[merged.indices.to_numpy()]
    tables = np.split(ranks, np.cumsum([len(part.dictionary) for part in parts[:-1]], dtype=int))
    codes = [table[part.indices.to_numpy()] for table, part in zip(tables, parts, strict=True)]
    return merged.dictionary.take(order).to_pylist(), np.split(np.concatenate(codes, dtype=np.int64), len(columns))


def _spells_ids(kind: Any) -> bool:
    """Whether its values, cast to text, are the ids that the row-by-row reader would give."""
    if pa.types.is_decimal(kind):
        return bool(kind.scale == 0)
    is_clock = pa.types.is_temporal(kind) and not pa.types.is_date(kind)
    return not (is_clock or pa.types.is_floating(kind) or pa.types.is_boolean(kind))


def numbers(column: Any) -> Floats:
    if pa.types.is_boolean(column.type) or pa.types.is_temporal(column.type):
        raise IrregularError
    values: Floats = _cast(column, pa.float64(), safe=False).to_numpy()
    if not np.isfinite(values).all():
        raise IrregularError
    return values


def moments(column: Any) -> Floats:
    """Timestamps, or ISO 8601 text, as Unix seconds."""
    if not pa.types.is_timestamp(column.type):
        if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
            raise IrregularError
        try:
            column = _cast(column, pa.timestamp("us", "UTC"))
        except IrregularError:
            column = _cast(column, pa.timestamp("us"))
    ticks: Ints = _cast(column, pa.int64()).to_numpy()
    return ticks / UNITS_PER_SECOND[column.type.unit]


def messages_from_arrow(user: Any, time: Floats, sentiment: Floats, subjects: Subjects | None = None) -> Messages:
    users, (author,) = encode_users(user)
    return Messages.from_codes(users, author, time, sentiment, subjects)


def flattened(table: Any) -> Any:
    """With a column a.b for each field b of a struct a."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _cast(column: Any, kind: Any, safe: bool = True) -> Any:
    if column.null_count:
        raise IrregularError
    try:
        return column.cast(kind, safe=safe)
    except pa.ArrowException:
        raise IrregularError from None
