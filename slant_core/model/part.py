"""The part of a model that some users' forecasts need. Its size does not depend on the population."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.arrays import Ints, Sparse, distinct
from ..numerics.ragged import ranges
from .parameters import Model, altered


def followees_of(model: Model, places: Ints) -> Ints:
    """All whose messages have an effect on these users."""
    graphs = [model.A, model.B, *([model.adaptive.graph] if model.adaptive else [])]
    return distinct(np.concatenate([graph.indices[_entries(graph, places)[0]] for graph in graphs]))


def part_of(model: Model, places: Ints, followers: int) -> Model:
    """The model of these users, of whom only the first few follow anyone. It must hold all whom those follow."""
    order = np.argsort(places).astype(np.int32)
    ascending = places[order]

    def renumbered(graph: Sparse) -> Sparse:
        entries, lengths = _entries(graph, places[:followers])
        starts = np.zeros(len(places) + 1, np.int32)
        starts[1 : followers + 1] = lengths
        followees = order[np.searchsorted(ascending, graph.indices[entries])]
        parts = (graph.data[entries], followees, np.cumsum(starts, dtype=np.int32))
        return sparse.csr_array(parts, shape=(len(places), len(places)))

    parts = {name: getattr(model, name)[places] for name in ("alpha", "mu", "sigma")}
    if adaptive := model.adaptive:
        per_user: dict[str, Any] = {name: values[places] for name, values in adaptive.per_user().items()}
        parts["adaptive"] = replace(adaptive, graph=renumbered(adaptive.graph), **per_user)
    users = [model.users[place] for place in places.tolist()]
    return altered(model, users=users, A=renumbered(model.A), B=renumbered(model.B), **parts)


def _entries(graph: Sparse, rows: Ints) -> tuple[Ints, Ints]:
    """Where the entries of these rows are, and how many each has. It is quicker than SciPy's indexing."""
    lengths = graph.indptr[rows + 1] - graph.indptr[rows]
    return ranges(graph.indptr[rows], lengths), lengths
