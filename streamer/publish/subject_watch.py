"""Each subject's surprises, found as the whole crowd's are."""

import heapq
from collections.abc import Collection, Sequence

import numpy as np
from msgspec import Struct

from slant_core.features.subjects import WITHIN_A_SUBJECT
from slant_core.history.state import State, faded
from slant_core.numerics.arrays import Floats

from ..schema import SubjectSummary
from .arrivals import PairArrivals
from .surprise import CrowdWatch, Surprise, Tally

_MOST_WATCHED = 500


class SubjectWatch(Struct):
    """Of the busiest subjects, and of those that the operator lists."""

    tallies: dict[str, Tally] = {}
    watches: dict[str, CrowdWatch] = {}

    def count(self, state: State, arrived: PairArrivals) -> None:
        heard = arrived.arrivals.weighted(_voices(state, arrived))
        columns = (arrived.arrivals.messages, heard.messages, heard.total)
        growth = np.column_stack([np.bincount(arrived.subject, each, len(arrived.names)) for each in columns])
        for code in np.unique(arrived.subject).tolist():
            if (name := arrived.names[code]) in self.tallies:
                self.tallies[name] = Tally(*np.add(self.tallies[name], growth[code]).tolist())

    def observe(self, summaries: Sequence[SubjectSummary], listed: Collection[str]) -> dict[str, Surprise]:
        def rank(summary: SubjectSummary) -> tuple[bool, float]:
            return summary.subject in listed, summary.crowd.volume

        watched = heapq.nlargest(_MOST_WATCHED + len(listed), summaries, key=rank)
        self.tallies = {each.subject: self.tallies.get(each.subject, Tally()) for each in watched}
        self.watches = {name: self.watches.get(name) or CrowdWatch() for name in self.tallies}
        found = {}
        for summary in watched:
            name = summary.subject
            if surprise := self.watches[name].observe(summary.as_of, self.tallies[name], summary.crowd):
                found[name] = surprise
        return found


def _voices(state: State, arrived: PairArrivals) -> Floats:
    """Of each entry's author, within its subject."""
    assert state.pairs is not None
    pairs = state.pairs[np.isin(state.pairs.subject, arrived.subject)]
    counts = faded(pairs.records, state.half_lives, state.time)[:, 1]
    totals = np.zeros((len(pairs.subjects), counts.shape[1]))
    np.add.at(totals, pairs.subject, counts)
    return WITHIN_A_SUBJECT.voices(
        counts[pairs.rows_of(arrived.arrivals.user, arrived.subject)], totals[arrived.subject]
    )
