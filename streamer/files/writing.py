"""Writing a table whole or not at all, in the format that its name asks for."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from slant_core.numerics.atomic import replacing

from .formulas import escape

SUFFIXES = (".parquet", ".csv", ".tsv", ".jsonl", ".ndjson")
_ROWS_AT_ONCE = 100_000


def format_of(path: Path) -> str:
    """Its suffix, but for a further .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def write_table(columns: Mapping[str, Any], path: Path) -> None:
    """Parquet, JSON Lines or TSV by the suffix, else CSV; gzipped after a further .gz."""
    table = pa.table(dict(columns))
    write_tables(table.schema, [table], path)


def write_tables(schema: Any, tables: Iterable[Any], path: Path) -> None:
    """The same for a table that comes in parts."""
    suffix = format_of(path)
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        pa.output_stream(file, compression="gzip" if path.suffix.lower() == ".gz" else None) as stream,
    ):
        if suffix == ".parquet":
            _write_parquet(schema, tables, stream)
        elif suffix in (".jsonl", ".ndjson"):
            _write_json_lines(schema, tables, stream)
        else:
            _write_delimited(schema, tables, stream, "\t" if suffix == ".tsv" else ",")


def _write_parquet(schema: Any, tables: Iterable[Any], stream: Any) -> None:
    repeating = [column.name for column in schema if not pa.types.is_floating(column.type)]
    with pyarrow.parquet.ParquetWriter(stream, schema, use_dictionary=repeating) as writer:
        for table in tables:
            writer.write_table(table)


def _write_json_lines(schema: Any, tables: Iterable[Any], stream: Any) -> None:
    """Structs are made several times as fast as dictionaries."""
    names = {f"column{number}": name for number, name in enumerate(schema.names)}
    row = msgspec.defstruct("Row", list(names), rename=names, gc=False)
    for table in tables:
        for batch in table.to_batches(_ROWS_AT_ONCE):
            stream.write(msgspec.json.Encoder().encode_lines(map(row, *map(_values, batch.columns))))


def _values(column: Any) -> Any:
    is_plain = not column.null_count and (pa.types.is_floating(column.type) or pa.types.is_string(column.type))
    return column.to_numpy(zero_copy_only=False).tolist() if is_plain else column.to_pylist()


def _write_delimited(schema: Any, tables: Iterable[Any], stream: Any, delimiter: str) -> None:
    stream.write(f"{delimiter.join(schema.names)}\n".encode())
    for table in tables:
        columns = [escape(column) if pa.types.is_string(column.type) else column for column in table.columns]
        quoting = "needed" if any(map(_needs_quotes, columns)) else "none"
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style=quoting)
        pyarrow.csv.write_csv(pa.table(columns, schema.names), stream, options)


def _needs_quotes(column: Any) -> bool:
    """Arrow quotes all text or none, and plain files are kinder to other tools."""
    if not pa.types.is_string(column.type):
        return False
    return bool(pyarrow.compute.any(pyarrow.compute.match_substring_regex(column, '[",\t\r\n]')).as_py())
