"""The users who lead any ranking, overall and on each subject.

A publisher has a hash of its own, by subject. It stores candidates and no places, so that the lists of publishers who
divide the users between them could simply be joined.
"""

import heapq
from collections.abc import Callable, Mapping
from itertools import chain

import msgspec

from ...schema import RankedUser, RankingOrder
from ..keys import Keys
from .leased_writes import Chunk, paged

OVERALL = ""  # in place of a subject's name
MOST_RANKED = 100

# The higher, the nearer the top. None leaves a user out.
ORDERS: dict[RankingOrder, Callable[[RankedUser], float | None]] = {
    "positive": lambda each: each.opinion,
    "negative": lambda each: -each.opinion,
    "changed": lambda each: None if each.change is None else abs(each.change),
}


class Candidates(msgspec.Struct, frozen=True):
    """Among the `users` are the first `depth` of every order."""

    as_of: float
    model: str
    stale: bool
    min_messages: int
    depth: int
    users: list[RankedUser]

    def first(self, by: RankingOrder, count: int) -> list[RankedUser]:
        score = ORDERS[by]
        scored = [each for each in self.users if score(each) is not None]
        return heapq.nlargest(min(count, self.depth), scored, key=lambda each: score(each) or 0)


def ranking_writes(keys: Keys, by_subject: Mapping[str, Candidates]) -> Chunk:
    """One step, so that a lookup never finds a subject missing."""
    fields = chain.from_iterable(zip(by_subject, map(msgspec.json.encode, by_subject.values()), strict=True))
    return [("UNLINK", keys.rankings), *paged("HSET", keys.rankings, list(fields))]
