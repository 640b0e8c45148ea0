"""For notebooks: data frames in and out, charts, and a short `repr`. It requires no pandas, Polars or matplotlib."""

import importlib
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

Columns = Mapping[str, Any]  # by name, arrays or lists of one length
Tables = Mapping[str, Callable[[], Columns]]

_MOST_SHOWN = 4
_LONGEST_VALUE = 24
_LINE_WIDTH = 100


class Tabular:
    """A result that gives its tables as data frames. A subclass defines `_tables`."""

    def _tables(self) -> Tables:
        """By name. The first is the default."""
        raise NotImplementedError

    def to_arrow(self, table: str | None = None) -> Any:
        """One of its tables, by default the first, as a `pyarrow.Table`. Times are Unix seconds, and NaN is null.

        Raises:
            InputError: It has no such table.
        """
        import pyarrow as pa  # here, so that a live lookup does not load it

        tables = self._tables()
        if table not in (None, *tables):
            raise InputError(f"this {type(self).__name__} has no table {table!r:.40}; it has {', '.join(tables)}")
        columns = tables[table or next(iter(tables))]()
        return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})

    def to_pandas(self, table: str | None = None) -> Any:
        """What `to_arrow` gives, as a pandas frame."""
        _optional("pandas")
        return self.to_arrow(table).to_pandas()

    def to_polars(self, table: str | None = None) -> Any:
        """What `to_arrow` gives, as a Polars frame."""
        return _optional("polars").DataFrame(self.to_arrow(table))


def columns_of(frame: Any, **names: str | None) -> dict[str, Any]:
    """For each argument, the frame's column that it names. An argument that is None is left out."""
    if not hasattr(frame, "shape") and hasattr(frame, "__arrow_c_stream__"):  # a stream can be read only once
        import pyarrow as pa

        frame = pa.table(frame)
    if not (hasattr(frame, "shape") and hasattr(frame, "columns")):
        raise InputError(f"frame must be a pandas, Polars or Arrow data frame, not {type(frame).__name__}")
    present = list(getattr(frame, "column_names", frame.columns))
    wanted = {argument: name for argument, name in names.items() if name is not None}
    for argument, name in wanted.items():
        if (count := present.count(name)) != 1:
            listed = textwrap.shorten(", ".join(map(repr, present)), 300)
            raise InputError(f"the frame has {count or 'no'} columns {name!r}; set `{argument}` to one of {listed}")
    return {argument: frame[name] for argument, name in wanted.items()}


def axes_for(ax: Any, x: str, y: str) -> Any:
    """The matplotlib axes that were given, or else those of a new figure, with these labels."""
    ax = ax or _optional("matplotlib.pyplot").subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    return ax


def draw_line(ax: Any, label: str, x: ArrayLike, y: ArrayLike, band: Sequence[ArrayLike] = ()) -> None:
    """With its entry in the legend and, given its low and its high, a band."""
    (line,) = ax.plot(x, y, marker=".", label=label)
    if band:
        ax.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    # Named outright, since matplotlib would hide an id that begins with _, and typeset one with $.
    legend = ax.legend(ax.lines, [each.get_label() for each in ax.lines])
    for text in legend.get_texts():
        text.set_parse_math(False)


def brief_repr(self: Any) -> str:
    """A dataclass's `__repr__` of a few lines, whatever the size of its fields."""
    lines = [f"{type(self).__name__}("]
    for part in (f"{each.name}={_brief(getattr(self, each.name))}, " for each in fields(self)):
        if len(lines[-1]) + len(part) > _LINE_WIDTH:
            lines.append("    ")
        lines[-1] += part
    return "\n".join(map(str.rstrip, lines)).removesuffix(",") + ")"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and (value.ndim != 1 or len(value) > _MOST_SHOWN):
        return f"<{'×'.join(f'{length:,}' for length in value.shape)} {value.dtype}>"
    if is_dataclass(value) or hasattr(value, "_fields"):
        return f"<{type(value).__name__}>"
    if isinstance(value, Sequence | np.ndarray | Mapping) and not isinstance(value, str):
        shown = [_brief(each) for each, _ in zip(value, range(_MOST_SHOWN), strict=False)]
        return f"[{', '.join(shown)}{f', … {len(value):,} in all' if len(value) > _MOST_SHOWN else ''}]"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _optional(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"this needs {package}; run `pip install {package}`", name=package) from error
