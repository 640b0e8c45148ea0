"""Putting a round's records into Redis. All of it needs the lease."""

from collections.abc import Collection, Iterator

import msgspec

from slant_core.numerics.arrays import Ints

from ..store.output.subjects import SubjectWriter
from .batch import ForecastBatch
from .components import Components
from .rounds import Round

_SUBJECTS_PER_PIECE = 1000


class Output:
    def __init__(self, components: Components) -> None:
        self._keys = components.namespace.keys
        self._writer = components.writer
        self._subjects = SubjectWriter(components.namespace, components.writer)
        self._topics = components.topics
        self._forecasts_topic = components.forecasts_topic

    def write_users(self, batch: ForecastBatch, columns: Ints) -> None:
        """Their records, and all their stances."""
        users, records = batch.records(columns)
        self._writer.write(map(self._keys.forecast("").__add__, users), records)
        self._tell_topic(users)
        if batch.stances:
            self._subjects.write_stances(users, batch.stance_records(columns))

    def write_crowds(self, made: Round) -> Iterator[None]:
        """The prior, the summary and the subjects, a piece for each step of the result."""
        keys = self._keys
        self._topics.check_apart()
        self._writer.write([keys.prior, keys.summary], map(msgspec.json.encode, (made.prior, made.summary)))
        if made.subjects is None:
            self._subjects.clear()
            return
        for first in range(0, len(made.subjects), _SUBJECTS_PER_PIECE):
            self._subjects.write_subjects(made.subjects[first : first + _SUBJECTS_PER_PIECE])
            yield
        self._subjects.keep_only([summary.subject for summary in made.subjects])

    def strays(self, made: Round) -> set[str]:
        """Those who have records but are not in the round: they left while no publisher ran. It needs no lease."""
        found = self._writer.published()
        if self._forecasts_topic:
            self._forecasts_topic.check_all()  # `forget` deletes records, and tells nobody whose
        if made.batch.stances:
            found |= self._subjects.holders()
        return found.difference(made.state.users)

    def remove(self, users: Collection[str], made: Round) -> None:
        self._writer.remove(users)
        self._tell_topic(users)
        if made.batch.stances:
            self._subjects.write_stances(users, {})

    def _tell_topic(self, users: Collection[str]) -> None:
        if self._forecasts_topic:
            self._forecasts_topic.changed(users)
