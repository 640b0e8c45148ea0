"""The record kept per author: a row of float64, the same in memory and in storage.

After the fields named here come S for each half-life, then K for each, all as of LAST.
A row of zeros is an author who has not posted.
"""

FIRST, LAST, COUNT, SUM, SQUARES, POSITIVES, TRACES = range(7)

DEFAULT_HALF_LIVES = (300.0, 1200.0, 3600.0, 21600.0, 86400.0, 345600.0, 1382400.0, 5529600.0)


def width(half_lives: int) -> int:
    """The length of a record with this many half-lives."""
    return TRACES + 2 * half_lives
