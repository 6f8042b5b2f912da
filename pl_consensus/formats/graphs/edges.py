"""Edge lists: one term to a row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pl_consensus.formats.graphs.file import MAX_TITLE_ROWS, GraphFile, cell_at, heading
from pl_consensus.formats.text.rows import Row, filled_width
from pl_consensus.model.network import SEPARATOR, Network
from pl_consensus.signals.cells import clean_name, is_number, quoted, some, try_number

_NOUN = r"(?:node|sensor|station|vertex|name|id)"
_SOURCE = re.compile(rf"{_NOUN}?(source|src|from){_NOUN}?")
_TARGET = re.compile(rf"{_NOUN}?(target|tgt|dst|dest|destination|to){_NOUN}?")
_FURTHER = re.compile(r"target\d+")
_WEIGHT = re.compile(r"weights?|w")
# Headings that could also be the names of two sensors.
_PAIRS = re.compile(
    rf"({_NOUN}|v|end)(1 (\1)2|a (\1)b)|{_NOUN} neighbou?r|u v|i j|start end|first second|"
    r"left right|head tail|tail head|parent child|origin destination"
)


@dataclass(frozen=True)
class EdgeColumns:
    """Where an edge list's header is, and what its columns hold."""

    row: int
    ends: tuple[int, ...]
    weight: int | None


def find_edge_header(graph: GraphFile, rows: Sequence[Row]) -> EdgeColumns | None:
    """The first row that heads an edge list, if any."""
    for index, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        headings = [heading(cell) for cell in cells]
        source, target = _matching(_SOURCE, headings), _matching(_TARGET, headings)
        further = _matching(_FURTHER, headings)
        if source and (target or further):
            ends = (source[0], *target[:1], *further)
        elif _PAIRS.fullmatch(" ".join(headings[:2])) and _stands_alone(graph, rows, index):
            ends = (0, 1, *further)
        else:
            continue
        return EdgeColumns(index, ends, next(iter(_matching(_WEIGHT, headings)), None))
    return None


def read_edges(graph: GraphFile, rows: Sequence[Row], columns: EdgeColumns | None) -> Network:
    """The network of an edge list, in the file's order and orientation."""
    if columns is None:
        columns = _without_header(graph, rows)
    header = rows[columns.row][1] if columns.row >= 0 else None
    graph.skip_titles(rows, max(columns.row, 0))
    terms, loops, zeros = [], [], []
    weighted = False
    for line, cells in graph.without_totals(rows[columns.row + 1 :], columns.ends[1:]):
        if cells == header:
            continue
        if header is not None and filled_width(cells) > len(header):
            raise graph.error(
                line,
                f"{filled_width(cells)} cells, but the header has {len(header)}: write a term of "
                "three sensors as a|b|c, and put a name that holds the delimiter in quotes",
            )
        names = _names(graph, line, [cell_at(cells, i) for i in columns.ends])
        for name in names:
            graph.add_sensor(name, line)
        weight = None if columns.weight is None else try_number(cell_at(cells, columns.weight))
        if len(names) == 1:
            continue
        if len(set(names)) == 1:
            loops.append(line)
        elif len(set(names)) < len(names):
            raise graph.error(line, f"the term {some(names)} names a sensor twice: remove one")
        elif weight == 0:
            zeros.append(line)
        else:
            terms.append(names)
            weighted = weighted or (weight is not None and abs(weight - 1) > 0)
    if loops:
        graph.warn(loops[0], f"dropped {len(loops)} self-loop(s)")
    if zeros:
        graph.warn(zeros[0], f"dropped {len(zeros)} edge(s) of weight 0")
    if weighted:
        graph.warn(None, "the weights are not used: the graph only says who is next to whom")
    return graph.network(terms)


def _names(graph: GraphFile, line: int, ends: Sequence[str]) -> list[str]:
    if not ends[0]:
        raise graph.error(line, "the source is empty: name a sensor, or remove the row")
    return [clean_name(name) for cell in ends if cell for name in cell.split(SEPARATOR)]


def _matching(pattern: re.Pattern[str], headings: Sequence[str]) -> list[int]:
    return [index for index, text in enumerate(headings) if pattern.fullmatch(text)]


def _stands_alone(graph: GraphFile, rows: Sequence[Row], index: int) -> bool:
    """Whether a row's first two cells name no sensor of the data, or of any other row."""
    own = rows[index][1]
    names = {clean_name(cell) for cell in own[:2]}
    if graph.available is not None:
        return names.isdisjoint(graph.known)
    others = (clean_name(cell) for _, cells in rows if cells != own for cell in cells[:2])
    return len(rows) > 1 and names.isdisjoint(others)


def _without_header(graph: GraphFile, rows: Sequence[Row]) -> EdgeColumns:
    """Columns for a list with no known header: source, target, and perhaps a weight."""
    line, first = rows[0]
    if all(filled_width(cells) < 2 and SEPARATOR not in cells[0] for _, cells in rows):
        raise graph.error(line, "no row joins two sensors: write each edge as source,target")
    header = -1
    if len(rows) > 1 and filled_width(first) > 1 and _stands_alone(graph, rows, 0):
        below = rows[1][1]
        unlike = any(is_number(b) and not is_number(a) for a, b in zip(first, below, strict=False))
        mentions = Counter(cell for _, cells in rows[1:] for cell in cells[:2] if cell)
        if unlike or clean_name(below[0]) in graph.known:
            header = 0
            graph.warn(line, f"took {some(first[:2])} as a header, not as an edge")
        elif graph.available is None and max(mentions.values(), default=0) > 1:
            graph.warn(line, f"took {some(first[:2])} as an edge: a header reads source,target")
    for line, cells in rows[header + 1 :]:
        extra = cells[2 : filled_width(cells)]
        if len(extra) > 1 or (extra and try_number(extra[0]) is None):
            raise graph.error(
                line,
                f"cannot tell what {quoted(extra[-1])} is: an edge list needs the header "
                "source,target to have further columns, an adjacency matrix must be square, "
                "and positions need columns x,y or latitude,longitude",
            )
    return EdgeColumns(header, (0, 1), 2)
