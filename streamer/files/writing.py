"""Writing a table whole or not at all, in the format that its name asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from slant_core.numerics.atomic import replacing

from .formulas import escape


def write_table(columns: Mapping[str, Any], path: Path) -> None:
    """Parquet, JSON Lines or TSV by the suffix, else CSV; gzipped after a further .gz."""
    table = pa.table(dict(columns))
    zipped = path.suffix == ".gz"
    suffix = Path(path.stem).suffix if zipped else path.suffix
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        pa.output_stream(file, compression="gzip" if zipped else None) as stream,
    ):
        if suffix == ".parquet":
            pyarrow.parquet.write_table(table, stream)
        elif suffix in (".jsonl", ".ndjson"):
            for batch in table.to_batches(100_000):
                stream.write(msgspec.json.Encoder().encode_lines(batch.to_pylist()))
        else:
            delimiter = "\t" if suffix == ".tsv" else ","
            stream.write(f"{delimiter.join(columns)}\n".encode())
            table = pa.table([escape(c) if pa.types.is_string(c.type) else c for c in table.columns], list(columns))
            quoting = "needed" if any(map(_needs_quotes, table.columns)) else "none"
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style=quoting)
            pyarrow.csv.write_csv(table, stream, options)


def _needs_quotes(column: Any) -> bool:
    """Arrow quotes all text or none, and plain files are kinder to other tools."""
    if not pa.types.is_string(column.type):
        return False
    return bool(pyarrow.compute.any(pyarrow.compute.match_substring_regex(column, '[",\t\r\n]')).as_py())
