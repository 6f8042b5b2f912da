"""The pieces of HTML that the report is made of. Each escapes the text that it is given."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

#: A longer table is folded away. A round figure: about a screen.
MOST_ROWS_OPEN = 20


class Mark(NamedTuple):
    """A bar in a lane, between two shares of its width. `style` is a class of `page.css`."""

    style: str
    begin: float
    end: float


def paragraph(text: str, style: str = "") -> str:
    """`style` is a class of `page.css`."""
    return f'<p class="{style}">{escape(text)}</p>'


def heading(text: str, anchor: str = "") -> str:
    """That of a section, to which a link can lead."""
    place = f' id="{anchor}"' if anchor else ""
    return f"<h2{place}>{escape(text)}</h2>"


def table(header: Sequence[str], rows: Iterable[tuple[int, Sequence[object]]]) -> str:
    """Each row comes with its level of health."""
    names = "".join(f"<th>{name}</th>" for name in header)
    lines = [f"<tr>{names}</tr>"]
    for level, row in rows:
        cells = "".join(f"<td>{escape(str(cell))}</td>" for cell in row)
        lines.append(f'<tr class="level-{int(level)}">{cells}</tr>')
    return '<div class="wide"><table>' + "\n".join(lines) + "</table></div>"


def folded(title: str, content: str, *, opened: bool = False) -> str:
    """HTML that the reader can open and close."""
    state = " open" if opened else ""
    return f"<details{state}><summary>{escape(title)}</summary>{content}</details>"


def lanes(named: Iterable[tuple[str, Iterable[Mark]]], left: str, right: str) -> str:
    """A lane of bars for each name, with a label under each end."""
    lines = []
    for name, marks in named:
        bars = "".join(map(_bar, marks))
        lines.append(f'<div>{escape(name)}</div><div class="lane">{bars}</div>')
    ends = f'<div class="ends"><span>{escape(left)}</span><span>{escape(right)}</span></div>'
    return '<div class="lanes">' + "\n".join(lines) + ends + "</div>"


def _bar(mark: Mark) -> str:
    begin = min(max(mark.begin, 0), 1)
    width = min(max(mark.end, begin), 1) - begin
    return f'<span class="{mark.style}" style="left:{begin:.2%};width:{width:.2%}"></span>'
