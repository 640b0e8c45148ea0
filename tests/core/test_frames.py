"""The library in a notebook: frames in and out, charts, and short reprs."""

import inspect
import subprocess
import sys
from dataclasses import is_dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import slant_core as slant
from slant_core import Follows, InputError, Messages
from slant_core.forecasting.result import NUMBERS
from tests.support.crowds import on_topics
from tests.support.data import community

NOON = datetime(2026, 5, 1, 12, tzinfo=UTC)
POSTS = {
    "who": [7, 12, 7],
    "at": [NOON + timedelta(seconds=seconds) for seconds in (60.5, 0, 30)],
    "score": [0.5, -1.0, 0.25],
    "tags": [["b", "a"], None, []],
}
NAMES = {"user": "who", "time": "at", "sentiment": "score"}
FRAMES = {
    "pandas": lambda columns: pd.DataFrame(columns, index=range(10, 10 + len(next(iter(columns.values()))))),
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "Polars": pl.DataFrame,
    "Arrow": pa.table,
    "a stream": lambda columns: pa.table(columns).to_reader(1),
}
HORIZONS = [7200, 0]


@pytest.fixture(scope="module")
def evaluation():
    return slant.evaluate(on_topics(1, users=40, per_day=12), horizons=HORIZONS, quick=True, holdout=0.3)


@pytest.fixture(scope="module")
def forecast(evaluation):
    return slant.forecast(evaluation.model, on_topics(1, users=40, per_day=12)[:350], HORIZONS)


@pytest.mark.parametrize("kind", FRAMES)
def test_messages_and_follows_come_from_any_frame(kind):
    messages = Messages.from_frame(FRAMES[kind](POSTS), **NAMES, subjects="tags")
    assert messages.to_arrow().to_pydict() == {
        "user": ["12", "7", "7"],
        "time": [NOON.timestamp() + seconds for seconds in (0, 30, 60.5)],
        "sentiment": [-1.0, 0.25, 0.5],
        "subjects": [[], [], ["a", "b"]],
    }
    follows = Follows.from_frame(FRAMES[kind]({"follower": ["al"], "of": ["bo"]}), followee="of")
    assert follows.matrix(["al", "bo"]).toarray().tolist() == [[0, 1], [0, 0]]


def test_times_in_another_zone_and_categories_are_read():
    polars = pl.DataFrame(POSTS).with_columns(
        pl.col("at").dt.convert_time_zone("Asia/Tokyo"), pl.col("who").cast(pl.String).cast(pl.Categorical)
    )
    for frame in (polars, polars.to_pandas(), polars.to_arrow()):
        messages = Messages.from_frame(frame, **NAMES)
        assert (messages.users, messages.time[0]) == (["12", "7"], NOON.timestamp())


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize(("argument", "column"), NAMES.items())
def test_a_missing_value_or_column_is_named(kind, argument, column):
    with pytest.raises(InputError, match=rf"{argument}\[1\] is|{argument} must hold numbers"):
        Messages.from_frame(FRAMES[kind](POSTS | {column: [POSTS[column][0], None, POSTS[column][2]]}), **NAMES)
    with pytest.raises(InputError, match=f"no columns 'other'; set `{argument}` to one of 'who', 'at'"):
        Messages.from_frame(FRAMES[kind](POSTS), **NAMES | {argument: "other"})


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pl.LazyFrame(POSTS), "not LazyFrame"),
        ("posts.csv", "not str"),
        (pd.DataFrame([["al", "bo"]], columns=["user", "user"]), "2 columns 'user'"),
    ],
)
def test_what_is_no_usable_frame_is_refused(frame, cause):
    with pytest.raises(InputError, match=cause):
        Messages.from_frame(frame)


