"""The limits on a Parquet file. A few bytes of one can stand for any number of rows, or repeat any text."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from slant_core.errors import InputError

from ..messages.documents import MAX_DEPTH
from .limits import MAX_COLUMNS, too_deep, too_many_columns

MAX_RATIO = 1000  # higher than for gzip, since a column that is empty or constant takes no room
ANY_RATIO_BYTES = 2**27
_VALUE_BYTES = 8


def check_size(path: Path, source: pa.BufferReader) -> None:
    try:
        metadata = pyarrow.parquet.read_metadata(source)
    except (OSError, pa.ArrowException) as error:
        if "too deeply nested" in str(error):  # newer releases of Arrow have this limit themselves
            raise too_deep(path) from None
        raise
    if metadata.num_columns > MAX_COLUMNS:
        raise too_many_columns(path)
    columns = [metadata.schema.column(place) for place in range(metadata.num_columns)]
    if any(column.max_definition_level > MAX_DEPTH for column in columns):
        raise too_deep(path)
    most = max(MAX_RATIO * source.size(), ANY_RATIO_BYTES)
    size = 0
    texts = []
    for group in range(metadata.num_row_groups):
        rows = metadata.row_group(group)
        for place, column in enumerate(columns):
            chunk = rows.column(place)
            values = max(chunk.num_values, rows.num_rows, 0)
            size += max(chunk.total_uncompressed_size, values * max(column.length, _VALUE_BYTES))
            if chunk.physical_type == "BYTE_ARRAY" and any("DICTIONARY" in name for name in chunk.encodings):
                texts.append((group, place, values * chunk.total_uncompressed_size))
    # Only the dictionaries tell how long the repeated texts are. They are read if the worst case is too much.
    if size <= most < size + sum(worst for *_, worst in texts):
        places = list({place for _, place, _ in texts})
        file = pyarrow.parquet.ParquetFile(source, metadata=metadata, read_dictionary=places)
        for group, place, _ in texts:
            size += sum(map(_text_bytes, file.reader.read_row_group(group, [place]).column(0).chunks))
    if size > most:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_RATIO:,} times its size; save it as CSV")


def _text_bytes(array: Any) -> int:
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    if pa.types.is_nested(array.type):
        return _text_bytes(array.values)
    if pa.types.is_dictionary(array.type):
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    return int(array.nbytes)
