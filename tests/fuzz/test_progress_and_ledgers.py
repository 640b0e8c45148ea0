"""Whatever is stored as a progress, a ledger or a mark gives a value that can be used, or the service's own error."""

import base64
import json
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
from hypothesis import example, given
from hypothesis import strategies as st

from slant_core import InputError
from streamer.archive.messages import Mark, decode_mark
from streamer.config.verdicts import VerdictSettings, rules_of
from streamer.errors import ServiceError
from streamer.kafka.batches import Polled
from streamer.kafka.group import ledger_in
from streamer.kafka.verdicts import Judge
from streamer.store.digests import digest
from streamer.store.namespace import Layout
from streamer.store.state.freshness import assess
from streamer.store.state.ledger import Ledger, Span
from streamer.store.state.ledgers import decode_ledger
from streamer.store.state.partitions import LastRecord, PartitionProgress, check_tag, decode_progress
from streamer.store.state.seen_ids import IdsExtent, SeenIds
from tests.support.garbling import garbled

RULES = rules_of(VerdictSettings(only={"user": ("al", "bo")}, labels={"good": 1}, id_field="id", subject_field="tag"))
LEDGER = (
    Ledger(since=5.0, consumer_rules=RULES)
    .guessed(RULES, 10)
    .extended(Span(10, RULES), 70_000, [12, 69_000])
    .owing(12, 20)
)
LAST = LastRecord(6, 1_700_000_000_000, 0)
PROGRESS = PartitionProgress(7, 1, 2.0, 1.0, LAST, IdsExtent(0, 16, zlib.crc32(bytes(16))), 3, "a cause", "a fault")
MARK = Mark(2, 1, "messages", "id", {0: 7}, 9.0, 0, {0: LEDGER}, {0: LAST}, True)
LAYOUT = Layout.of((60.0,), "messages", None, 1, 0, False)

NUMBERS = st.sampled_from([-1001, -1, 0, 2**31, 2**63, 10**30, -(10**30), 1e308, -1e308]) | st.integers(0, 10**5)
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("01ab-", max_size=3), inner, max_size=3),
    max_leaves=4,
)


@st.composite
def with_a_part_replaced(draw, value):
    """At any depth, and also within the rules, which are JSON in a string."""
    if isinstance(value, str) and value.startswith("{") and draw(st.booleans()):
        return json.dumps(draw(with_a_part_replaced(json.loads(value))))
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 9)) == 9:
        return draw(VALUES)
    place = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    changed = value.copy()
    changed[place] = draw(with_a_part_replaced(value[place]))
    return changed


def damaged(record):
    content = msgspec.json.encode(record)
    return (
        with_a_part_replaced(json.loads(content)).map(lambda value: json.dumps(value).encode())
        | st.randoms(use_true_random=False).map(lambda rng: garbled(content, rng))
        | st.binary(max_size=20)
    )


def use(ledger):
    assert ledger.continued(ledger) == ledger
    assert not ledger.contradicts(ledger.masked({digest("al")}))
    assert ledger.before(15).decided <= 15
    LEDGER.continued(ledger).contradicts(ledger)
    with suppress(InputError, ServiceError):  # rules can name a setting that is unknown or unusable here
        for offset in ledger.boundaries():
            Judge(VerdictSettings()).judge(ledger, offset, Polled([], offset + 1), ledger.consumer_rules)


def test_sound_ones_come_back_as_they_were():
    assert decode_progress(msgspec.json.encode(PROGRESS)) == PROGRESS
    assert decode_ledger(msgspec.json.encode(LEDGER), b"70000", "key") == LEDGER
    assert decode_mark(msgspec.json.encode(MARK), Path("file")) == MARK


@given(damaged(PROGRESS))
@example(b"[" * 100_000)
def test_any_progress(content):
    try:
        progress = decode_progress(content)
    except ServiceError as error:
        assert "slant rebuild" in str(error)
        return
    assert 0 <= assess([progress, None], 100.0, 15.0).lag < 2**63
    if progress.ids:
        SeenIds.stored(bytes(16), progress.ids)


@given(st.randoms(use_true_random=False).map(lambda rng: garbled(b"7/%b/stamp" % LAYOUT.tag, rng)))
@example(b"7")
def test_any_offset(content):
    with suppress(ServiceError):
        check_tag(LAYOUT, content)
        assert not content or abs(int(content.split(b"/")[0])) < 10**19


@given(damaged(LEDGER), st.just(b"70000") | st.none() | NUMBERS.map(lambda number: str(number).encode()))
@example(b'{"consumer_rules":"[]"}', b"0")
@example(b'{"refusals":{"0":"AA=="}}', b"0")
def test_any_ledger(content, decided):
    try:
        ledger = decode_ledger(content, decided, "the key")
    except ServiceError as error:
        assert "the key" in str(error)
        return
    use(ledger)


@given(damaged(LEDGER).map(lambda content: base64.b64encode(zlib.compress(content)).decode()) | st.text())
def test_any_note_with_the_groups_offset(note):
    use(ledger_in("default", f"default:{note}"))


@given(damaged(MARK))
@example(b'{"format":"1"}')
def test_any_mark(content):
    try:
        mark = decode_mark(content, Path("the file"))
    except ServiceError as error:
        assert "the file" in str(error)
        return
    for ledger in mark.ledgers.values():
        use(ledger)
