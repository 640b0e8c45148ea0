import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slant_core import Follows, InputError, Messages, State
from slant_core.history import state as state_module
from slant_core.history.jumps import apply_messages
from slant_core.history.state import decays, merge_records
from tests.support import reference

HALF_LIVES = (1.0, 300.0, 5e6)


def applied(rows):
    records = np.zeros((1, 12))
    times, scores = (np.array([row[field] for row in rows], float) for field in (1, 2))
    apply_messages(records, np.zeros(len(rows), np.int64), times, scores, decays(HALF_LIVES))
    return records


@pytest.mark.parametrize("seed", range(10))
def test_jumps_in_any_order_and_any_split_equal_the_direct_sum(seed):
    rng = np.random.default_rng(seed)
    times = rng.choice([-1e9, 0, 1.7e9]) + np.round(rng.uniform(0, 10 ** rng.uniform(1, 9), 40))
    rows = [("a", time, score) for time, score in zip(times, np.round(rng.normal(size=40), 1), strict=True)]
    expected = pytest.approx(reference.record(rows, HALF_LIVES), rel=1e-11, abs=1e-12)
    assert applied(rows)[0] == expected
    total = np.zeros((1, 12))
    for part in (rows[:7], rows[7:30], rows[30:]):
        merge_records(total, np.array([0]), applied(part), HALF_LIVES)
    assert total[0] == expected


def test_a_state_includes_messages_at_its_time_and_none_later():
    state = State.of(Messages.of("aaa", [0, 10, 11], [4, 1, 9]), [10], at=10)
    assert state.traces(10) == (pytest.approx([3]), pytest.approx([1.5]))
    assert state.population() == (2.5, 1.5, 1, 0.2)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Messages.of("ab", [1, np.nan], [0, 0]), r"time\[1\] is nan"),
        (lambda: Messages.of("ab", [1, 2], [0]), "expected 2 values"),
        (lambda: Messages.of("ab", [1, 2], ["x", 0]), "must hold numbers"),
        (lambda: Messages.from_codes(["a"], [1], [0], [0]), "indices into"),
        (lambda: Follows.of("ab", "a"), "2 followers are paired with 1"),
        (lambda: State.of(Messages.of([], [], [])), "must be given"),
        (lambda: State.of(Messages.of("a", [1], [1]), [60]).traces(61), "not 61"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_one_state_does_not_wait_while_another_thread_fades_another(monkeypatch):
    slow, quick = (State.of(Messages.of([user], [0], [0.5])) for user in "ab")
    begun = threading.Event()
    overtaken = threading.Event()

    def faded(records, *_):
        begun.set()
        return records is quick.records or overtaken.wait(5)

    monkeypatch.setattr(state_module, "faded", faded)
    with ThreadPoolExecutor(1) as pool:
        was_overtaken = pool.submit(lambda: slow.faded)
        assert begun.wait(5) and quick.faded
        overtaken.set()
        assert was_overtaken.result()
