"""The time before which records may have expired. It tells an expired record from a lost one."""

import math
from contextlib import suppress

from ..decoding import DamagedError
from ..namespace import Namespace


def expiry_cutoff(namespace: Namespace) -> float:
    """-inf if nothing has expired."""
    with suppress(DamagedError):  # the next expiry replaces it
        if (cutoff := namespace.read(namespace.keys.expired, float)) is not None:
            return cutoff
    return -math.inf


def raise_expiry_cutoff(namespace: Namespace, cutoff: float) -> None:
    if cutoff > expiry_cutoff(namespace):
        namespace.redis.set(namespace.keys.expired, repr(float(cutoff)))
