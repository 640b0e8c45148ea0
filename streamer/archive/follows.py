"""The latest follow or unfollow of each pair, and the graph that they make of the file's."""

from collections.abc import Sequence

import msgspec
import numpy as np
import pyarrow as pa

from slant_core import Follows

from ..files.columns import encode_users
from ..messages.rules import FollowChange
from .folder import Folder
from .messages import FORMAT, MARK, Mark, read_mark

_SCHEMA = pa.schema({"follower": pa.string(), "followee": pa.string(), "following": pa.bool_(), "time": pa.float64()})


class FollowChanges:
    """One file, which carries the offsets that it is complete up to."""

    def __init__(self, folder: Folder) -> None:
        self.path = folder.path / "_follows"
        self._folder = folder

    def mark(self) -> Mark | None:
        return read_mark(self.path) if self.path.exists() else None

    def add(self, changes: Sequence[FollowChange], topic: str, topic_id: str | None, offsets: dict[int, int]) -> None:
        """Changes may be added twice. Of those at one time, the one read last counts."""
        new = pa.table(list(zip(*changes, strict=True)), schema=_SCHEMA) if changes else _SCHEMA.empty_table()
        with self._folder.locked():
            ordered = pa.concat_tables([self._table(), new]).sort_by("time")
            pairs = ordered.group_by(["follower", "followee"], use_threads=False)
            latest = pairs.aggregate([("following", "last"), ("time", "last")]).rename_columns(_SCHEMA.names)
            mark = msgspec.json.encode(Mark(FORMAT, 1, topic, topic_id, offsets, None, 0))
            self._folder.write(self.path, latest.replace_schema_metadata({MARK: mark}))

    def applied_to(self, base: Follows, start: float) -> Follows:
        """With the dates of its edges, and with those that ended from `start` on.

        Only a pair's latest change is kept, so a follow that ended is taken to have held until then.
        """
        changes = self._table()
        size = len(base.users)
        names = pa.chunked_array([base.users, *changes["follower"].chunks, *changes["followee"].chunks], pa.string())
        users, (codes,) = encode_users(names)
        follower, followee = np.split(codes[size:], 2)
        changed = follower * len(users) + followee
        old = codes[base.follower] * len(users) + codes[base.followee]
        unchanged = old[~np.isin(old, changed)]
        following = changes["following"].to_numpy()
        times = changes["time"].to_numpy()
        edges = np.append(unchanged, changed)
        since = np.append(
            np.full(len(unchanged), -np.inf), np.where(following & ~np.isin(changed, old), times, -np.inf)
        )
        until = np.append(np.full(len(unchanged), np.inf), np.where(following, np.inf, times))
        held = until >= start
        graph = Follows(users, *np.divmod(edges[held], max(len(users), 1)), since[held], until[held])
        # Those who appear only in an unfollow of long ago are no part of the graph.
        strangers = np.setdiff1d(codes[size:], np.concatenate([codes[:size], graph.follower, graph.followee]))
        return graph.without(users[user] for user in strangers.tolist())

    def _table(self) -> pa.Table:
        return self._folder.read(self.path).replace_schema_metadata() if self.mark() else _SCHEMA.empty_table()
