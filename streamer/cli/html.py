"""The parts of a report: one HTML page with its charts inside. All text is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from slant_core.numerics.atomic import replacing

_STYLE = (
    "body{font:15px/1.4 system-ui,sans-serif;max-width:62em;margin:2em auto;padding:0 1em;overflow-wrap:anywhere}"
    "img{max-width:100%}section{border-top:1px solid #ccc;margin-top:1.5em}summary{cursor:pointer}"
    "td,th{padding:.15em .8em;text-align:right;font-variant-numeric:tabular-nums}tr>:first-child{text-align:left}"
)


def write_page(title: str, parts: Iterable[str], path: Path) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>{element('h1', title)}"
    )
    with replacing(path) as draft:
        draft.write_text("\n".join([head, *parts]), encoding="utf-8")


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def bullets(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', each) for each in sentences)}</ul>"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f"{element('p', title)}<table>{_row('th', header)}{''.join(_row('td', cells) for cells in rows)}</table>"


def image(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"
