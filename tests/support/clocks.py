"""A clock that a test moves."""

from streamer.clock import Clock


class SkippingClock(Clock):
    """It runs with the system's, since real servers and threads take real time, and jumps ahead on request."""

    def __init__(self):
        self._skipped = 0.0

    def skip(self, seconds):
        self._skipped += seconds

    def time(self):
        return super().time() + self._skipped

    def monotonic(self):
        return super().monotonic() + self._skipped
