"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def replacing(path: Path, *, exclusive: bool = False) -> Iterator[Path]:
    """Yield a draft to write, which becomes `path` once it is on disk.

    With `exclusive`, an existing `path` is kept and FileExistsError is raised.
    """
    check_writable(path)
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, which a rename would destroy
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        _sync(draft)
        (os.link if exclusive else os.replace)(draft, path)
        _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
