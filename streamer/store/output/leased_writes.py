"""Writing records only while a lease is held, so that an older round never overwrites a newer one."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from ...errors import UnavailableError

LEASE_MILLISECONDS = 5000
_CLOCK_MARGIN_SECONDS = 1
_ARGUMENTS_AT_ONCE = 1000
_LOST = "the publishing lease ran out during a round"

_RENEW_AND_TELL_TIME = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return tonumber(redis.call('TIME')[1])
"""
# ARGV: the deadline, then commands on the one key, each as its number of arguments, its name, and those.
_WRITE_BEFORE = """
if redis.call('TIME')[1] + 0 >= ARGV[1] + 0 then return 0 end
local at = 2
while at <= #ARGV do
    redis.call(ARGV[at + 1], KEYS[1], unpack(ARGV, at + 2, at + 1 + ARGV[at]))
    at = at + 2 + ARGV[at]
end
return 1
"""

Command = tuple[Any, ...]  # its name, its key, and at most a few thousand arguments
Chunk = list[Command]


def paged(name: str, key: str, arguments: Sequence[object]) -> Iterator[Command]:
    """A command with any number of arguments, or of pairs of them, as several that a script can pass on."""
    for first in range(0, len(arguments), _ARGUMENTS_AT_ONCE):
        yield name, key, *arguments[first : first + _ARGUMENTS_AT_ONCE]


def write_watching(redis: Any, lease: str, token: str, chunks: Iterable[Chunk]) -> None:
    """Each chunk is a transaction that watches the lease, and the next is made while Redis stores it.

    A script would be simpler, but takes Redis seven times as long.
    """
    connection = redis.connection_pool.get_connection()
    check = [("WATCH", lease), ("GET", lease)]

    def send(*commands: tuple[object, ...]) -> None:
        connection.send_packed_command([piece for each in commands for piece in connection.pack_command(*each)])

    def receive(replies: int) -> list[Any]:
        *earlier, _, holder = [connection.read_response() for _ in range(replies + len(check))]
        if holder not in (token, token.encode()):
            raise UnavailableError(_LOST)
        return earlier

    try:
        send(*check)
        receive(0)
        pending = iter(chunks)
        chunk = next(pending, None)
        while chunk:
            transaction = [("MULTI",), *chunk, ("EXEC",), *check]
            send(*transaction)
            chunk = next(pending, None)
            while (results := receive(len(transaction) - len(check))[-1]) is None:  # a renewal disturbs the watch too
                send(*transaction)
            for result in results:
                if isinstance(result, Exception):
                    raise result
        connection.send_command("UNWATCH")
        connection.read_response()
    except BaseException:
        connection.disconnect()  # replies may be on their way
        raise
    finally:
        redis.connection_pool.release(connection)


def write_before_deadline(cluster: Any, lease: str, token: str, chunks: Iterable[Chunk]) -> None:
    """In a cluster nothing can see both the lease and a record.

    So each write carries the time until which the lease is sure to last, and the nodes' clocks must agree.
    Consecutive commands on one key are one step.
    """
    for chunk in chunks:
        if not (now := cluster.eval(_RENEW_AND_TELL_TIME, 1, lease, token, LEASE_MILLISECONDS)):
            raise UnavailableError(_LOST)
        deadline = now + LEASE_MILLISECONDS // 1000 - _CLOCK_MARGIN_SECONDS
        pipeline = cluster.pipeline()
        for key, commands in groupby(chunk, itemgetter(1)):
            parts = [part for name, _, *arguments in commands for part in (len(arguments), name, *arguments)]
            pipeline.execute_command("EVAL", _WRITE_BEFORE, 1, key, deadline, *parts)
        if not all(pipeline.execute()):
            raise UnavailableError(f"{_LOST}, or the clocks of the cluster's nodes differ")
