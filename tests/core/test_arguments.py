"""Datetimes and timedeltas are read in their own unit, and any unusable argument raises InputError."""

import inspect
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import slant_core
from slant_core import Follows, InputError, Messages, State
from tests.support.models import paper_model

SECONDS = [1_700_000_000.25, 1_700_003_600.0]
STAMPS = pd.to_datetime(SECONDS, unit="s")
AWARE = [datetime.fromtimestamp(each, timezone(timedelta(hours=9))) for each in SECONDS]
TIMES = {
    **{f"NumPy in {unit}": STAMPS.to_numpy().astype(f"M8[{unit}]") for unit in ("ms", "us", "ns")},
    "NumPy scalars": list(STAMPS.as_unit("ns").to_numpy()),
    "index": STAMPS,
    "series": pd.Series(STAMPS.as_unit("ns")),
    "series with a zone": pd.Series(STAMPS.tz_localize(UTC).tz_convert("America/New_York")),
    "series of Arrow": pd.Series(AWARE, dtype=pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo"))),
    "series of objects": pd.Series(AWARE, dtype=object),
    "categories": pd.Series(STAMPS, dtype="category"),
    "timestamps": list(STAMPS),
    "Python with a zone": AWARE,
    "Python without": list(STAMPS.to_pydatetime()),
    "Arrow": pa.chunked_array([AWARE]),
    "mixed": [SECONDS[0], STAMPS[1].to_datetime64()],
    "since a start": pd.to_timedelta(SECONDS, unit="s"),
}
MISSING = [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT]
MESSAGES = Messages.of(["a", "b"], SECONDS, [1, -1])


@pytest.mark.parametrize("name", TIMES)
def test_messages_and_follows_take_datetimes(name):
    assert Messages.of(["a", "b"], TIMES[name], [1, -1]).time.tolist() == SECONDS
    assert Follows(["a", "b"], [0, 1], [1, 0], TIMES[name], [np.inf] * 2).since.tolist() == SECONDS


@pytest.mark.parametrize("day", [date(2023, 11, 15), np.datetime64("2023-11-15"), pd.Timestamp("2023-11-15T01:00+01")])
def test_a_moment_may_be_a_date(day):
    assert State.of(MESSAGES, at=day).time == 1_700_006_400
    assert len(Messages.of("abc", [*SECONDS, day], [1] * 3).before(day)) == 2
    assert len(Messages.of("abc", [*SECONDS, day], [1] * 3).through(day)) == 3


@pytest.mark.parametrize("hour", [timedelta(hours=1), np.timedelta64(1, "h"), pd.Timedelta("1h")])
def test_a_half_life_may_be_a_timedelta(hour):
    assert State.of(MESSAGES, [60, hour]).half_lives == (60, 3600)
    assert replace(paper_model(3), opinion_half_life=hour).opinion_half_life == 3600


@pytest.mark.parametrize("missing", MISSING, ids=repr)
def test_what_is_missing_is_no_user_no_time_and_no_subject(missing):
    for build in (
        lambda: Messages.of(["a", missing], SECONDS, [1, 1]),
        lambda: Messages.of(["a", "b"], [STAMPS[0], missing], [1, 1]),
        lambda: Messages.from_codes(["a", missing], [0, 1], SECONDS, [1, 1]),
        lambda: Follows.of(["a"], [missing]),
        lambda: Follows.of([missing], ["a"]),
        lambda: replace(paper_model(2), users=["a", missing]),
    ):
        with pytest.raises(InputError):
            build()
    assert Messages.of("ab", SECONDS, [1, 1], [missing, ["x", missing]]).subjects.lists() == [[], ["x"]]


def test_a_user_may_be_named_none():
    assert Messages.of(["None", "nan"], SECONDS, [1, 1]).users == ["None", "nan"]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Messages.of(pd.Series(["a", None]), SECONDS, [1, 1]), r"user\[1\] is"),
        (lambda: Messages.of(pa.array(["a", None]), SECONDS, [1, 1]), r"user\[1\] is None"),
        (lambda: Messages.of(None, SECONDS, [1, 1]), "user must be a list"),
        (lambda: Messages.of("ab", np.array([0, "NaT"], "M8[s]"), [1, 1]), r"time\[1\] is nan"),
        (lambda: Messages.of("ab", np.array([1, 2], "m8[M]"), [1, 1]), "no fixed number of seconds"),
        (lambda: Messages.of("ab", [[1], [2, 3]], [1, 1]), "time must hold numbers"),
        (lambda: Messages.of("ab", [1, 10**400], [1, 1]), "time must hold numbers"),
        (lambda: Messages.of("ab", SECONDS, STAMPS), "sentiment must hold numbers"),
        (lambda: Messages.of("ab", SECONDS, np.array([1j, 1])), "sentiment must hold numbers"),
        (lambda: Messages.of("ab", SECONDS, np.ma.array([1, 1], mask=[0, 1])), r"sentiment\[1\] is nan"),
        (lambda: Messages.of("ab", SECONDS, [1, 1], 7), "subjects must be a list"),
        (lambda: Messages.from_codes(["a", "b"], [0, 0.5], SECONDS, [1, 1]), "author must be"),
        (lambda: Messages.from_codes(["a", "b"], [0, 1], SECONDS, [1, 1], ["x", "y"]), "of the type Subjects"),
        (lambda: Follows(["a", "b"], [0], [1], [np.nan], [np.inf]), "a time for each edge"),
        (lambda: MESSAGES.before(None), "time must be one number"),
        (lambda: State.of([("a", 1, 1)]), "of the type Messages"),
        (lambda: State.of(MESSAGES, at=timedelta(1)), "at must hold numbers"),
        (lambda: State.of(MESSAGES, [STAMPS[0]]), "a half-life must hold numbers"),
    ],
)
def test_an_unusable_argument_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize(
    "horizons",
    [
        [timedelta(0), timedelta(hours=1)],
        [0, np.timedelta64(1, "h")],
        np.array([0, 60], "m8[m]"),
        pd.to_timedelta(["0s", "1h"]),
        pd.Series(pd.to_timedelta(["0s", "1h"])),
    ],
    ids=lambda horizons: type(horizons).__name__,
)
def test_a_forecast_takes_timedeltas_and_a_datetime(horizons):
    result = slant_core.forecast(None, MESSAGES, horizons, at=STAMPS[1], crowd_window=timedelta(minutes=5))
    assert (result.horizons.tolist(), result.time, result.crowd.window) == ([0, 3600], SECONDS[1], 300)


def test_a_simulation_takes_a_timedelta_and_a_datetime():
    drawn = slant_core.simulate(paper_model(5), pd.Timedelta("1D"), start=STAMPS[0], seed=1)
    assert drawn.time.tolist() == slant_core.simulate(paper_model(5), 86400, start=SECONDS[0], seed=1).time.tolist()


@pytest.mark.parametrize("name", [name for name in slant_core.__all__ if name.islower() and name[0] != "_"])
def test_every_argument_of_every_public_function_is_checked(name, tmp_path):
    usable = {"model": paper_model(3), "follows": Follows.of("a", "b"), "shape": "assortative", "path": tmp_path / "m"}
    usable |= {"messages": MESSAGES, "history": MESSAGES}
    function = getattr(slant_core, name)
    parameters = inspect.signature(function).parameters.values()
    required = {each.name: usable.get(each.name, 1) for each in parameters if each.default is each.empty}
    for parameter in parameters:
        for unusable in () if parameter.annotation is bool else (object(), {"a": 1}, [[None]]):
            with pytest.raises(InputError):
                function(**required | {parameter.name: unusable})
