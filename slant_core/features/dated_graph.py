"""A follow graph in the form that a replay takes, in which an edge may hold for a time only."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..data import Follows
from ..numerics.arrays import Floats, Ints, Sparse, positions


class DatedGraph(NamedTuple):
    """User u has edges `starts[u]:starts[u + 1]`. Without dates, every edge always holds."""

    starts: Ints
    followees: Ints
    since: Floats
    until: Floats

    @classmethod
    def always(cls, graph: Sparse, users: int) -> Self:
        """Users beyond the graph's follow nobody."""
        starts = np.pad(graph.indptr, (0, users - graph.shape[0]), "edge")
        return cls(starts.astype(np.int32), graph.indices.astype(np.int32, copy=False), np.empty(0), np.empty(0))

    @classmethod
    def of(cls, follows: Follows, present: Sparse, users: Sequence[str]) -> Self:
        """The edges of `present`, which is numbered like the first of these users, and those that have ended."""
        if follows.since is None or follows.until is None:
            return cls.always(present, len(users))
        place = positions(follows.users, users)
        pairs, edges = np.unique(place[follows.follower] * len(users) + place[follows.followee], return_index=True)
        follower, followee = np.divmod(pairs, len(users))
        rows, columns = present.nonzero()
        holds = np.isin(pairs, rows.astype(np.int64) * len(users) + columns)
        kept = holds | ((follows.until[edges] < np.inf) & (follower != followee))
        starts = np.searchsorted(follower[kept], np.arange(len(users) + 1))
        dates = (follows.since[edges[kept]], follows.until[edges[kept]])
        return cls(starts.astype(np.int32), followee[kept].astype(np.int32), *dates)
