"""The model file: an uncompressed NumPy archive with a JSON header, and no pickle."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.atomic import replacing
from .parameters import Model
from .stored_adaptive import per_user_names, read_adaptive

FORMAT = 2
_SCALARS = ("opinion_half_life", "rate_half_life", "sentiment", "info")
_VECTORS = ("alpha", "mu", "sigma")
_MATRICES = ("A", "B")
_MATRIX_PARTS = ("data", "indices", "indptr")


class NewerFormatError(InputError):
    """The file is sound, but this release cannot read it."""


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to the file at `path`, whole or not at all.

    Raises:
        InputError: The path is a folder, or its folder is missing.
        OSError: The file cannot be written.
    """
    with replacing(Path(path)) as draft:
        draft.write_bytes(model_to_bytes(model))


def load_model(path: str | os.PathLike[str]) -> Model:
    """The model that `save_model` wrote to `path`.

    Raises:
        InputError: The file is damaged, is no model, or has a newer format.
        OSError: It cannot be read.
    """
    return read_model(io.BytesIO(Path(path).read_bytes()), str(path))


def format_of(shared: dict[str, Any] | None) -> int:
    """The oldest format that can hold a model with this adaptive part, so that older releases read what they can."""
    return 2 if shared and "responsive" in shared else 1


def check_format(found: int) -> None:
    if found > FORMAT:
        raise NewerFormatError(f"model format {found} is newer than format {FORMAT}; upgrade to read it")


def model_to_bytes(model: Model) -> bytes:
    arrays = {name: getattr(model, name) for name in _VECTORS}
    for name in _MATRICES:
        arrays |= {f"{name}.{part}": getattr(getattr(model, name), part) for part in _MATRIX_PARTS}
    shared = None
    if adaptive := model.adaptive:
        shared = adaptive.shared()
        arrays |= adaptive.per_user()
        arrays |= {"graph.indices": adaptive.graph.indices, "graph.indptr": adaptive.graph.indptr}
    header = {"format": format_of(shared), "adaptive": shared} | {name: getattr(model, name) for name in _SCALARS}
    arrays |= {"header": _json_array(header), "users": _json_array(model.users)}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def read_model(content: io.BytesIO, source: str) -> Model:
    """It closes `content` early, which frees a copy of a model that can take gigabytes."""
    content.seek(0)
    if content.read(2) != b"PK":
        raise InputError(f"{source} is not a SLANT model file")
    content.seek(0)
    try:
        with content, np.load(content, allow_pickle=False) as archive:
            arrays = dict(archive)
        return _read(arrays)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged, or is not a SLANT model file: {error}") from None


def _read(arrays: Any) -> Model:
    header = json.loads(arrays["header"].tobytes())
    check_format(header["format"])
    users = json.loads(arrays["users"].tobytes())
    fields = {name: header[name] for name in _SCALARS} | {name: arrays[name] for name in _VECTORS}
    for name in _MATRICES:
        parts = tuple(arrays[f"{name}.{part}"] for part in _MATRIX_PARTS)
        fields[name] = sparse.csr_array(parts, shape=(len(users), len(users)))
    if header["adaptive"]:
        edges = arrays.pop("graph.indices"), arrays["graph.indptr"]
        graph = sparse.csr_array((np.ones(len(edges[0]), bool), *edges), shape=fields["A"].shape)
        per_user = {name: arrays[name] for name in per_user_names(header["adaptive"])}
        fields["adaptive"] = read_adaptive(header["adaptive"], graph, per_user)
    return Model(users=users, **fields)


def _json_array(value: object) -> Any:
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)
