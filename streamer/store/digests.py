"""A forgotten user is listed by a digest of their id, so that the list itself names nobody."""

import hashlib
from collections.abc import Iterable

Digests = frozenset[str]


def digest(user: str) -> str:
    return hashlib.sha256(user.encode()).hexdigest()[:32]


def listed(users: Iterable[str], digests: Digests) -> list[str]:
    return [user for user in users if digest(user) in digests] if digests else []
