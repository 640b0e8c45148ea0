"""The users' ids in a model file, and the index that finds one without reading the others.

| Array          | Holds                                                                  |
|----------------|------------------------------------------------------------------------|
| users          | The ids, as a JSON list                                                |
| users.starts   | Where in that text each group of 16 begins, and where a next one would |
| users.hashes   | A row for each user, in ascending order: the id's hash, and its place  |
| users.buckets  | Where among those rows each equal share of all hashes begins           |
"""

import hashlib
import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import Ints, distinct
from .bundle import Arrays, Bundle

_GROUP = 16
_GROUPS_AT_ONCE = 4096  # other threads wait while JSON is parsed
_USERS_IN_A_BUCKET = 64
_HASHES = 1 << 32
_COMMA = b", "


def user_arrays(users: Sequence[str]) -> Arrays:
    groups = [json.dumps(users[first : first + _GROUP])[1:-1].encode() for first in range(0, len(users), _GROUP)]
    hashes = np.fromiter(map(_hash, users), np.uint32, len(users))
    places = np.argsort(hashes, kind="stable").astype(np.uint32)
    buckets = len(users) // _USERS_IN_A_BUCKET + 1
    return {
        "users": np.frombuffer(b"[%b]" % _COMMA.join(groups), np.uint8),
        "users.starts": np.cumsum([len("["), *(len(group) + len(_COMMA) for group in groups)]),
        "users.hashes": np.column_stack([hashes[places], places]),
        "users.buckets": np.searchsorted(hashes[places].astype(np.int64) * buckets // _HASHES, np.arange(buckets + 1)),
    }


def all_users(arrays: Arrays) -> Any:
    text = arrays["users"]
    if (starts := arrays.get("users.starts")) is None:
        return json.loads(text.tobytes())
    users = []
    for first, stop in pairwise([*starts[:-1:_GROUPS_AT_ONCE], starts[-1]]):
        users += _parsed(text[first : stop - len(_COMMA)])
    return users


def users_at(bundle: Bundle, places: Ints) -> list[str]:
    groups = distinct(places // _GROUP)
    starts = bundle.gather({"users.starts": [(group, group + 2) for group in groups.tolist()]})["users.starts"]
    spans = starts.reshape(-1, 2) - [0, len(_COMMA)]
    text = bundle.gather({"users": spans.tolist()})["users"].tobytes()
    bounds = np.append(0, np.cumsum(np.diff(spans))).tolist()
    members = json.loads(b"[[%b]]" % b"],[".join(text[first:stop] for first, stop in pairwise(bounds)))
    by_group = dict(zip(groups.tolist(), members, strict=True))
    return [by_group[place // _GROUP][place % _GROUP] for place in places.tolist()]


def possible_places(bundle: Bundle, user: str) -> list[int]:
    """Of the users whose id has the same hash. That is nearly always this user alone, or nobody."""
    wanted = _hash(user)
    bucket = wanted * (bundle.length("users.buckets") - 1) // _HASHES
    first, stop = bundle.span("users.buckets", (bucket, bucket + 2))
    return [place for found, place in bundle.span("users.hashes", (first, stop)).tolist() if found == wanted]


def _hash(user: str) -> int:
    return int.from_bytes(hashlib.sha256(user.encode(errors="surrogatepass")).digest()[:4])


def _parsed(items: np.ndarray) -> Any:
    return json.loads(b"[%b]" % items.tobytes())
