"""Values as messages hold them: sound ones, near misses, and anything at all."""

import json
from contextlib import suppress
from datetime import datetime

from hypothesis import strategies as st

from slant_core import InputError

T = 1_700_000_000
REFUSED = object()

_ODD_CHARACTERS = "\0\t\n\x1c\x1f\x85\xa0\u2028\u2212\ufeff\udcff²١９_eE+-.,:/[]{}\"'\\ TZW09"
_DATE_FORMS = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y-%m-%dT%H%M",
    "%Y-%m-%dT%H.%M",
    "%Y-%m-%d-%H.%M.%S",
    "%Y%m%d",
    "%Y%m%d%H%M",
    "%Y%m%d%H%M%S",
    "%Y%m%dT%H%M%S",
    "%G-W%V-%u",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%a, %d %b %Y %H:%M:%S",
    "%a %b %d %H:%M:%S +0000 %Y",
    "%B %d, %Y",
]
_ZONES = [
    "",
    "",
    "",
    "Z",
    "+02",
    "-0530",
    "+23:59",
    "+24:00",
    " UTC",
    " PDT",
    "[Europe/Paris]",
    "+01:00[UTC]",
    "[a/..]",
]


def outcome(parse, *arguments):
    """The value, or REFUSED for the project's own error, whose message must be fit to print and to send."""
    try:
        return parse(*arguments)
    except InputError as error:
        assert str(error).encode()
        return REFUSED


@st.composite
def mistyped(draw, texts):
    """Often as it is, and else with a few characters put in, left out or replaced."""
    text = draw(texts)
    for _ in range(draw(st.sampled_from([0, 0, 1, 1, 2, 3]))):
        place = draw(st.integers(0, len(text)))
        text = text[:place] + draw(st.text(_ODD_CHARACTERS, max_size=2)) + text[place + draw(st.integers(0, 1)) :]
    return text


def json_bytes(value):
    """Half a surrogate pair becomes bytes that are not UTF-8, or else an escape that stands for no character."""
    with suppress(UnicodeEncodeError):
        return json.dumps(value, ensure_ascii=False).encode(errors="surrogateescape")
    return json.dumps(value).encode()


any_text = st.text(st.characters(exclude_categories=()), max_size=20) | st.text(_ODD_CHARACTERS, max_size=8)
long_digits = st.builds(lambda digit, count: digit * count, st.sampled_from("019"), st.sampled_from([20, 400, 5000]))
numbers = st.integers(-5, 12) | st.floats(-1, 1) | st.floats() | st.integers() | st.integers(-(10**400), 10**400)
number_texts = mistyped(
    numbers.map(str) | long_digits | st.sampled_from(["1e999", "0x10", "1,5", "1e-999", ".5", "5."])
)
moments = st.datetimes(datetime(1960, 1, 1), datetime(2023, 1, 1)) | st.datetimes()
dates = st.builds(
    lambda moment, form, zone: moment.strftime(form) + zone,
    moments,
    st.sampled_from(_DATE_FORMS),
    st.sampled_from(_ZONES),
)
time_numbers = st.one_of(
    st.builds(lambda time, unit: time * unit, st.integers(0, T) | st.floats(0, T), st.sampled_from([1, 10**3, 10**9])),
    st.builds(lambda moment, count: int(f"{moment:%Y%m%d%H%M%S%f}"[:count]), moments, st.sampled_from([8, 12, 14, 17])),
    numbers,
)
times = mistyped(dates) | time_numbers | mistyped(time_numbers.map(str)) | st.lists(st.integers(-1, 2030), max_size=8)
names = st.sampled_from(["a", "b", "0", "a.b", "Café", "CAFÉ", "", "[REC]", "x" * 64, "é" * 128, "é" * 129]) | any_text
json_values = st.recursive(
    st.none() | st.booleans() | numbers | names | number_texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3) | inner.map(json.dumps),
    max_leaves=6,
)
