"""Accepted messages in Parquet, so that history outlives the topic's retention.

Files are numbered in sequence. Each carries the offsets that the archive had reached with it, and is
linked into place only if its number is free: a crash or a second writer can neither tear nor repeat it.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from slant_core import InputError, Messages
from slant_core.atomic import replacing

from .errors import ServiceError, UnavailableError
from .files.columns import messages_from_arrow
from .kafka.batches import Batch

FORMAT = 1
_DRAFT_SECONDS = 86400
_MARK = b"slant"
_SCHEMA = pa.schema(
    {
        "user": pa.string(),
        "time": pa.float64(),
        "sentiment": pa.float64(),
        "partition": pa.int32(),
        "offset": pa.int64(),
    }
)


class Mark(msgspec.Struct, frozen=True):
    """Where the archive stood after one of its files."""

    format: int
    sequence: int
    topic: str
    topic_id: str | None
    offsets: dict[int, int]  # the next to read, by partition
    newest: float | None
    missed: int  # offsets that Kafka had deleted before they could be read


def batch_table(partition: int, batch: Batch) -> pa.Table:
    partitions = np.full(len(batch.users), partition, np.int32)
    return pa.table([batch.users, batch.times, batch.sentiments, partitions, batch.offsets], schema=_SCHEMA)


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def mark(self) -> Mark | None:
        """The latest, or None if the archive is empty."""
        return _read_mark(files[-1]) if (files := self._files()) else None

    def append(
        self,
        after: Mark | None,
        tables: Sequence[pa.Table],
        topic: str,
        topic_id: str | None,
        offsets: Mapping[int, int],
        missed: int = 0,
    ) -> Mark:
        """Add what was read since `after`, up to these offsets."""
        table = pa.concat_tables([_SCHEMA.empty_table(), *tables])
        times = [after.newest if after else None, table["time"].to_numpy().max() if len(table) else None]
        newest = max((float(each) for each in times if each is not None), default=None)
        sequence, missed = (after.sequence + 1, after.missed + missed) if after else (1, missed)
        mark = Mark(FORMAT, sequence, topic, topic_id, dict(offsets), newest, missed)
        table = table.replace_schema_metadata({_MARK: msgspec.json.encode(mark)})
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the archive at {self.folder}: {error.strerror}") from None
        try:
            with replacing(self._path(sequence), exclusive=True) as draft:
                pyarrow.parquet.write_table(table, draft, compression="zstd")
        except FileExistsError:
            raise UnavailableError(f"another refit is writing to {self.folder}") from None
        except OSError as error:
            raise UnavailableError(f"cannot write to {self.folder}: {error}") from None
        self._remove_old_drafts()
        return mark

    def batches(self, through: Mark | None) -> Iterator[tuple[float, pa.RecordBatch]]:
        """Every message up to a mark, each batch with the share of the files that is done."""
        files = through.sequence if through else 0
        for sequence in range(1, files + 1):
            try:
                with pyarrow.parquet.ParquetFile(self._path(sequence)) as file:
                    yield from (((sequence - 1) / files, batch) for batch in file.iter_batches())
            except (pa.ArrowInvalid, OSError) as error:
                raise ServiceError(f"{self._path(sequence)} is missing or damaged: {error}") from None

    def recent(self, window: float) -> Messages:
        """The messages of the last `window` seconds before the newest one."""
        mark = self.mark()
        if mark is None or mark.newest is None:
            return Messages.of([], [], [])
        since, tables = mark.newest - window, []
        # A mark's `newest` never falls, so the cost follows the window and not the age of the archive.
        for path in reversed(self._files()):
            if (newest := _read_mark(path).newest) is None or newest < since:
                break
            try:
                with pyarrow.parquet.ParquetFile(path) as file:
                    table = file.read(_SCHEMA.names[:3], use_threads=False)
            except (pa.ArrowInvalid, OSError) as error:
                raise ServiceError(f"{path} is damaged: {error}") from None
            tables.append(table.filter(pyarrow.compute.greater_equal(table["time"], since)))
        table = pa.concat_tables(tables)
        return messages_from_arrow(table["user"], table["time"].to_numpy(), table["sentiment"].to_numpy())

    def _remove_old_drafts(self) -> None:
        """Those of writers that were killed."""
        for draft in self.folder.glob(".*.draft"):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _DRAFT_SECONDS:
                    draft.unlink()

    def _path(self, sequence: int) -> Path:
        return self.folder / f"{sequence:012d}.parquet"

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9]" * 12 + ".parquet"))


def _read_mark(path: Path) -> Mark:
    try:
        content = pyarrow.parquet.read_schema(path).metadata[_MARK]
        if (found := msgspec.json.decode(content)["format"]) > FORMAT:
            raise ServiceError(f"{path} has archive format {found}, newer than {FORMAT}; upgrade")
        return msgspec.json.decode(content, type=Mark)
    except (pa.ArrowInvalid, KeyError, TypeError, msgspec.MsgspecError) as error:
        raise ServiceError(f"{path} is damaged, or is not an archive file: {error}") from None
