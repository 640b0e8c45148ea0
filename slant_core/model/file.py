"""The model file: an uncompressed NumPy archive with a JSON header, and no pickle."""

import io
import json
import os
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scipy import sparse

from ..errors import InputError
from ..numerics.arguments import checked
from ..numerics.atomic import replacing
from .bundle import Arrays, bundled, json_array, unbundled
from .parameters import Model, with_matrices
from .stored_adaptive import per_user_names, read_adaptive
from .stored_edges import MANY_EDGES, Matrices, packed, plain, read_matrices
from .stored_users import all_users, user_arrays

FORMAT = 4  # the newest that can be read
VECTORS = ("alpha", "mu", "sigma")
_PACKED_FORMAT = 3
_SCALARS = ("opinion_half_life", "rate_half_life", "sentiment", "info")
# What ZIP, NumPy and JSON raise of bad bytes. A lack of memory, or a failure to fetch them, is not damage.
_DAMAGE = (ArithmeticError, AttributeError, EOFError, LookupError, RecursionError, SyntaxError, TypeError, ValueError)
_FORMAT_ERRORS = (NotImplementedError, struct.error, tokenize.TokenError, zipfile.BadZipFile, zlib.error)


class NewerFormatError(InputError):
    """The file is sound, but this release cannot read it."""


@checked
def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to the file at `path`, whole or not at all.

    Raises:
        InputError: The path is a folder, or its folder is missing.
        OSError: The file cannot be written.
    """
    with replacing(Path(path)) as draft:
        draft.write_bytes(model_to_bytes(model))


@checked
def load_model(path: str | os.PathLike[str]) -> Model:
    """The model that `save_model` wrote to `path`.

    Raises:
        InputError: The file is damaged, is no model, or has a newer format.
        OSError: It cannot be read.
    """
    return read_model(io.BytesIO(Path(path).read_bytes()), str(path))


def format_of(shared: dict[str, Any] | None) -> int:
    """The oldest format that can hold a model with this adaptive part, so that older releases read what they can."""
    if not (shared and "responsive" in shared):
        return 1
    return FORMAT if "tuning" in shared else 2


def check_format(found: int) -> None:
    if found > FORMAT:
        raise NewerFormatError(f"model format {found} is newer than format {FORMAT}; upgrade to read it")


def model_to_bytes(model: Model) -> bytes:
    adaptive = model.adaptive
    shared = adaptive.shared() if adaptive else None
    header = {"format": format_of(shared), "adaptive": shared} | {name: getattr(model, name) for name in _SCALARS}
    arrays = user_arrays(model.users) | {name: getattr(model, name) for name in VECTORS}
    matrices = {"A": model.A, "B": model.B}
    if adaptive:
        arrays |= adaptive.per_user()
        matrices["graph"] = adaptive.graph
    # What format 1 can hold is never packed: its readers could not open it.
    if format_of(shared) > 1 and matrices["graph"].nnz >= MANY_EDGES:
        header["format"] = max(format_of(shared), _PACKED_FORMAT)
        arrays |= packed(matrices)
    else:
        arrays |= plain(matrices)
    if shared and "subjects" in shared:  # what was learnt of them can be large, and bears on no user's own values
        brief = {name: part for name, part in shared.items() if name != "subjects"}
        arrays["header.brief"] = json_array(header | {"adaptive": brief})
    return bundled(arrays | {"header": json_array(header)})


def read_model(content: io.BytesIO, source: str) -> Model:
    """It closes `content` early, which frees a copy of a model that can take gigabytes."""
    with reading(source):
        with content:
            header = json.loads(unbundled(content, "header")["header"].tobytes())
            check_format(header["format"])
            arrays = unbundled(content)
        users = all_users(arrays)
        return assembled(header, users, arrays, read_matrices(arrays, len(users)))


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Whatever is wrong with a file becomes an InputError that names it."""
    try:
        yield
    except NewerFormatError as error:
        raise NewerFormatError(f"{source}: {error}") from None
    except _DAMAGE + _FORMAT_ERRORS as error:
        raise damaged(source, f"a part is missing ({error})" if isinstance(error, KeyError) else str(error)) from None


def damaged(source: str, cause: str) -> InputError:
    return InputError(
        f"{source} is damaged, or is not a SLANT model file: {cause:.200}. "
        "Damaged models cannot be mended; fit again, or use another copy"
    )


def assembled(header: dict[str, Any], users: list[str], vectors: Arrays, matrices: Matrices) -> Model:
    """The model takes over the matrices."""
    if not isinstance(users, list) or set(map(type, users)) - {str}:
        raise ValueError("its users must be a list of ids")
    if not isinstance(header["info"], dict) or ("graph" in matrices) != bool(header["adaptive"]):
        raise ValueError("its header does not describe it")
    fields = {name: header[name] for name in _SCALARS}
    fields |= {name: vectors[name] for name in VECTORS}
    if shared := header["adaptive"]:
        per_user = {name: vectors[name] for name in per_user_names(shared)}
        fields["adaptive"] = read_adaptive(shared, matrices.pop("graph"), per_user)
    empty = sparse.csr_array((len(users), len(users)))
    return with_matrices(Model(users=users, A=empty, B=empty, **fields), matrices["A"], matrices["B"])
