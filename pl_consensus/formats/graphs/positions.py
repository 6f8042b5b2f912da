"""Graphs from where the sensors stand: each joined to its nearest, or to all within a radius."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pl_consensus.formats.graphs.file import MAX_TITLE_ROWS, GraphFile, cell_at, heading
from pl_consensus.formats.recording import Floats
from pl_consensus.formats.text.rows import Row, filled_width
from pl_consensus.limits import MAX_DEGREE, MAX_MAGNITUDE
from pl_consensus.model.network import Network
from pl_consensus.signals.cells import (
    AmbiguousNumber,
    clean_name,
    did_you_mean,
    is_number,
    quoted,
    some,
    try_number,
)

EARTH_RADIUS_KM = 6371.0088

_ROUNDING = 1e-9
_GLOBE = (r"lat(itude)?(deg|dd)?", r"(lon|lng|long|longitude)(deg|dd)?")
_PLANE = tuple(
    rf"(pos|position)?{axis}(pos|coord|m|km|cm|mm)?|{word}"
    for axis, word in (("x", "easting"), ("y", "northing"), ("z", "z"))
)
_NAME_HEADINGS = ("sensor", "name", "id", "sensorid", "code", "node", "station", "label")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*{_PART}(?:(?:\s*[°\u00baD:]\s*|\s+)"
    rf"(?:{_PART}(?:(?:\s*['\u2032\u2019M:]\s*|\s+)"
    rf"(?:{_PART}\s*(?:\"|''|\u2033|\u201d)?)?)?)?)?\s*([NSEW]?)"
)


@dataclass(frozen=True)
class PositionColumns:
    """Where a position table's header is (-1 for none), and which columns are coordinates."""

    row: int
    axes: tuple[int, ...]
    geographic: bool


def parse_angle(cell: str, hemispheres: str) -> float:
    """Degrees from text like `48°51'18N` or `51d56'N`. `hemispheres` is `NS` or `EW`."""
    match = _ANGLE.fullmatch(cell.strip().upper().replace("\u2212", "-"))
    side = match[1] + match[5] if match else "?"
    if match is None or side not in ("", "+", "-", *hemispheres):
        raise ValueError(
            f"{quoted(cell)} is not an angle: write it like -3.25 or 3°15'00{hemispheres[1]}"
        )
    degrees, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (2, 3, 4))
    if minutes >= 60 or seconds > 60:
        raise ValueError(f"{quoted(cell)} has over 59 minutes or seconds: correct it")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "S", "W") else 1)


def find_position_header(rows: Sequence[Row]) -> PositionColumns | None:
    """The first row that names coordinates and has figures below them, if any."""
    for index, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        headings = [heading(cell) for cell in cells]
        for patterns in (_PLANE, _GLOBE):
            found = [
                next((i for i, text in enumerate(headings) if re.fullmatch(pattern, text)), None)
                for pattern in patterns
            ]
            if None in found[:2]:
                continue
            below = rows[index + 1 :]
            axes = [i for i in found if i is not None]
            # An empty z column leaves the sensors in a plane.
            axes[2:] = [i for i in axes[2:] if any(cell_at(row, i) for _, row in below)]
            figures = (re.match(r"[NSEW]?\W*\d", cell_at(row, axes[0])) for _, row in below)
            if not below or any(figures):
                return PositionColumns(index, tuple(axes), patterns is _GLOBE)
    return None


def guess_position_columns(rows: Sequence[Row]) -> PositionColumns | None:
    """Columns for rows with no header, if each is a different name and two or three numbers."""
    width = filled_width(rows[0][1])
    if width not in (3, 4) or len({cells[0] for _, cells in rows}) < len(rows):
        return None
    if all(filled_width(c) == width and all(map(is_number, c[1:width])) for _, c in rows):
        return PositionColumns(-1, tuple(range(1, width)), geographic=False)
    return None


def read_positions(
    graph: GraphFile,
    rows: Sequence[Row],
    columns: PositionColumns,
    *,
    nearest: int | None,
    radius: float | None,
) -> Network:
    """Join each sensor to its `nearest`, or to all within `radius` (km on the globe)."""
    if columns.row < 0:
        header = ["name", *"xyz"[: len(columns.axes)]]
        graph.warn(None, f"there is no header: took the columns as {','.join(header)}")
    else:
        header = rows[columns.row][1]
        graph.skip_titles(rows, columns.row)
    body = [row for row in graph.without_totals(rows[columns.row + 1 :]) if row[1] != header]
    if not body:
        raise graph.error(rows[-1][0], "the header has no positions below it")
    placed = _named_rows(graph, header, body, columns.axes)
    graph.number.settle(cell_at(cells, i) for _, cells in body for i in columns.axes)
    points = np.array([_point(graph, header, row, columns) for row in placed.values()])
    names = list(placed)
    if nearest is not None:
        pairs = _nearest_pairs(graph, names, points, nearest)
    else:
        assert radius is not None
        pairs = _pairs_within(graph, names, points, radius, columns.geographic)
    return graph.network((names[i], names[j]) for i, j in sorted(pairs))


