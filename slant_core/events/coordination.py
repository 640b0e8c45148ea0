"""Signs that accounts acted together. Without the text of their messages, that can only be suspected.

Real news brings newcomers too, but they post once or twice, differ, and do not keep time with each other.
"""

import numpy as np
from scipy import sparse
from scipy.special import pdtrc

from ..data import Messages
from ..hyperparameters.watching import SIGNS
from ..numerics.arrays import Floats
from .records import Coordination

NEW_AND_BUSY = "many new accounts each posted often"
ALIKE = "their scores were nearly identical"
IN_STEP = "the same accounts posted within seconds of each other again and again"

_MOST_COMPARED = 2000  # accounts


def coordination_in(messages: Messages, weights: Floats, is_new: np.ndarray, deviation: float) -> Coordination:
    """`weights` are the messages' in the mood, and `is_new` is by author. The deviation is that of earlier scores."""
    is_busy = np.bincount(messages.author, minlength=len(is_new)) >= SIGNS.often
    in_step = _in_step(messages, is_busy)
    new_and_busy = is_new & is_busy
    alike = _alike(messages, new_and_busy | in_step, deviation)
    if new_and_busy.sum() >= SIGNS.busy_share * is_new.sum():
        newcomers = _if_enough(new_and_busy)
    else:
        newcomers = _if_enough(new_and_busy & (alike | in_step))
    groups = {NEW_AND_BUSY: newcomers, ALIKE: alike, IN_STEP: in_step}
    is_suspect = newcomers | alike | in_step
    others = weights * ~is_suspect[messages.author]
    return Coordination(
        suspected=bool(is_suspect.any()),
        signs=[sign for sign, accounts in groups.items() if accounts.any()],
        accounts=int(is_suspect.sum()),
        mood_without=float(others @ messages.sentiment / others.sum()) if others.any() else None,
    )


def _if_enough(accounts: np.ndarray) -> np.ndarray:
    return np.asarray(accounts & (accounts.sum() >= SIGNS.fewest_accounts))


def _alike(messages: Messages, among: np.ndarray, deviation: float) -> np.ndarray:
    """Those whose scores all lie near one value, if they are most of these accounts."""
    if not among.any():
        return among
    author = messages.author
    centre = np.median(messages.sentiment[among[author]])
    squares = np.bincount(author, (messages.sentiment - centre) ** 2, len(among))
    alike = among & (squares <= (SIGNS.alike_reach * deviation) ** 2 * np.bincount(author, minlength=len(among)))
    return _if_enough(alike & (alike.sum() >= SIGNS.alike_share * among.sum()))


def _in_step(messages: Messages, is_busy: np.ndarray) -> np.ndarray:
    """Those who posted together with several others more often than chance allows."""
    in_step = np.zeros(len(is_busy), bool)
    accounts = np.flatnonzero(is_busy)[:_MOST_COMPARED]
    if len(accounts) < SIGNS.fewest_accounts:
        return in_step
    seconds = np.floor(messages.time - messages.time.min()).astype(np.int64)
    # Where times are rounded, say to the minute, messages are together for that reason alone.
    slots = seconds // max(SIGNS.seconds, np.gcd.reduce(seconds))
    occupied, column = np.unique(slots, return_inverse=True)
    marks = (np.ones(len(slots), bool), (messages.author, column))
    posted = sparse.csr_array(marks, shape=(len(is_busy), len(occupied)))[accounts].astype(np.int32)
    together = (posted @ posted.T).tocoo()
    often = (together.data >= SIGNS.often) & (together.row != together.col)
    one, other, times = together.row[often], together.col[often], together.data[often]
    counts = posted.sum(axis=1)
    by_chance = SIGNS.clumping * counts[one] * counts[other] / (occupied[-1] + 1)
    is_pair = (pdtrc(times - 1, by_chance) < SIGNS.chance) & (2 * times >= np.maximum(counts[one], counts[other]))
    in_step[accounts] = np.bincount(one[is_pair], minlength=len(accounts)) >= SIGNS.partners
    return _if_enough(in_step)
