"""What `slant check` would doubt, noticed while the topic is consumed, at a cost that does not grow with its rate."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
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
from .batches import rejecting
from .envelopes import Envelopes
from .verdicts import Verdicts

log = logging.getLogger(__name__)

_LEAST_SAMPLE = 10
_FULL_SAMPLE = 200
_SAMPLE_BYTES = 1_000_000
_SAMPLE_EVERY = 600.0  # a producer may change
_SPELLINGS_PER_BATCH = 1000
_OTHER_SCALE = (
    "earlier records were read with another --scale, and keep their scores even in a rebuild; "
    "a new --namespace reads them all alike"
)


class Lookout:
    """It warns once of each kind of doubt."""

    def __init__(self, settings: RecordSettings) -> None:
        self._settings = settings
        self._envelopes = Envelopes(settings)
        self._spellings = Spellings()
        self._warned: set[str] = set()
        self._documents: list[Document] = []
        self._bytes = 0
        self._judged = 0  # the sample's size when it was last judged
        self._sample_from = 0.0

    def see(self, verdicts: Verdicts) -> None:
        batch = verdicts.batch
        if batch.subjects and not self._settings.fold_subjects and "spellings" not in self._warned:
            subjects = chain.from_iterable(batch.subjects[:_SPELLINGS_PER_BATCH])
            if warning := self._spellings.warning(dict.fromkeys(subjects)):
                self._warn("spellings", f"{warning}, given to `slant rebuild` and then to the consumers")
        if time.monotonic() >= self._sample_from:
            if any(scale_of(span.rules) != self._settings.scale for span in verdicts.ledger.spans):
                self._warn("scale", _OTHER_SCALE)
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
            self._warn("scores", f"{doubt}, with a new --namespace, since what has been read keeps its scores")

    def _warn(self, kind: str, warning: str) -> None:
        if kind not in self._warned:
            log.warning("%s", printable(warning))
        self._warned.add(kind)
