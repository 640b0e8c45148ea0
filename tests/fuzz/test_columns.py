"""A file's columns give the same messages whether Arrow reads them whole or the rules read them row by row."""

import csv
import io
from contextlib import suppress
from datetime import date
from decimal import Decimal
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamer.cli.findings import examine_file
from streamer.config.messages import FileSettings
from streamer.files.columns import IrregularError, numbers
from streamer.files.columns import moments as arrow_moments
from streamer.files.messages import read_messages
from streamer.parsing.values import YEAR_1, YEAR_10000, parse_number, parse_time
from tests.fuzz.values import REFUSED, T, dates, mistyped, moments, names, number_texts, outcome, time_numbers

SETTINGS = [
    {},
    {},
    {"scale": (-1, 5)},
    {"subject_field": "about"},
    {"subject_field": "about", "fold_subjects": True, "user_field": "@none"},
    {"time_unit": "ms"},
    {"time_unit": "serial"},
    {"time_unit": "date"},
]
ROWS = 2

settings = st.sampled_from(SETTINGS).map(lambda given: FileSettings(max_ahead=float("inf"), **given))
texts = names.filter(lambda text: not any("\ud800" <= char <= "\udfff" for char in text))


def cells(values):
    return st.lists(values, min_size=ROWS, max_size=ROWS)


def column(values, kind):
    return cells(values).map(lambda values: pa.array(values, kind))


def table(usual, **odd):
    """One column is odd at a time, or nearly every file would be refused."""
    return st.one_of(values.map(lambda drawn, name=name: usual | {name: drawn}) for name, values in odd.items())


USUAL = {"user": ["a", "b"], "time": [T, T + 1], "sentiment": [-1, 1], "about": ["x", "X"]}
iso = st.builds(lambda moment, zone: moment.isoformat() + zone, moments, st.sampled_from(["", "Z", "+02", "-05:30"]))
delimited = table(
    USUAL,
    user=cells(names | number_texts),
    time=(mistyped(dates | iso) | mistyped(time_numbers.map(str))).map(lambda time: [time] * ROWS)
    | cells(iso)
    | cells(time_numbers),
    sentiment=cells(st.just(0) | number_texts),
    about=cells(names),
)
integers = column(st.integers(-(2**63), 2**63 - 1) | st.integers(-1, 1), pa.int64())
any_column = st.one_of(
    integers,
    column(st.floats() | st.floats(-1, 1), pa.float64()),
    column(st.floats(-1, 1, width=32) | st.floats(0, 2**31, width=32), pa.float32()),
    column(st.decimals(-9, 9, places=2), pa.decimal128(5, 2)),
    column(st.booleans() | st.none(), pa.bool_()),
    column(texts | iso | st.none(), pa.string()),
    column(texts, pa.dictionary(pa.int32(), pa.string())),
    column(st.binary(max_size=2), pa.binary()),
    column(st.lists(texts | st.none(), max_size=2) | st.none(), pa.list_(pa.string())),
    column(st.dates(), pa.date32()),
    column(st.times(), pa.time64("us")),
    st.builds(
        lambda ticks, unit, zone: ticks.cast(pa.timestamp(unit, zone)),
        integers | column(st.integers(0, T * 1000), pa.int64()),
        st.sampled_from(["ms", "us", "ns"]),
        st.sampled_from([None, "Asia/Kolkata"]),
    ),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("columns") / "posts"


def assert_both_ways_agree(path, settings):
    fast = outcome(read_messages, path, settings)
    with patch("streamer.files.messages._from_columns", return_value=None):
        slow = outcome(read_messages, path, settings)
    assert (fast is REFUSED) == (slow is REFUSED)
    if fast is not REFUSED:
        # Python's dates end at microseconds.
        assert fast.time == pytest.approx(slow.time, rel=1e-15, abs=1e-6)
        assert sorted(fast.sentiment) == pytest.approx(sorted(slow.sentiment), rel=1e-15)
        assert settings.user_field or list(fast.users) == list(slow.users)
        assert not fast.subjects or sorted(fast.subjects.lists()) == sorted(slow.subjects.lists())
    findings = outcome(examine_file, path, settings)
    assert (findings is not REFUSED and findings.is_sound) == (fast is not REFUSED)


@given(delimited, settings)
def test_columns_of_text_are_read_as_their_cells_are(path, columns, settings):
    csv.writer(text := io.StringIO()).writerows([columns, *zip(*columns.values(), strict=True)])
    path.write_bytes(text.getvalue().encode(errors="replace"))
    assert_both_ways_agree(path, settings)


@given(table(USUAL, **dict.fromkeys(USUAL, any_column)), settings)
@example(
    USUAL | {"user": pa.array([b"a", b"b"]), "about": [date(2000, 1, 1)] * ROWS}, FileSettings(subject_field="about")
)
@example(USUAL | {"user": [Decimal("7.00")] * ROWS}, FileSettings())
def test_columns_of_any_type_are_read_as_their_values_are(path, columns, settings):
    pyarrow.parquet.write_table(pa.table(columns), path)
    assert_both_ways_agree(path, settings)


@given(mistyped(iso | dates) | number_texts)
def test_whatever_cell_arrow_reads_the_rules_read_alike(cell):
    column = pa.chunked_array([[cell.encode(errors="replace").decode()]])
    with suppress(IrregularError):
        assert numbers(column)[0] == parse_number("it", cell)
    with suppress(IrregularError):
        if YEAR_1 <= (time := arrow_moments(column)[0]) < YEAR_10000:  # the others are left to the rules
            assert time == pytest.approx(parse_time(cell), rel=1e-15)
