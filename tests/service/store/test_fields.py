import random

import numpy as np
import pytest

from streamer.store.keys import SEPARATOR, pair_field
from streamer.store.state.fields import Fields
from streamer.store.state.partitions import PartitionProgress, PartitionStore
from tests.support.pages import pages_of

TEXTS = ["a", "þý", "Zoë 😀", "x" * 1000, "a"]


@pytest.mark.parametrize("texts", [[], TEXTS, [*TEXTS, "\0", "a\0b\0"]], ids=["none", "plain", "with zeros"])
def test_fields_are_the_texts_in_utf_8(texts):
    assert Fields.of(texts).tolist() == [text.encode() for text in texts]


@pytest.mark.parametrize("places", [[], [3, 0, 0, 4, 1]], ids=["none", "some"])
def test_a_pair_joins_a_subject_to_the_user_at_its_place(places):
    subjects = TEXTS[: len(places)]
    pairs = Fields.of(TEXTS).paired(np.array(places, np.int64), Fields.of(subjects))
    assert len(pairs) == len(places)
    assert pairs.tolist() == [pair_field(TEXTS[n], subject) for n, subject in zip(places, subjects, strict=True)]


@pytest.mark.parametrize(("count", "size"), [(501, 176), (250, 304), (2, 70_000)])
def test_redis_stores_pages_byte_for_byte(stack, count, size):
    rng = random.Random(0)
    records = {f"{rng.choice(TEXTS)}\0{number}".encode(): rng.randbytes(size) for number in range(count)}
    fields = list(records)
    pages = pages_of(records)
    named = [bytes(page.fields).split(SEPARATOR) for page in pages]
    assert named == [fields[first : first + 250] for first in range(0, count, 250)]
    store = PartitionStore(stack.namespace, stack.namespace.claim(stack.topic, None, 1, None, None), 0)
    store.commit(None, PartitionProgress(5, 0, 1.0, 0), pages)
    assert store.fetch(5, fields) == list(records.values())
