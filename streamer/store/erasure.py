"""Taking users out of a partition's state while its consumer runs."""

import math
import uuid
from collections.abc import Sequence

import numpy as np

from slant_core.history.record import COUNT, LAST, width
from slant_core.history.state import subtract_records

from .keys import EVERYONE, OFFSET, RESERVED_FIELDS
from .namespace import Layout, Namespace
from .partitions import PartitionStore, check_tag
from .states import RECORD_TYPE, unpack

_USERS_AT_ONCE = 1000

# ARGV: the offset's field, its expected and its new value, a field and value to set, and the fields to delete.
_ERASE = """
if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3], ARGV[4], ARGV[5])
if #ARGV > 5 then redis.call('HDEL', KEYS[1], unpack(ARGV, 6)) end
return 1
"""


def authors(namespace: Namespace, layout: Layout, partition: int) -> list[str]:
    fields = {field for page in PartitionStore(namespace, layout, partition).scan() for field in page}
    return [field.decode() for field in fields.difference(RESERVED_FIELDS)]


def erase(
    namespace: Namespace, layout: Layout, partition: int, users: Sequence[str], silent_since: float = math.inf
) -> None:
    """Delete the records that have no message since that time, and take them out of the totals.

    The offset gets a new stamp even if there is none to delete, so that its owner's next write is
    refused: the owner then drops its cache, and reads the list of forgotten users again.
    """
    for first in range(0, max(len(users), 1), _USERS_AT_ONCE):
        while not _try_erasing(namespace, layout, partition, users[first : first + _USERS_AT_ONCE], silent_since):
            pass


def _try_erasing(namespace: Namespace, layout: Layout, partition: int, users: Sequence[str], since: float) -> bool:
    key = namespace.keys.state(partition)
    size = width(len(layout.half_lives))
    offset, *stored = namespace.redis.hmget(key, [OFFSET, EVERYONE, *users])
    if offset is None:
        return True
    check_tag(layout, offset)
    records = unpack([record or bytes(size * RECORD_TYPE.itemsize) for record in stored], size)
    gone = np.flatnonzero((records[1:, COUNT] > 0) & (records[1:, LAST] < since))
    everyone = subtract_records(records[0], records[1:][gone], layout.half_lives).astype(RECORD_TYPE).tobytes()
    stamped = b"/".join([*offset.split(b"/")[:2], uuid.uuid4().hex[:12].encode()])
    arguments = (OFFSET, offset, stamped, EVERYONE, everyone, *(users[row] for row in gone.tolist()))
    return bool(namespace.redis.eval(_ERASE, 1, key, *arguments))
