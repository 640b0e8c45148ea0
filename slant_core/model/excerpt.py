"""What decides one user's present opinion and intensity, read from a model file without the rest."""

import json
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.arrays import distinct
from .bundle import Arrays, Bundle
from .file import VECTORS, assembled, check_format
from .parameters import Model, altered
from .stored_adaptive import per_user_names, read_per_user
from .stored_edges import Matrices, read_row
from .stored_users import possible_places, users_at

_OF_FOLLOWEES = ("usual",)  # all else of theirs bears only on themselves, or on the future


def read_excerpt(bundle: Bundle, user: str, with_subjects: bool = False) -> tuple[Model, int | None]:
    """For the user's present values it stands for `Model.around`. Those of their followees mean nothing in it.

    It comes with the user's index in the whole model. A stranger has none, and gets the first user's excerpt
    for the sake of what all users share.
    """
    is_brief = "header.brief" in bundle and not with_subjects
    shared = _Shared.of(bundle.whole("header.brief" if is_brief else "header").tobytes())
    check_format(shared.header["format"])
    for place in possible_places(bundle, user):
        name, excerpt = _around(bundle, shared, place)
        if name == user:
            return excerpt, place
    return _around(bundle, shared, 0)[1], None


class _Shared:
    """A header. It takes longer to check than a user's own parts, so that is done only for its first excerpt."""

    def __init__(self, content: bytes) -> None:
        self.header: dict[str, Any] = json.loads(content)
        self._first: Model | None = None

    @staticmethod
    @lru_cache(4)
    def of(content: bytes) -> "_Shared":
        return _Shared(content)

    def model(self, users: list[str], vectors: Arrays, matrices: Matrices) -> Model:
        if not (self._first and (adaptive := self._first.adaptive)):
            self._first = assembled(self.header, users, vectors, matrices)
            return self._first
        adaptive = replace(adaptive, **read_per_user(matrices.pop("graph"), vectors))
        return altered(assembled(self.header | {"adaptive": None}, users, vectors, matrices), adaptive=adaptive)


def _around(bundle: Bundle, shared: _Shared, place: int) -> tuple[str, Model]:
    """The id at this place, and their excerpt."""
    rows = read_row(bundle, place, bundle.length("alpha"))
    kept = distinct(np.concatenate([[place], *(row.indices for row in rows.values())]))
    is_own = kept == place

    names = (*VECTORS, *per_user_names(shared.header["adaptive"]))
    read = {name: is_own | (name in _OF_FOLLOWEES) for name in names}
    found = bundle.gather({name: [(each, each + 1) for each in kept[read[name]].tolist()] for name in names})
    vectors = {name: np.zeros(len(kept)) for name in names}
    for name, vector in vectors.items():
        vector[read[name]] = found[name]

    matrices = {
        name: sparse.csr_array(
            (row.data, np.searchsorted(kept, row.indices), np.cumsum(np.append(0, row.nnz * is_own))),
            shape=(len(kept), len(kept)),
        )
        for name, row in rows.items()
    }
    users = users_at(bundle, kept)
    return users[int(is_own.argmax())], shared.model(users, vectors, matrices)
