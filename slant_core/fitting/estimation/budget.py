"""A bound on one user's problem, which is dense in their messages and their followees."""

import numpy as np

from ...numerics.arrays import Ints, Sparse

# half a gigabyte, and a few seconds
_MOST_CELLS = 64e6
_MOST_PRODUCTS = 1e10


def affordable(graph: Sparse, posts: Ints) -> tuple[Sparse, int]:
    """The graph with an oversized user's least active followees left out, and how many users that concerns."""
    messages = np.maximum(posts, 1.0)
    # A ridge regression takes rows × columns × the smaller of the two.
    by_time = np.maximum(_MOST_PRODUCTS / messages**2, np.sqrt(_MOST_PRODUCTS / messages))
    allowed = np.maximum(np.minimum(_MOST_CELLS / messages, by_time), 1).astype(np.int64)
    oversized = np.flatnonzero(np.diff(graph.indptr) > allowed)
    if len(oversized):
        graph = graph.copy()
        for user in oversized:
            edges = np.arange(graph.indptr[user], graph.indptr[user + 1])
            graph.data[edges[np.argsort(-posts[graph.indices[edges]], kind="stable")[allowed[user] :]]] = 0
        graph.eliminate_zeros()
    return graph, len(oversized)
