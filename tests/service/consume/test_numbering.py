import random

import numpy as np
import pytest

from streamer.consume import numbering
from streamer.store.state.fields import Fields


@pytest.mark.parametrize("hashes", [2**31, 3], ids=["usual", "colliding"])
def test_fields_are_numbered_as_a_dict_would(monkeypatch, hashes):
    usual = numbering._hashes
    monkeypatch.setattr(numbering, "_hashes", lambda *given: 2**31 - 1 - usual(*given) % hashes)
    rng = random.Random(0)
    table = numbering.Numbering()
    expected = {}
    for size in [0, 1, 1, 2, 1500, 0, *range(60)]:
        texts = ["".join(rng.choices("a\0þ", k=rng.randint(1, 8))) for _ in range(size)]
        assert table.rows(Fields.of(texts)).tolist() == [expected.setdefault(text, len(expected)) for text in texts]
    assert table.fields(np.arange(len(table))).tolist() == [text.encode() for text in expected]
