"""Accepted messages in Parquet, so that history outlives the topic's retention.

Files are numbered in sequence. Each carries the offsets that the archive had reached with it, and is
linked into place only if its number is free: a crash or a second writer can neither tear nor repeat it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet

from slant_core import InputError, Messages
from slant_core.atomic import replacing

from .errors import ServiceError, UnavailableError
from .files.columns import messages_from_arrow
from .kafka.batches import Batch

FORMAT = 1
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


def batch_table(partition: int, batch: Batch) -> pa.Table:
    partitions = np.full(len(batch.users), partition, np.int32)
    return pa.table([batch.users, batch.times, batch.sentiments, partitions, batch.offsets], schema=_SCHEMA)


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def mark(self) -> Mark | None:
        """The latest, or None if the archive is empty."""
        if not (files := self._files()):
            return None
        try:
            content = pyarrow.parquet.read_schema(files[-1]).metadata[_MARK]
            if (found := msgspec.json.decode(content)["format"]) > FORMAT:
                raise ServiceError(f"{files[-1]} has archive format {found}, newer than {FORMAT}; upgrade")
            return msgspec.json.decode(content, type=Mark)
        except (pa.ArrowInvalid, KeyError, TypeError, msgspec.MsgspecError) as error:
            raise ServiceError(f"{files[-1]} is damaged, or is not an archive file: {error}") from None

    def append(
        self,
        after: Mark | None,
        tables: Sequence[pa.Table],
        topic: str,
        topic_id: str | None,
        offsets: Mapping[int, int],
    ) -> Mark:
        """Add what was read since `after`, up to these offsets."""
        table = pa.concat_tables([_SCHEMA.empty_table(), *tables])
        times = [after.newest if after else None, table["time"].to_numpy().max() if len(table) else None]
        newest = max((float(time) for time in times if time is not None), default=None)
        mark = Mark(FORMAT, after.sequence + 1 if after else 1, topic, topic_id, dict(offsets), newest)
        table = table.replace_schema_metadata({_MARK: msgspec.json.encode(mark)})
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the archive at {self.folder}: {error.strerror}") from None
        try:
            with replacing(self.folder / f"{mark.sequence:012d}.parquet", exclusive=True) as draft:
                pyarrow.parquet.write_table(table, draft, compression="zstd")
        except FileExistsError:
            raise UnavailableError(f"another refit is writing to {self.folder}") from None
        except OSError as error:
            raise UnavailableError(f"cannot write to {self.folder}: {error}") from None
        return mark

    def recent(self, window: float) -> Messages:
        """The messages of the last `window` seconds before the newest one."""
        mark = self.mark()
        if mark is None or mark.newest is None:
            return Messages.of([], [], [])
        wanted = pyarrow.dataset.field("time") >= mark.newest - window
        try:
            table = pyarrow.dataset.dataset(self._files(), _SCHEMA).to_table(_SCHEMA.names[:3], wanted)
        except pa.ArrowInvalid as error:
            raise ServiceError(f"the archive at {self.folder} is damaged: {error}") from None
        return messages_from_arrow(table["user"], table["time"].to_numpy(), table["sentiment"].to_numpy())

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9]" * 12 + ".parquet"))
