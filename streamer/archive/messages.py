"""Accepted messages in Parquet.

Files are numbered in sequence. Each carries the offsets that the archive had reached with it, and is
linked into place only if its number is free: a crash or a second writer can neither tear nor repeat it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from slant_core.numerics.atomic import replacing

from ..errors import ServiceError, UnavailableError
from ..kafka.batches import Batch
from ..store.digests import Digests
from ..store.state.ledger import Ledger
from ..store.state.partitions import LastRecord
from ..store.state.seen_ids import SeenIds
from .folder import Folder

FORMAT = 2  # the newest that can be read; an archive has it from its first file with subjects on
SUBJECTS = "subjects"  # a column of lists; a message that was archived without them has null
MARK = b"slant"
_SCHEMA = pa.schema(
    {
        "user": pa.string(),
        "time": pa.float64(),
        "sentiment": pa.float64(),
        "partition": pa.int32(),
        "offset": pa.int64(),
    }
)
_SUBJECTS_FIELD = pa.field(SUBJECTS, pa.list_(pa.string()))


class _MarkFormat(msgspec.Struct, frozen=True):
    """All that is known of a newer release's mark."""

    format: int


class Mark(_MarkFormat, frozen=True):
    """Where the archive stood after one of its files."""

    sequence: Annotated[int, msgspec.Meta(ge=1, lt=10**12)]
    topic: str
    topic_id: str | None
    offsets: dict[int, Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]]  # the next to read, by partition
    newest: float | None
    missed: int  # offsets that Kafka had deleted before they could be read
    ledgers: dict[int, Ledger] = {}
    last: dict[int, LastRecord] = {}
    has_ids: bool = False  # a file of ids goes with it

    def masked(self, forgotten: Digests) -> "Mark":
        ledgers = {number: ledger.masked(forgotten) for number, ledger in self.ledgers.items()}
        return msgspec.structs.replace(self, ledgers=ledgers)


class Trail(NamedTuple):
    """What the next reader needs of each partition to go on as this one would."""

    ledgers: dict[int, Ledger]
    last: dict[int, LastRecord]
    seen: dict[int, SeenIds]


def batch_table(partition: int, batch: Batch) -> pa.Table:
    partitions = np.full(len(batch.users), partition, np.int32)
    table = pa.table([batch.users, batch.times, batch.sentiments, partitions, batch.offsets], schema=_SCHEMA)
    return table if batch.subjects is None else with_subjects(table, batch.subjects)


def with_subjects(table: pa.Table, subjects: Sequence[Sequence[str] | None] | None = None) -> pa.Table:
    """With these in the column of subjects; by default, with those that it has, or else with nulls."""
    if subjects is not None:
        return table.select(_SCHEMA.names).append_column(_SUBJECTS_FIELD, pa.array(subjects, _SUBJECTS_FIELD.type))
    if SUBJECTS in table.column_names:
        return table
    return table.append_column(_SUBJECTS_FIELD, pa.nulls(len(table), _SUBJECTS_FIELD.type))


