"""Pools of connections that get over what redis-py's own would suffer for good."""

import sys
import time
from contextlib import ExitStack
from typing import Any

import redis

from .turns import Turns

_SHUNNED_SECONDS = 5.0


class _WaitingPool(redis.ConnectionPool):
    """A thread waits for its turn, where redis-py's pool would raise at its cap."""

    def __init__(self, *, turns: Turns, **options: Any) -> None:
        self._turns = turns
        self._turn_of: dict[object, ExitStack] = {}
        # Under Sentinel, redis-py 8.0 also counts against its cap every connection that has ever failed.
        options["max_connections"] = sys.maxsize
        super().__init__(**options)

    def get_connection(self, *arguments: Any, **named: Any) -> Any:
        with ExitStack() as turn:
            turn.enter_context(self._turns.turn())
            connection = super().get_connection(*arguments, **named)
            self._turn_of[connection] = turn.pop_all()
        return connection

    def release(self, connection: Any) -> None:
        with self._turn_of.pop(connection, ExitStack()):
            super().release(connection)


class SentinelPool(redis.SentinelConnectionPool, _WaitingPool):
    """For the primary that Sentinel names."""


class PrimaryPool(_WaitingPool):
    """For an address that leads to whichever server is the primary.

    A switchover leaves open connections on the demoted server. At its first refusal they are all closed.
    """

    def __init__(self, connection_class: Any = redis.Connection, **options: Any) -> None:
        pool = self

        class Connection(connection_class):  # type: ignore[misc]
            def read_response(self, *arguments: Any, **named: Any) -> Any:
                try:
                    return super().read_response(*arguments, **named)
                except redis.ResponseError as error:
                    if not _comes_from_a_replica(error):
                        raise
                    self.disconnect()
                    pool.disconnect(inuse_connections=False)
                    # After any other error, a pipeline would go on reading from the closed connection.
                    raise redis.ConnectionError(str(error)) from error

        super().__init__(connection_class=Connection, **options)


class NodePool(_WaitingPool):
    """For a node of a cluster. Once it has timed out, it counts as down for some seconds.

    A broken pipeline's commands are retried one by one, and each would wait for a hung node in turn.
    """

    def __init__(self, connection_class: Any = redis.Connection, **options: Any) -> None:
        self._shunned_until = 0.0
        pool = self

        class Connection(connection_class):  # type: ignore[misc]
            def _connect(self) -> Any:
                if time.monotonic() < pool._shunned_until:
                    raise ConnectionError("it has just timed out")
                try:
                    return super()._connect()
                except TimeoutError:
                    pool._shun()
                    raise

            def read_response(self, *arguments: Any, **named: Any) -> Any:
                try:
                    return super().read_response(*arguments, **named)
                except redis.TimeoutError:
                    pool._shun()
                    raise

        super().__init__(connection_class=Connection, **options)

    def _shun(self) -> None:
        self._shunned_until = time.monotonic() + _SHUNNED_SECONDS
        self.disconnect(inuse_connections=False)


def _comes_from_a_replica(error: redis.ResponseError) -> bool:
    # Before Redis 7, a script's error has the code in the middle of its text.
    return isinstance(error, redis.ReadOnlyError | redis.exceptions.MasterDownError) or "-READONLY " in str(error)
