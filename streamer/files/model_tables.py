"""A model as a folder of tables: model.json, users.csv and edges.csv."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from scipy import sparse

from slant_core import InputError, Model
from slant_core.model.file import check_format, format_of
from slant_core.model.parameters import Sentiment
from slant_core.model.stored_adaptive import per_user_names, read_adaptive
from slant_core.numerics.atomic import replacing

from ..parsing.values import parse_number, parse_user, shown
from .content import read_bytes
from .follows import parse_edge
from .headers import Column
from .rows import parse_rows, plain_number
from .tables import open_table
from .text import as_utf8
from .writing import write_table

log = logging.getLogger(__name__)

_USERS = ("user", "alpha", "mu", "sigma")
_EDGES = ("follower", "followee", "a", "b")


class Scalars(msgspec.Struct):
    opinion_half_life: float
    rate_half_life: float
    sentiment: Sentiment = "gaussian"
    adaptive: dict[str, Any] | None = None
    format: int = 1


def export_model(model: Model, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    users = pa.array(model.users, pa.string())
    adaptive = model.adaptive
    vectors = dict(zip(_USERS, (users, model.alpha, model.mu, model.sigma), strict=True))
    if adaptive:
        vectors |= {name: values * 1 for name, values in adaptive.per_user().items()}  # booleans as 0 and 1
    write_table(vectors, folder / "users.csv")
    # An adaptive model also reads followees whose a and b are zero, so every follow gets a row.
    edges = (abs(model.A) + model.B + (adaptive.graph if adaptive else 0)).tocoo()
    a, b = (matrix[edges.row, edges.col] if edges.nnz else np.empty(0) for matrix in (model.A, model.B))
    write_table(
        dict(zip(_EDGES, (users.take(edges.row), users.take(edges.col), a, b), strict=True)), folder / "edges.csv"
    )
    scalars = {name: getattr(model, name) for name in Scalars.__struct_fields__[:-2]}
    if adaptive:
        scalars |= {"adaptive": adaptive.shared(), "format": format_of(adaptive.shared())}
    with replacing(folder / "model.json") as draft:
        draft.write_text(json.dumps(scalars, indent=2) + "\n")


def import_model(folder: Path, encoding: str | None = None) -> Model:
    path = folder / "model.json"
    try:
        scalars = msgspec.json.decode(as_utf8(read_bytes(path), path, encoding), type=Scalars, strict=False)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    check_format(scalars.format)
    user_columns = (*_USERS, *per_user_names(scalars.adaptive))
    places: dict[str, int] = {}
    seen: set[tuple[str, str]] = set()

    def read(name: str, columns: Sequence[str], parse: Any) -> Any:
        table = open_table(folder / name, [Column([column]) for column in columns], encoding)
        return np.array(parse_rows(folder / name, table.rows(), parse, None)).reshape(-1, len(columns))

    def parse_user_row(values: Sequence[Any]) -> list[float]:
        if (user := parse_user(values[0] if values[0] is not None else "")) in places:
            raise InputError(f"user {shown(user)} is listed twice")
        places[user] = len(places)
        return [places[user], *map(_parameter, user_columns[1:], values[1:])]

    def parse_edge_row(values: Sequence[Any]) -> list[float]:
        if (edge := parse_edge(values)) in seen:
            raise InputError(f"the edge from {shown(edge[0])} to {shown(edge[1])} is listed twice")
        seen.add(edge)
        if unknown := [user for user in edge if user not in places]:
            raise InputError(f"user {shown(unknown[0])} is not in users.csv")
        return [*(places[user] for user in edge), *map(_parameter, _EDGES[2:], values[2:])]

    parameters = read("users.csv", user_columns, parse_user_row)[:, 1:]
    if _ends_in_a_total(parameters):
        log.warning("%s: the last row is the sum of the others; if it is no user, delete it", folder / "users.csv")
    alpha, mu, sigma, *others = parameters.T
    follower, followee, a, b = read("edges.csv", _EDGES, parse_edge_row).T
    cells = (follower.astype(np.int64), followee.astype(np.int64))
    shape = (len(places), len(places))
    adaptive = None
    if scalars.adaptive:
        graph = sparse.coo_array((follower != followee, cells), shape=shape)
        adaptive = read_adaptive(scalars.adaptive, graph, dict(zip(user_columns[len(_USERS) :], others, strict=True)))
    return Model(
        users=list(places),
        alpha=alpha,
        mu=mu,
        sigma=sigma,
        A=sparse.coo_array((a, cells), shape=shape),
        B=sparse.coo_array((b, cells), shape=shape),
        opinion_half_life=scalars.opinion_half_life,
        rate_half_life=scalars.rate_half_life,
        sentiment=scalars.sentiment,
        adaptive=adaptive,
        info={"kind": "imported"},
    )


def _ends_in_a_total(rows: np.ndarray) -> bool:
    return len(rows) > 2 and bool(rows[-1].any()) and np.allclose(rows[-1], rows[:-1].sum(axis=0), rtol=1e-6, atol=0)


def _parameter(name: str, value: Any) -> float:
    if value is None:
        raise InputError(f"{name} is missing")
    if (number := parse_number(name, plain_number(value))) < 0 and name not in ("alpha", "a"):
        raise InputError(f"{name} is {number:g}; it cannot be negative")
    return number
