"""A namespace's folder: its lock, its list of forgotten users, and writing a table into it."""

import fcntl
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from slant_core.errors import InputError
from slant_core.numerics.atomic import replacing

from ..errors import ServiceError, UnavailableError
from ..store.digests import Digests, listed

_ID_COLUMNS = ("user", "follower", "followee")
_LOCK_SECONDS = 30
_DRAFT_SECONDS = 86400


class Folder:
    """Names that begin with a dot or an underscore are skipped by tools that read a folder of Parquet files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._list = path / "_forgotten"

    def forgotten(self) -> Digests:
        try:
            return frozenset(self._list.read_text().split())
        except (FileNotFoundError, NotADirectoryError):
            return frozenset()

    def forget(self, digests: Digests, files: Iterable[Path]) -> None:
        """Write these files again without those users. They are listed last, so listed means gone."""
        with self.locked():
            if new := digests - (known := self.forgotten()):
                for file in files:
                    if len(kept := _without(table := self.read(file), new)) < len(table):
                        self.write(file, kept)
                self._remove_drafts(older_than=0)
                with replacing(self._list) as draft:
                    draft.write_text("".join(f"{each}\n" for each in sorted(known | new)))

    def read(self, path: Path, columns: list[str] | None = None) -> pa.Table:
        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                return file.read(columns, use_threads=False)
        except FileNotFoundError:
            raise UnavailableError(f"{path} was removed while the archive was read") from None
        except (pa.ArrowInvalid, OSError) as error:
            raise ServiceError(f"{path} is damaged: {error}") from None

    def write(self, path: Path, table: pa.Table, exclusive: bool = False) -> None:
        """Under the lock. The file appears whole, and without any forgotten user."""
        try:
            with replacing(path, exclusive=exclusive) as draft:
                pyarrow.parquet.write_table(_without(table, self.forgotten()), draft, compression="zstd")
        except FileExistsError:
            raise UnavailableError(f"another refit is writing to {self.path}") from None
        except OSError as error:
            raise UnavailableError(f"cannot write to {self.path}: {error}") from None
        self._remove_drafts(older_than=_DRAFT_SECONDS)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Whoever changes the folder holds this. It ends with the process, however that dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / ".lock").open("a")
        except OSError as error:
            raise InputError(f"cannot write to the archive at {self.path}: {error.strerror}") from None
        with lock:
            deadline = time.monotonic() + _LOCK_SECONDS
            while not _try_lock(lock.fileno()):
                if time.monotonic() > deadline:
                    raise UnavailableError(f"another process has been writing to {self.path} for a long time")
                time.sleep(0.02)
            yield

    def _remove_drafts(self, older_than: float) -> None:
        """Those of writers that were killed."""
        for draft in self.path.glob(".*.draft"):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime >= older_than:
                    draft.unlink()


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _without(table: pa.Table, digests: Digests) -> pa.Table:
    for name in _ID_COLUMNS:
        if digests and name in table.column_names and (users := listed(pc.unique(table[name]).to_pylist(), digests)):
            table = table.filter(pc.invert(pc.is_in(table[name], pa.array(users))))
    return table
