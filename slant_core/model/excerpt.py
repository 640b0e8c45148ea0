"""What decides one user's present opinion and intensity, read from a model file without the rest."""

import json
from typing import Any

import numpy as np
from scipy import sparse

from .bundle import Bundle
from .file import VECTORS, assembled, check_format
from .parameters import Model
from .stored_adaptive import per_user_names
from .stored_edges import read_row
from .stored_users import place_of, users_at

_OF_FOLLOWEES = ("usual",)  # all else of theirs bears only on themselves, or on the future


def read_excerpt(bundle: Bundle, user: str, with_subjects: bool = False) -> tuple[Model, int | None]:
    """For the user's present values it stands for `Model.around`. Those of their followees mean nothing in it.

    It comes with the user's index in the whole model. A stranger has none, and gets the first user's excerpt
    for the sake of what all users share.
    """
    is_brief = "header.brief" in bundle and not with_subjects
    header = json.loads(bundle.whole("header.brief" if is_brief else "header").tobytes())
    check_format(header["format"])
    place = place_of(bundle, user)
    return _around(bundle, header, place or 0), place


def _around(bundle: Bundle, header: dict[str, Any], place: int) -> Model:
    rows = read_row(bundle, place, bundle.length("alpha"))
    kept = np.unique(np.concatenate([[place], *(row.indices for row in rows.values())]))
    is_own = kept == place

    names = (*VECTORS, *per_user_names(header["adaptive"]))
    read = {name: is_own | (name in _OF_FOLLOWEES) for name in names}
    found = bundle.gather({name: [(each, each + 1) for each in kept[read[name]]] for name in names})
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
    return assembled(header, users_at(bundle, kept), vectors, matrices)
