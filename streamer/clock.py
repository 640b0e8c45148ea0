"""The time, as a role's logic reads it. It is passed in, so that a test can move it and need not sleep."""

import threading
import time


class Clock:
    """The system's. Deadlines for a server's answer, and stopwatches, read the system's time directly."""

    def time(self) -> float:
        """Unix seconds, for what is stored or compared with another process's time."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds from some start, for what is measured within this process."""
        return time.monotonic()

    def wait(self, stop: threading.Event, seconds: float) -> bool:
        """True as soon as `stop` is set."""
        return stop.wait(seconds)


SYSTEM_CLOCK = Clock()