class Archive:
    def __init__(self, path: Path) -> None:
        self.folder = Folder(path)
        self._pruned = path / "_pruned"
        self._since = path / "_since"

    def files(self) -> list[Path]:
        return sorted(self.folder.path.glob("[0-9]" * 12 + ".parquet"))

    def pruned(self) -> int:
        """How many of the first files were deleted on purpose."""
        try:
            return int(self._pruned.read_text()) if self._pruned.exists() else 0
        except ValueError:
            raise ServiceError(f"{self._pruned} is damaged: it should hold a number of files") from None

    def since(self) -> float:
        """Messages before this time do not count, though the files may hold them. Without one, -inf."""
        try:
            return float(self._since.read_text())
        except (FileNotFoundError, NotADirectoryError):
            return -math.inf
        except ValueError:
            raise ServiceError(f"{self._since} is damaged: it should hold a Unix time") from None

    def start_at(self, since: float) -> None:
        """For good: the time never moves back."""
        with self.folder.locked(), replacing(self._since) as draft:
            draft.write_text(f"{max(since, self.since())!r}\n")

    def mark(self) -> Mark | None:
        """The latest, or None if the archive is empty."""
        return read_mark(files[-1]) if (files := self.files()) else None

    def append(
        self,
        after: Mark | None,
        tables: Sequence[pa.Table],
        topic: str,
        topic_id: str | None,
        offsets: Mapping[int, int],
        missed: int = 0,
        trail: Trail | None = None,
    ) -> Mark:
        """Add what was read since `after`, up to these offsets."""
        table = pa.concat_tables([_SCHEMA.empty_table(), *tables], promote_options="default")
        version = FORMAT if SUBJECTS in table.column_names else after.format if after else 1
        table = with_subjects(table) if version > 1 else table
        times = [after.newest if after else None, table["time"].to_numpy().max() if len(table) else None]
        newest = max((float(each) for each in times if each is not None), default=None)
        sequence = after.sequence + 1 if after else 1
        missed += after.missed if after else 0
        trail = trail or Trail({}, {}, {})
        ids = {number: digests for number, seen in trail.seen.items() if (digests := bytes(seen))}
        mark = Mark(
            version, sequence, topic, topic_id, dict(offsets), newest, missed, trail.ledgers, trail.last, bool(ids)
        )
        with self.folder.locked():
            mark = mark.masked(self.folder.forgotten())
            if sequence <= self.pruned() or self._path(sequence).exists():
                raise UnavailableError(f"another refit is writing to {self.folder.path}")
            if ids:
                digests = pa.array(ids.values(), pa.large_binary())
                self.folder.write(self._ids_path(sequence), pa.table({"partition": list(ids), "digests": digests}))
            self.folder.write(self._path(sequence), _marked(table, mark), exclusive=True)
            for outdated in set(self.folder.path.glob("_ids-*")) - {self._ids_path(sequence)}:
                outdated.unlink()
        return mark

    def set_subjects(self, path: Path, found: Mapping[tuple[int, int], Sequence[str]]) -> None:
        """Write a file again, with these subjects for the messages at these partitions and offsets."""
        with self.folder.locked():
            table = with_subjects(self.folder.read(path))
            places = zip(table["partition"].to_pylist(), table["offset"].to_pylist(), strict=True)
            table = with_subjects(table, list(map(found.get, places, table[SUBJECTS].to_pylist())))
            mark = msgspec.structs.replace(read_mark(path), format=FORMAT)
            self.folder.write(path, _marked(table, mark))

    def mask_ledgers(self) -> None:
        """Write again each file whose ledgers name a forgotten user."""
        if not (forgotten := self.folder.forgotten()):
            return
        with self.folder.locked():
            for path in self.files():
                if (masked := (mark := read_mark(path)).masked(forgotten)) != mark:
                    self.folder.write(path, _marked(self.folder.read(path), masked))

    def seen_ids(self, mark: Mark | None) -> dict[int, SeenIds]:
        """The memory of ids as it was at the latest mark."""
        if mark is None or not mark.has_ids:
            return {}
        path = self._ids_path(mark.sequence)
        if not path.exists() and self.mark() == mark:
            raise ServiceError(f"{path} is missing, so repeats cannot be told; restore it with the archive")
        return {row["partition"]: SeenIds(row["digests"]) for row in self.folder.read(path).to_pylist()}

    def batches(self, through: Mark | None) -> Iterator[tuple[float, pa.RecordBatch]]:
        """Every row up to a mark, also those before `since`, each batch with the share of the files that is done."""
        files = through.sequence if through else 0
        for sequence in range(self.pruned() + 1, files + 1):
            try:
                with pyarrow.parquet.ParquetFile(self._path(sequence)) as file:
                    yield from (((sequence - 1) / files, batch) for batch in file.iter_batches())
            except (pa.ArrowInvalid, OSError) as error:
                raise ServiceError(f"{self._path(sequence)} is missing or damaged: {error}") from None

    def prune(self, keep: float) -> None:
        """Delete the files whose messages are all more than `keep` seconds before the newest one."""
        mark = self.mark()
        if mark is None or mark.newest is None:
            return
        since = mark.newest - keep
        if old := list(takewhile(lambda path: _older(read_mark(path), since), self.files()[:-1])):
            with self.folder.locked():
                with replacing(self._pruned) as draft:
                    draft.write_text(f"{max(int(old[-1].stem), self.pruned())}\n")
                for path in old:
                    path.unlink(missing_ok=True)

    def _ids_path(self, sequence: int) -> Path:
        return self.folder.path / f"_ids-{sequence:012d}"

    def _path(self, sequence: int) -> Path:
        return self.folder.path / f"{sequence:012d}.parquet"


def _marked(table: pa.Table, mark: Mark) -> pa.Table:
    return table.replace_schema_metadata({MARK: msgspec.json.encode(mark)})


def _older(mark: Mark, time: float) -> bool:
    return (-math.inf if mark.newest is None else mark.newest) < time


def read_mark(path: Path) -> Mark:
    try:
        return decode_mark(pyarrow.parquet.read_schema(path).metadata[MARK], path)
    except FileNotFoundError:
        raise UnavailableError(f"{path} was removed while the archive was read") from None
    except (pa.ArrowInvalid, KeyError, TypeError) as error:
        raise ServiceError(f"{path} is damaged, or is not an archive file: {error}") from None


def decode_mark(content: bytes, path: Path) -> Mark:
    try:
        if (found := msgspec.json.decode(content, type=_MarkFormat).format) > FORMAT:
            raise ServiceError(f"{path} has archive format {found}, newer than {FORMAT}; upgrade")
        mark = msgspec.json.decode(content, type=Mark)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise ServiceError(f"{path} is damaged, or is not an archive file: {error}") from None
    if not all(ledger.is_sound() for ledger in mark.ledgers.values()):
        raise ServiceError(f"{path} is damaged: it holds a ledger that cannot be right")
    return mark
