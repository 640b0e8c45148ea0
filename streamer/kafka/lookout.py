"""What `slant check` would doubt, noticed while a topic is read, at a cost that does not grow with its rate."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain

from confluent_kafka import Message as Record

from slant_core.errors import InputError

from ..config.messages import RecordSettings
from ..config.verdicts import scale_of
from ..messages.documents import Document
from ..messages.doubts import doubt_about_reading
from ..messages.rules import field_paths, labels_of
from ..messages.sample import Sample
from ..messages.spellings import Spellings
from ..parsing.values import printable
from ..store.state.ledger import Ledger
from .batches import Batch, rejecting
from .envelopes import Envelopes

log = logging.getLogger(__name__)

_LEAST_SAMPLE = 10
_FULL_SAMPLE = 200
_SAMPLE_BYTES = 1_000_000
_SAMPLE_EVERY = 600.0  # a producer may change
_SPELLINGS_PER_BATCH = 1000
_NEW_NAMESPACE = "what has been read keeps its scores, even in a rebuild; a new --namespace reads it all again"


@contextmanager
def without_doubts() -> Iterator[None]:
    """For records that come from a file, whose reader has already voiced them."""
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


class ScoreLookout:
    """It warns once if the scores, as these settings read them, may be no sentiments."""

    def __init__(self, settings: RecordSettings) -> None:
        self._settings = settings
        self._envelopes = Envelopes(settings)
        self._documents: list[Document] = []
        self._bytes = 0
        self._judged = 0  # the sample's size when it was last judged
        self._sample_from = 0.0
        self._warned = False

    def see(self, batch: Batch, ledger: Ledger) -> None:
        if self._warned or time.monotonic() < self._sample_from:
            return
        if len({scale_of(span.rules) for span in ledger.spans}) > 1:
            return self._warn("--scale has changed since this topic was first read")
        # Rejects too, since ratings up to 100 are mostly that.
        self._sample([*batch.records, *(reject.record for reject in batch.rejects)])

    def _sample(self, records: Sequence[Record]) -> None:
        """It is judged whenever it has doubled, so that a slow topic need not fill it first."""
        for record in records[:: len(records) // _FULL_SAMPLE + 1]:
            if self._bytes < _SAMPLE_BYTES:
                self._bytes += len(record)
                with suppress(InputError), rejecting():
                    self._documents.append(self._envelopes.open(record))
        is_full = len(self._documents) >= _FULL_SAMPLE or self._bytes >= _SAMPLE_BYTES
        if is_full or len(self._documents) >= max(2 * self._judged, _LEAST_SAMPLE):
            with suppress(InputError), rejecting():  # advice must not stop the role
                self._judge()
        if is_full:
            self._documents = []
            self._bytes = self._judged = 0
            self._sample_from = time.monotonic() + _SAMPLE_EVERY

    def _judge(self) -> None:
        self._judged = len(self._documents)
        path = field_paths(self._settings)["sentiment"]
        sample = Sample(self._documents, self._settings.labels)
        if doubt := doubt_about_reading(sample, path, sample.scores(path, labels_of(self._settings)), self._settings):
            self._warn(str(doubt))

    def _warn(self, warning: str) -> None:
        log.warning("%s (%s)", printable(warning), _NEW_NAMESPACE)
        self._warned = True


class SpellingLookout:
    """It warns once if --fold-subjects would join two subjects."""

    def __init__(self, settings: RecordSettings) -> None:
        self._spellings = None if settings.fold_subjects else Spellings()

    def see(self, batch: Batch) -> None:
        if self._spellings and batch.subjects:
            subjects = chain.from_iterable(batch.subjects[:_SPELLINGS_PER_BATCH])
            if warning := self._spellings.warning(dict.fromkeys(subjects)):
                log.warning("%s: give it to `slant rebuild`, and then to the consumers", printable(warning))
                self._spellings = None