def _named_rows(
    graph: GraphFile, header: Sequence[str], body: Sequence[Row], axes: Sequence[int]
) -> dict[str, Row]:
    """The row of each sensor that the data has, named by the column that best matches the data."""
    choices = {
        i: [clean_name(cell_at(cells, i)) for _, cells in body]
        for i in range(len(header))
        if i not in axes and any(cell_at(cells, i) for _, cells in body)
    }

    def merit(i: int) -> tuple[int, bool, bool]:
        distinct = len(set(choices[i])) == len(body)
        matches = len(graph.known.intersection(choices[i]))
        return matches, heading(header[i]) in _NAME_HEADINGS and distinct, distinct

    names = choices[max(choices, key=merit)] if choices else graph.names_by_position(len(body))
    if graph.available is not None and graph.known.isdisjoint(names):
        hint = did_you_mean(names[0], graph.available)
        raise graph.error(body[0][0], f"the data has no column for {some(names, 3)}: {hint}")
    placed: dict[str, Row] = {}
    absent = []
    for name, (line, cells) in zip(names, body, strict=True):
        if filled_width(cells) > len(header):
            raise graph.error(
                line,
                f"{filled_width(cells)} cells, but the header has {len(header)}: "
                "put cells that hold the delimiter in quotes",
            )
        if graph.available is not None and name not in graph.known:
            absent.append(name)
        elif placed.setdefault(name, (line, cells))[1] != cells:
            raise graph.error(line, f"{name!r} is also on line {placed[name][0]}: keep one row")
        else:
            graph.add_sensor(name, line)
    if absent:
        graph.warn(None, f"left out {len(absent)} position(s) with no data: {some(absent)}")
    return placed


def _point(
    graph: GraphFile, header: Sequence[str], row: Row, columns: PositionColumns
) -> list[float]:
    """A row's coordinates; on the globe, its unit vector, whose chords order as arcs do."""
    line, cells = row
    values = []
    for axis, index in enumerate(columns.axes):
        cell = cell_at(cells, index)
        try:
            value = _angle(cell, ("NS", "EW")[axis]) if columns.geographic else graph.number(cell)
        except ValueError as error:
            fix = "" if columns.geographic or isinstance(error, AmbiguousNumber) else ": correct it"
            raise graph.error(line, f"{error}{fix}", header[index]) from None
        if math.isnan(value):
            raise graph.error(line, "no coordinate: give one, or remove the row", header[index])
        bound = (90, 360)[axis] if columns.geographic else MAX_MAGNITUDE
        if abs(value) > bound:
            raise graph.error(line, f"{quoted(cell)} is past ±{bound:g}: correct it", header[index])
        values.append(value)
    if not columns.geographic:
        return values
    latitude, longitude = map(math.radians, values)
    ring = math.cos(latitude)
    return [ring * math.cos(longitude), ring * math.sin(longitude), math.sin(latitude)]


def _angle(cell: str, hemispheres: str) -> float:
    # No angle reaches a thousand, so a lone comma is a decimal mark.
    value = try_number(cell)
    return parse_angle(cell, hemispheres) if value is None else value


def _nearest_pairs(
    graph: GraphFile, names: Sequence[str], points: Floats, nearest: int
) -> set[tuple[int, int]]:
    count = len(names)
    if nearest >= count:
        graph.warn(None, f"--nearest {nearest} joins all of the {count} sensors to each other")
    # One for the sensor itself, and one more to see a tie. Asking the tree for that one in the
    # same query would change which of the tied sensors it keeps.
    tree = _tree(points)
    ranks = list(range(1, min(nearest + 1, count) + 1))
    distances, found = tree.query(points, ranks)
    following = tree.query(points, [len(ranks) + 1])[0][:, 0]
    if tied := list(compress(names, following <= distances[:, -1] * (1 + _ROUNDING))):
        graph.warn(
            None,
            f"equally near sensors tie for the last place at {some(tied)}: the order of the rows "
            "decides, whereas --radius would keep them all",
        )
    return {
        (min(i, j), max(i, j))
        for i, row in enumerate(found.tolist())
        for j in [j for j in row if j != i][:nearest]
    }


def _pairs_within(
    graph: GraphFile, names: Sequence[str], points: Floats, radius: float, geographic: bool
) -> set[tuple[int, int]]:
    reach = 2 * math.sin(min(radius / EARTH_RADIUS_KM, math.pi) / 2) if geographic else radius
    reach *= 1 + _ROUNDING
    tree = _tree(points)
    degrees = tree.query_ball_point(points, reach, return_length=True) - 1
    if degrees.max() > MAX_DEGREE:
        raise graph.error(
            None,
            f"--radius {radius:g} gives {names[degrees.argmax()]!r} {degrees.max()} neighbours, "
            f"over the limit of {MAX_DEGREE}: use a smaller one, or --nearest",
        )
    if alone := list(compress(names, degrees == 0)):
        unit = " km" if geographic else ""
        graph.warn(None, f"no neighbour is within {radius:g}{unit} of {some(alone)}")
    return set(tree.query_pairs(reach))


def _tree(points: Any) -> Any:
    """Most commands read no positions, and need not wait for this import."""
    from scipy.spatial import cKDTree

    return cKDTree(points, leafsize=16)