def test_a_forecast_s_tables_hold_its_arrays(forecast):
    on = forecast.subjects
    users = forecast.to_pandas().set_index(["user", "horizon"])
    stances = forecast.to_pandas("stances").set_index(["user", "subject", "horizon"])
    subjects = forecast.to_pandas("subjects").set_index(["subject", "horizon"])
    assert (len(users), len(stances), len(subjects)) == (2 * 40, 2 * len(on.about), 2 * len(on.names))
    assert set(users["as_of"]) == {forecast.time}
    for row, horizon in enumerate(HORIZONS):
        for name in NUMBERS:
            assert users[name][forecast.users[3], horizon] == getattr(forecast, name)[row, 3]
            assert (
                stances[name][on.stances.users[9], on.names[on.about[9]], horizon] == getattr(on.stances, name)[row, 9]
            )
        assert subjects["volume"][on.names[1], horizon] == on.crowd.volume[row, 1]
        assert subjects["authors"][on.names[1], horizon] == on.authors[1]
    assert forecast.to_polars("crowd").select("horizon", "mood").rows() == [
        *zip(HORIZONS, forecast.crowd.mood, strict=True)
    ]
    with pytest.raises(InputError, match="no table 'crowd'; it has users"):
        on.stances.to_arrow("crowd")


def test_an_evaluation_s_tables_agree_with_each_other(evaluation):
    losses = evaluation.to_pandas().set_index(["measure", "horizon", "method"])
    predictions = evaluation.to_pandas("predictions")
    assert set(losses.index.get_level_values("measure")) == {"mse", "failure_rate", "volume", "mood"}
    for result in evaluation.results:
        rows = predictions[predictions["horizon"] == result.horizon]
        for method, measure in result.mse.items():
            row = losses.loc["mse", result.horizon, method]
            assert tuple(row) == (*measure, method == result.best_baseline)
            assert ((rows[method] - rows["sentiment"]) ** 2).mean() == pytest.approx(measure.value)


def test_the_charts_draw_the_results(forecast, evaluation):
    ax = forecast.plot(forecast.users[3], Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["the crowd's mood", forecast.users[3]]
    assert ax.lines[0].get_xydata().tolist() == [[0, forecast.crowd.mood[1]], [2, forecast.crowd.mood[0]]]
    assert ax.lines[1].get_ydata().tolist() == forecast.opinion[::-1, 3].tolist()
    with pytest.raises(InputError, match="no user 'nobody'"):
        forecast.plot(["nobody"])
    ax = evaluation.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(evaluation.results[0].mse)
    assert ax.lines[1].get_xdata().tolist() == [each.difference for each in evaluation.results[1].mse.values()]


def test_an_id_stays_text_in_a_chart():
    users = ["_al", r"$\nonsense$"]
    model = slant.random_model(Follows.of(users[:1], users[1:]), seed=0)
    ax = slant.forecast(model, Messages.of(users, [0, 1], [1, 1]), [0]).plot(users, Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()][1:] == users


def test_every_public_class_has_a_repr_of_a_few_lines(forecast, evaluation):
    follows, model, messages = community(days=1)
    sampled = slant.forecast_by_simulation(model, messages, [60], runs=2, seed=0)
    assert sampled.to_arrow()["opinion_error"].to_pylist() == sampled.opinion_error[0].tolist()
    examples = [follows, model, messages, sampled, forecast, forecast.subjects, forecast.subjects.crowd, evaluation]
    examples += [slant.State.of(messages), slant.stability(model), slant.steady_state(model)]
    examples += [slant.goodness_of_fit(model, messages), slant.log_likelihood(model, messages)]
    public = (getattr(slant, name) for name in slant.__all__)
    others = {kind for kind in public if inspect.isclass(kind) and is_dataclass(kind)} - set(map(type, examples))
    assert [kind for kind in others if kind.__repr__ is not slant.Forecast.__repr__] == []
    for each in (*examples, *evaluation.results, evaluation.crowd, Messages.of(["x" * 999], [0], [0])):
        assert len(repr(each)) < 600 and len(repr(each).splitlines()) <= 7, repr(each)
    assert repr(Messages.of("abcde", np.arange(5), np.ones(5))[:2]) == (
        "Messages(users=['a', 'b', 'c', 'd', … 5 in all], author=[0, 1], time=[0, 1], sentiment=[1, 1],\n"
        "    subjects=None)"
    )


def test_neither_pandas_nor_polars_nor_matplotlib_is_required():
    program = """
import sys
class Absent:
    def find_spec(name, *_):
        if name in ("pandas", "polars", "matplotlib"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent)
from slant_core import Messages
messages = Messages.from_frame(Messages.of(["al"], [0], [1]).to_arrow())
for method in (messages.to_pandas, messages.to_polars):
    try:
        method()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "`pip install pandas`" in printed and "`pip install polars`" in printed
