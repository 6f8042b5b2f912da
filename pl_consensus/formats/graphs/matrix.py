"""Adjacency matrices, with or without names on their rows and columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pl_consensus.formats.graphs.file import MAX_TITLE_ROWS, GraphFile
from pl_consensus.formats.text.rows import Row, filled_width
from pl_consensus.model.network import Network
from pl_consensus.signals.cells import clean_name, did_you_mean, is_number, quoted, try_number


@dataclass(frozen=True)
class Matrix:
    """A matrix found in a file: the row where it starts, its names, and its rows of entries."""

    start: int
    across: list[str] | None
    down: list[str] | None
    entries: Sequence[Row]


def find_matrix(graph: GraphFile, rows: Sequence[Row]) -> Matrix | None:
    """The square matrix that the rows hold below any titles, if they hold one."""
    widest = max(filled_width(cells) for _, cells in rows)
    for start, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        if matrix := _with_header(rows, start):
            return matrix
        _refuse_misshapen(graph, rows[start:])
        if matrix := _without_header(graph, rows, start):
            return matrix
        filled = sum(map(bool, cells))
        if is_number(cells[0]) or widest < 3 or (filled > 1 and widest < 4) or filled == widest:
            break
    return None


def read_matrix(graph: GraphFile, rows: Sequence[Row], matrix: Matrix) -> Network:
    """The network with an edge for every entry off the diagonal that is neither 0 nor empty."""
    graph.skip_titles(rows, matrix.start)
    count = len(matrix.entries)
    top, _ = rows[matrix.start]
    names = matrix.across or matrix.down or graph.names_by_position(count)
    for labels in (names, matrix.down or []):
        for name, uses in Counter(labels).items():
            if uses > 1:
                raise graph.error(top, f"the matrix names {name!r} twice: rename one")
    for name, (line, _) in zip(names, matrix.entries, strict=True):
        graph.add_sensor(name, top if matrix.across else line)
    index = {name: i for i, name in enumerate(names)}
    weights = np.zeros((count, count))
    triangle = all(len(cells) <= i + 1 for i, (_, cells) in enumerate(matrix.entries))
    for name, (line, cells) in zip(matrix.down or names, matrix.entries, strict=True):
        if name not in index:
            raise graph.error(line, f"row {name!r} has no column: {did_you_mean(name, names)}")
        if filled_width(cells) > count or (len(cells) < count and not triangle):
            raise graph.error(line, f"{len(cells)} entries for {count} sensors: fill in the row")
        values = {cell: try_number(cell) for cell in set(cells[:count])}
        for column, cell in zip(names, cells, strict=False) if None in values.values() else ():
            if values[cell] is None and column != name:
                raise graph.error(line, f"{quoted(cell)} is not a number: write 0 or 1", column)
        weights[index[name], : len(cells[:count])] = [values[c] or 0 for c in cells[:count]]
    weights[~np.isfinite(weights)] = 0
    np.fill_diagonal(weights, 0)
    linked = weights != 0
    if (linked != linked.T).any() and np.triu(linked).any() and np.tril(linked).any():
        graph.warn(None, "the matrix is not symmetric: an entry on either side makes an edge")
    if (weights[linked] != 1).any():
        graph.warn(None, "the weights are not used: every entry but 0 makes an edge")
    return graph.network((names[i], names[j]) for i, j in np.argwhere(np.triu(linked | linked.T)))


def _with_header(rows: Sequence[Row], start: int) -> Matrix | None:
    _, header = rows[start]
    top = header[: filled_width(header)]
    body = rows[start + 1 :]
    count = len(body)
    if not count or len(top) not in (count, count + 1):
        return None
    across = [clean_name(cell) for cell in top[-count:]]
    if not all(across) or any(is_number(name) and not name.isdecimal() for name in across):
        return None
    down = [clean_name(cells[0]) for _, cells in body]
    entries = [(line, cells[1:]) for line, cells in body]
    if len(top) > count:
        # Without names, a symmetric matrix also has its first row equal to its first column.
        labelled = not is_number(top[0]) and not _only_zeros_and_ones(across, top[0], entries)
    else:
        labelled = max(filled_width(cells) for _, cells in body) > count or not is_number(down[0])
    if labelled and 2 * len(set(down) & set(across)) > count and _mostly_numbers(entries):
        return Matrix(start, across, down, entries)
    if len(top) > count or len(set(across)) < count or not _square(body):
        return None
    # Up to three columns of numbers can as well be an edge list.
    if count <= 3 and not _plainly_adjacency(body):
        return None
    return Matrix(start, across, None, body)


def _refuse_misshapen(graph: GraphFile, rows: Sequence[Row]) -> None:
    """Name the odd row or column of what is otherwise a matrix with names on both sides."""
    (top, header), *body = rows
    across = [clean_name(cell) for cell in header if cell]
    down = [clean_name(cells[0]) for _, cells in body]
    if sum(try_number(name) is None for name in set(across) & set(down)) < 3:
        return
    fix = "an adjacency matrix has one row and one column for each sensor"
    for name, (line, _) in zip(down, body, strict=True):
        if name not in across:
            raise graph.error(line, f"row {quoted(name)} has no column: {fix}")
    for name in across[bool(header[0]) :]:
        if name not in down:
            raise graph.error(top, f"column {quoted(name)} has no row: {fix}")


def _without_header(graph: GraphFile, rows: Sequence[Row], start: int) -> Matrix | None:
    body = rows[start:]
    if _square(body):
        if len(body) > 3 or _is_small_matrix(graph, body):
            return Matrix(start, None, None, body)
        return None
    entries = [(line, cells[1:]) for line, cells in body]
    if len(body) > 1 and _square(entries) and (len(body) > 2 or _plainly_adjacency(entries)):
        down = [clean_name(cells[0]) for _, cells in body]
        if all(down) and len(set(down)) == len(down):
            return Matrix(start, None, down, entries)
    return None


def _is_small_matrix(graph: GraphFile, body: Sequence[Row]) -> bool:
    """Tell a 2x2 or 3x3 matrix from a list of as many edges between numbered sensors."""
    ends = {cell for _, cells in body for cell in cells[:2]}
    if len(body) == 1 or not all(cell.isdecimal() for cell in ends):
        return len(body) > 1
    if graph.available is not None:
        return not ends <= graph.known or (
            len(graph.available) == len(body) and _plainly_adjacency(body)
        )
    if _plainly_adjacency(body):
        return True
    raise graph.error(
        body[0][0],
        "these numbers can be an adjacency matrix or an edge list: "
        "add the header source,target, or name the matrix's rows and columns",
    )


def _only_zeros_and_ones(across: Sequence[str], corner: str, entries: Sequence[Row]) -> bool:
    """Whether the supposed names are entries of a matrix whose diagonal is blank or dashed."""
    diagonal = {"".join(cells[i : i + 1]) for i, (_, cells) in enumerate(entries)}
    return set(across) <= {"0", "1"} and diagonal == {corner}


def _square(body: Sequence[Row]) -> bool:
    """Whether rows are numbers in a square, or in its lower triangle."""
    count = len(body)
    if all(len(cells) == i + 1 for i, (_, cells) in enumerate(body)):
        return count > 2 and _mostly_numbers(body)
    fits = all(filled_width(cells) <= count <= len(cells) for _, cells in body)
    return fits and _mostly_numbers(body)


def _mostly_numbers(body: Sequence[Row]) -> bool:
    cells = [cell for _, row in body[:10] for cell in row[:50] if cell]
    return 4 * sum(try_number(cell) is None for cell in cells) < max(len(cells), 1)


def _plainly_adjacency(body: Sequence[Row]) -> bool:
    """Whether a small square holds only 0 and 1, is symmetric, or has an empty diagonal."""
    count = len(body)
    square = np.zeros((count, count))
    for i, (_, cells) in enumerate(body):
        square[i, : len(cells[:count])] = [try_number(cell) or 0 for cell in cells[:count]]
    square = np.nan_to_num(square)
    mirrored = (square == square.T).all() and (count == 3 or square[0, 0] == square[-1, -1])
    return bool(np.isin(square, (0, 1)).all() or mirrored or not square.diagonal().any())
