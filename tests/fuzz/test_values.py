"""Any time, number, id, subject or path gives a value or an InputError, and a sound one gives the right value."""

import json
import math
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime

from hypothesis import example, given
from hypothesis import strategies as st

from streamer.messages.documents import lookup
from streamer.messages.scales import from_scale
from streamer.messages.subjects import parse_subjects, standard_form
from streamer.parsing.folding import fold_subject
from streamer.parsing.values import MAX_SUBJECT_BYTES, MAX_USER_BYTES, parse_number, parse_time, parse_user
from tests.fuzz.values import REFUSED, json_values, long_digits, names, number_texts, numbers, outcome, times

UNITS = st.sampled_from([None, None, "s", "ms", "us", "ns", "serial", "date", "mixed"])
OFFSETS = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
MOMENTS = st.datetimes(datetime(1901, 1, 1), datetime(2099, 1, 1), timezones=OFFSETS)


@given(times | json_values, UNITS, st.sampled_from([None, "dmy", "mdy"]))
@example("2026-05-01T12:00[__init__/x]", None, None)
def test_any_time_is_finite_or_refused(value, unit, order):
    time = outcome(parse_time, value, unit, order)
    assert time is REFUSED or math.isfinite(time)


@given(MOMENTS)
def test_every_form_of_a_moment_gives_its_time(moment):
    assert parse_time(moment.isoformat()) == moment.timestamp()
    whole = moment.replace(microsecond=0)
    utc = whole.astimezone(UTC)
    forms = [format_datetime(whole), f"{whole:%Y%m%dT%H%M%S%z}", f"{whole:%a %b %d %H:%M:%S %z %Y}"]
    forms += [
        f"{utc:%Y%m%d%H%M%S}",
        int(f"{utc:%Y%m%d%H%M%S}"),
        list(utc.timetuple()[:6]),
        f"{utc:%m/%d/%Y %I:%M:%S %p}",
    ]
    assert [parse_time(form, date_order="mdy") for form in forms] == [whole.timestamp()] * len(forms)
    midnight = whole.replace(hour=0, minute=0, second=0)
    assert parse_time(midnight.isoformat().replace("T00:00:00", "")) == midnight.timestamp()


@given(number_texts | json_values)
@example("1\x1f")
def test_any_number_is_pythons_or_refused(value):
    number = outcome(parse_number, "it", value)
    assert number is REFUSED or (math.isfinite(number) and number == float(value))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_finite_number_is_read_from_its_text(number):
    assert parse_number("it", repr(number)) == number


@given(names | numbers | json_values)
@example("\udcff")
def test_any_user_fits_a_key_or_is_refused(value):
    if (user := outcome(parse_user, value)) is not REFUSED:
        assert 0 < len(user.encode()) <= MAX_USER_BYTES and parse_user(user) == user


@given(json_values | st.lists(names))
def test_any_subjects_survive_being_sent_or_are_refused(value):
    if (subjects := outcome(parse_subjects, value)) is not REFUSED:
        assert parse_subjects(standard_form(list(subjects))) == subjects


@given(st.text(min_size=1, max_size=5) | st.text("İıIẞßſΐᾳǅͅ\u0301\u0345ﬁ㎒ｶﾞ", min_size=1, max_size=5))
def test_folding_joins_every_spelling_and_is_done_at_once(subject):
    folded = fold_subject(subject)
    assert 0 < len(folded.encode()) <= MAX_SUBJECT_BYTES and fold_subject(folded) == folded
    assert {fold_subject(unicodedata.normalize(form, subject)) for form in ("NFC", "NFD")} == {folded}


@given(st.lists(st.floats(-1e100, 1e100), min_size=3, max_size=3, unique=True))
def test_any_scale_maps_in_order_onto_minus_one_to_one(scores):
    low, inside, high = sorted(scores)
    assert -1 <= from_scale(low, (low, high)) <= from_scale(inside, (low, high)) <= from_scale(high, (low, high)) <= 1


@given(json_values, st.lists(names | long_digits | st.sampled_from("01²"), min_size=1, max_size=4))
@example([0], ["9" * 5000])
def test_any_path_gives_json_or_is_refused(document, steps):
    found = outcome(lookup, document, ".".join(steps))
    assert found is REFUSED or json.dumps(found)


@given(st.lists(st.tuples(st.sampled_from(["a", "a.b", "é", "@", 0, 2]), st.booleans()), min_size=1, max_size=6))
def test_a_path_finds_what_was_put_there(steps):
    value = 0.5
    for step, is_quoted in reversed(steps):
        inner = json.dumps(value) if is_quoted and value != 0.5 else value
        value = {step: inner, "other": 1} if isinstance(step, str) else [None] * step + [inner]
    assert lookup(value, ".".join(str(step) for step, _ in steps)) == 0.5
