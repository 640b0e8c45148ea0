"""Child processes that answer their parent over a socket, and end when it closes, however the parent dies."""

import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from ..runtime.allocator import prepare_allocators
from ..runtime.exits import exit_codes
from ..runtime.logs import configure_logging, logging_setup
from ..runtime.shutdown import stop_on_signals

_GRACE_SECONDS = 20
_ANSWER_SECONDS = 5


class Child:
    """Runs `task(parent, *arguments)` in a fresh interpreter. Arguments never show in the process list."""

    def __init__(self, name: str, task: Callable[..., None], *arguments: object) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [
                sys.executable,
                "-P",
                "-c",
                f"import {__name__} as m; m.serve()",
                name,
                str(theirs.fileno()),
            ]
            # Its own session, so that Ctrl-C reaches the parent alone and children stop in order.
            self.process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, start_new_session=True
            )
        self._connection = Connection(ours.detach())
        self._lock = threading.Lock()
        self._asked = 0
        self._dismissed_at: float | None = None
        self._connection.send((logging_setup(), task, arguments))

    def ask(self, timeout: float = _ANSWER_SECONDS) -> Any:
        """The child's current answer, or None if it is dead or gives none in time."""
        with self._lock:
            self._asked += 1
            try:
                self._connection.send(self._asked)
                while self._connection.poll(timeout):
                    question, answer = self._connection.recv()
                    if question == self._asked:
                        return answer
            except (EOFError, OSError):
                pass
            return None

    def dismiss(self) -> None:
        with self._lock:
            self._connection.close()
            self._dismissed_at = self._dismissed_at or time.monotonic()

    def close(self) -> None:
        """The grace runs from the dismissal, so children who are dismissed together share it."""
        self.dismiss()
        assert self._dismissed_at is not None
        try:
            self.process.wait(max(self._dismissed_at + _GRACE_SECONDS - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self.dismiss()
        self.process.kill()
        self.process.wait()


class Parent:
    """The child's view: `stop` is set once the parent is gone, and `answer` is what it is told on asking."""

    def __init__(self, connection: Connection) -> None:
        self.stop = stop_on_signals()
        self._connection = connection

    def answer_with(self, answer: Callable[[], object]) -> None:
        threading.Thread(target=self._listen, args=(answer,), daemon=True).start()

    def _listen(self, answer: Callable[[], object]) -> None:
        try:
            while True:
                self._connection.send((self._connection.recv(), answer()))
        except (EOFError, OSError):
            if not self.stop.is_set():
                signal.raise_signal(signal.SIGTERM)  # so that an orphan's shutdown has its deadline too


def serve() -> None:
    name = sys.argv[1]
    prepare_allocators(name)
    connection = Connection(int(sys.argv[2]))
    parent = Parent(connection)
    (level, form, context), task, arguments = connection.recv()
    configure_logging(level, form, **(context | {"role": name}))
    with exit_codes():
        task(parent, *arguments)
