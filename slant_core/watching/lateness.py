"""How long messages take to arrive. A window that was judged sooner after its end would seem to have a lull."""

import numpy as np
from msgspec import Struct, field

from ..hyperparameters.watching import SURPRISES
from ..numerics.arrays import Floats
from .recent import Recent

_EDGES = np.append(0, 2.0 ** np.arange(0, 22, 0.5))  # seconds


class Lateness(Struct):
    """A histogram of the recent messages' delays."""

    counts: Recent = field(default_factory=Recent)

    def observe(self, delays: Floats, weights: Floats) -> None:
        bins = np.searchsorted(_EDGES[:-1], delays)
        self.counts.add([weights.sum(), *np.bincount(bins, weights, len(_EDGES))])

    @property
    def seconds(self) -> float:
        """Within which nearly all of them arrived."""
        if (total := self.counts.total(1)) is None:
            return 0.0
        return float(_EDGES[np.searchsorted(np.cumsum(total[1:]), SURPRISES.timely_share * total[0])])
