"""What a refit learns from: the recent messages and the present graph."""

from itertools import compress

import numpy as np

from slant_core import Follows, Messages

from ..archive.follows import FollowChanges
from ..archive.messages import Archive
from ..config.refit import RefitSettings
from ..files.follows import read_follows
from ..store.digests import Digests, listed

_AMPLE_MESSAGES = 100_000
_USUAL_WINDOW = 30 * 86400.0
_LONGEST_WINDOW = 20 * 365 * 86400.0


def recent_messages(archive: Archive, settings: RefitSettings) -> Messages:
    """Those of the window, without the users who have expired."""
    messages = _window(archive, settings.window)
    last = np.full(len(messages.users), -np.inf)
    last[messages.author] = messages.time
    alive = last >= last.max(initial=-np.inf) - settings.expire_after
    return messages if alive.all() else messages[alive[messages.author]]


def with_authors_only(messages: Messages) -> Messages:
    """A user who is listed but has no message would be fitted as one who never posts."""
    posted = np.bincount(messages.author, minlength=len(messages.users)) > 0
    return messages if posted.all() else messages.among(list(compress(messages.users, posted)))


def present_graph(archive: Archive, settings: RefitSettings, forgotten: Digests) -> Follows:
    follows = read_follows(settings.follows, settings) if settings.follows else Follows.of([], [])
    if settings.follows_topic:
        follows = FollowChanges(archive.folder).applied_to(follows)
    if gone := set(listed(follows.users, forgotten)):
        users = [user for user in follows.users if user not in gone]
        edges = follows.matrix(users).tocoo()
        return Follows(users, edges.row, edges.col)
    return follows


def _window(archive: Archive, given: float | None) -> Messages:
    """Unless a window is given, a quiet topic reaches further back for enough to learn from."""
    messages = archive.recent(window := given or _USUAL_WINDOW)
    if given or len(messages) >= _AMPLE_MESSAGES:
        return messages
    while len(messages) < _AMPLE_MESSAGES and window < _LONGEST_WINDOW:
        messages = archive.recent(window := 4 * window)
    return messages[-_AMPLE_MESSAGES:]
