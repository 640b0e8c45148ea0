"""The archive's side of the verdicts: it keeps to the consumer's, and decides only what no consumer has read."""

import logging
import math
import threading
import time
from contextlib import suppress

from msgspec.structs import replace

from ..config.stream import StreamSettings
from ..config.verdicts import Rules, VerdictSettings, amended, rules_of
from ..errors import Stopped
from ..kafka.batches import Polled
from ..kafka.cursor import cut
from ..kafka.group import Committed, committed
from ..kafka.rights import DeniedError
from ..kafka.topics import View
from ..kafka.verdicts import Judge, Verdicts
from ..store.decoding import DamagedError
from ..store.keys import PROGRESS
from ..store.namespace import Namespace
from ..store.state.ledger import Ledger
from ..store.state.ledgers import LedgerStore
from ..store.state.masking import masked
from ..store.state.partitions import PartitionProgress, decode_progress
from .messages import Mark

log = logging.getLogger(__name__)

_LIFE_SIGN_SECONDS = 3.0  # a consumer writes twice a second


class Judging:
    """For one run of the archiver."""

    def __init__(self, settings: StreamSettings, namespace: Namespace, judge: Judge, stop: threading.Event) -> None:
        self.ledgers: dict[int, Ledger] = {}  # the archive's, which may reach beyond its offsets
        self.read_before: dict[int, int] = {}  # how far the group had got, if Redis does not know
        self._settings = settings
        self._namespace = namespace
        self._judge = judge
        self._stop = stop
        self._chosen: dict[Rules, Rules] = {}

    def reconcile(self, mark: Mark | None, view: View, since: float) -> None:
        """Let the archive's ledgers and those in Redis each learn what the other knows."""
        copies = self._group_copies(view)
        for number in range(len(view.high)):
            own = mark.ledgers.get(number, Ledger()) if mark else Ledger()
            if since > -math.inf:
                own = replace(own, since=since)
            copy = copies.get(number, Committed())
            if copy.ledger.consumer_rules:
                own = replace(own, consumer_rules=copy.ledger.consumer_rules)
            self.read_before[number] = copy.offset
            shared = self._share(number, own, copy.ledger, mark.offsets.get(number, 0) if mark else 0)
            self.ledgers[number] = replace(own.continued(shared), consumer_rules=shared.consumer_rules)
        if disputed := [number for number in self.ledgers if LedgerStore(self._namespace, number).read().disputed]:
            log.warning(
                "in partitions %s the state was judged by other rules; `slant rebuild --keep-subjects` mends it",
                disputed,
            )

    def next_verdicts(self, number: int, first: int, lot: Polled) -> tuple[Polled, Verdicts] | None:
        """On the beginning of a lot, at the least. None if they are better left to a consumer."""
        store = LedgerStore(self._namespace, number)
        while True:
            if self._stop.is_set():
                raise Stopped
            shared = store.read().continued(self.ledgers[number])
            ledger = self.ledgers[number] = self.ledgers[number].continued(shared)
            piece = cut(lot, first, ledger.boundaries())[0]
            if first < ledger.decided:
                return piece, self._judge.judge(ledger, first, piece)
            verdicts = self._judge.judge(ledger, first, piece, self._rules(number, shared))
            if self._in_the_dark(shared, verdicts):
                return None
            shared = shared.continued(verdicts.ledger)
            if verdicts.batch.rejects:
                shared = shared.owing(first, piece.next_offset)
            if store.replace(shared):
                self.ledgers[number] = verdicts.ledger
                return piece, verdicts

    def _share(self, number: int, own: Ledger, copy: Ledger, archived: int) -> Ledger:
        store = LedgerStore(self._namespace, number)
        while True:
            progress = self._progress(number)  # before the ledger, which is written with it
            shared = store.read().continued(own).continued(copy)
            read = max(archived, progress.offset if progress else 0)
            if read > shared.decided:
                shared = shared.guessed(shared.consumer_rules or self._judge.rules, read)
            if store.replace(replace(shared, disputed=shared.contradicts(own))):
                return shared

    def _group_copies(self, view: View) -> dict[int, Committed]:
        """Asked for only where Redis may have lost something. The archive needs no right to the group."""
        numbers = [n for n, end in enumerate(view.high) if LedgerStore(self._namespace, n).read().decided < end]
        if numbers:
            with suppress(DeniedError):
                return committed(self._settings, numbers)
        return {}

    def _rules(self, number: int, ledger: Ledger) -> Rules:
        """Those of the consumer. Only while none runs do the settings that were given here amend them."""
        theirs = ledger.consumer_rules
        if theirs is None:
            return self._judge.rules
        if theirs not in self._chosen:
            ours = masked(amended(theirs, self._settings), self._namespace.forgotten())
            self._chosen[theirs] = theirs if ours == theirs or self._consumer_runs(number) else ours
        return self._chosen[theirs]

    def _in_the_dark(self, ledger: Ledger, verdicts: Verdicts) -> bool:
        """Whether nobody has said how to read the topic, and the defaults read none of it."""
        told = ledger.spans or ledger.consumer_rules or self._judge.rules != rules_of(VerdictSettings())
        return not told and bool(verdicts.batch.rejects) and not verdicts.batch.users

    def _consumer_runs(self, number: int) -> bool:
        before = self._progress(number)
        deadline = time.monotonic() + _LIFE_SIGN_SECONDS
        while before and time.monotonic() < deadline and not self._stop.wait(0.1):
            if self._progress(number) != before:
                return True
        return False

    def _progress(self, number: int) -> PartitionProgress | None:
        """Whatever layout it belongs to: a rebuild that was killed must not keep the next from archiving."""
        with suppress(DamagedError):  # nor must the damage that a rebuild is to mend
            return decode_progress(self._namespace.redis.hget(self._namespace.keys.state(number), PROGRESS))
        return None
