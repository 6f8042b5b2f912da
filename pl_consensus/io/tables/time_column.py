"""Finds the columns that date a table's rows, and reads them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from pl_consensus.io.clock import LOCAL, SECONDS, UTC
from pl_consensus.io.tables.header import Header, words_of
from pl_consensus.model.family import Array
from pl_consensus.text.cells import try_number
from pl_consensus.text.times import DAY, Moment, day_of, from_digits, parse_moment

Columns = Sequence[Sequence[str]]

_TIME_WORD = re.compile(
    r"(.* )?(\w*time\w*|date|stamp|epoch|unix|utc|elapsed|secs?|seconds|millis|zeit)( .*)?|"
    r"ts?( .?s)?"
)
_PREFERRED = re.compile(r"time|time ?stamp|date ?time|date|last changed|created at")
_UNITS = {
    "ms": 1e3,
    "millis": 1e3,
    "msec": 1e3,
    "us": 1e6,
    "µs": 1e6,
    "micros": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
}
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?(Z|\+00:00)?", re.ASCII)
_ZEROS = str.maketrans("123456789", "0" * 9)
# Seconds since 1970, from 1973 to 2128.
EPOCHS = (1e8, 5e9)
_FURTHEST = 9e9


class TimeColumn:
    """Takes the cells of `indices` block by block.

    Attributes:
        absolute: whether it is known to count seconds, and not only to put rows in order.
        stray: the line and the text of the first time that could not be read.
    """

    def __init__(
        self,
        indices: Sequence[int],
        parse: Callable[[Columns], Array],
        style: str,
        *,
        absolute: bool = True,
    ) -> None:
        self.indices, self.style, self.absolute = list(indices), style, absolute
        self.stray: tuple[int, str] | None = None
        self.of_day = False
        # Whether each way to read a date has failed.
        self._failed: Array = np.zeros(2, bool)
        self._parse, self._blocks = parse, [np.empty((0, 1))]

    def add(self, lines: Sequence[int], columns: Columns) -> None:
        """Read the next rows."""
        found = self._parse(columns).astype(float).reshape(len(lines), -1)
        found[~(np.abs(found) < _FURTHEST) & (self.absolute | np.isinf(found))] = np.nan
        lost = np.logical_or.accumulate(np.r_[self._failed[None], np.isnan(found[:, [0, -1]])])
        self._failed = lost[-1]
        if self.stray is None and self._failed.all():
            row = int(lost[1:].all(axis=1).argmax())
            self.stray = lines[row], " ".join(cells[row] for cells in columns)
        self._blocks.append(found)

    def times(self) -> Array:
        """Seconds. Dates like 01/02/2024 are read the way that fits all, or else spans less."""
        choices = [np.concatenate([block[:, k] for block in self._blocks]) for k in {0, -1}]
        times = min(
            choices,
            key=lambda t: (
                np.isnan(t).sum(),
                np.fmax.reduce(t, initial=-np.inf) - np.fmin.reduce(t, initial=np.inf),
            ),
        )
        if self.of_day:
            times = times + DAY * np.r_[0, np.diff(times) < -DAY / 2].cumsum()
        return times


def _numbers(cells: Sequence[str]) -> Array:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array(list(map(try_number, cells)), float)


def _moments(columns: Columns) -> Array:
    cells = columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
    # NumPy reads much that is not a time, so it only gets cells of one well-known shape.
    shapes = ",".join([*cells, ""]).translate(_ZEROS)
    if (iso := _ISO.fullmatch(cells[0])) and shapes == shapes[: len(cells[0]) + 1] * len(cells):
        bare = [cell.removesuffix(iso[4]) for cell in cells] if iso[4] else cells
        with contextlib.suppress(ValueError):
            if len(set(map(len, bare))) == 1:
                return np.array(bare, "datetime64[us]").astype(np.int64) / 1e6
    return np.array([(parse_moment(cell) or (math.nan,) * 2)[:2] for cell in cells], float)


def _digits(columns: Columns) -> Array:
    return np.array(list(map(from_digits, columns[0])))


def _from_parts(columns: Columns) -> Array:
    year, month, day, *rest = map(_numbers, columns)
    return np.array(list(map(day_of, year, month, day))) + sum(
        part * 60.0 ** (2 - k) for k, part in enumerate(rest)
    )


def _written(header: Header, order: Sequence[int]) -> TimeColumn | None:
    """A column of dates with times, or one of each."""
    kinds: dict[int, Moment] = {}
    for index in order:
        cells = [cell for cell in header.column(index) if cell][:20]
        moments = list(filter(None, map(parse_moment, cells)))
        if 2 * len(moments) > len(cells):
            kinds[index] = Moment(0, 0, *(any(m[k] for m in moments) for k in (2, 3, 4)))
    dated = next((index for index, kind in kinds.items() if kind.dated), None)
    timed = next((index for index, kind in kinds.items() if kind.timed and not kind.dated), None)
    whole = next((index for index, kind in kinds.items() if kind.timed and kind.dated), None)
    indices = (
        [whole] if whole is not None else [index for index in (dated, timed) if index is not None]
    )
    if not indices:
        return None
    style = SECONDS if dated is None else UTC if kinds[indices[-1]].zoned else LOCAL
    column = TimeColumn(indices, _moments, style)
    column.of_day = dated is None
    return column


def _numeric(header: Header, index: int, names: Sequence[str]) -> TimeColumn | None:
    cells, name = [cell for cell in header.column(index) if cell], names[index]
    values = _numbers(cells)
    if not len(cells) or 2 * np.isfinite(values).sum() <= len(cells):
        return None
    # Ten digits are usually seconds since 1970.
    if (len(cells[0]) != 10 or "date" in name) and not np.isnan(_digits([cells])).any():
        return TimeColumn([index], _digits, LOCAL)
    stem = re.sub(r"secs?$", "", name)
    if stem != name and (
        fine := [i for i, n in enumerate(names) if re.fullmatch(f"{stem}n(ano)?secs?", n)]
    ):
        return TimeColumn(
            [index, fine[0]], lambda c: _numbers(c[0]) + _numbers(c[1]) / 1e9, SECONDS
        )
    size = np.median(values[np.isfinite(values)])
    unit = next((u for u in (1, 1e3, 1e6, 1e9) if EPOCHS[0] < size / u < EPOCHS[1]), 0)
    named = _UNITS.get(name.rpartition(" ")[2], 0)
    scale = named or unit or 1
    absolute = bool(named or unit or re.search(r"\b(s|secs?|seconds)$", name))
    return TimeColumn(
        [index], lambda columns: _numbers(columns[0]) / scale, SECONDS, absolute=absolute
    )


def find_time(header: Header) -> TimeColumn | None:
    """Written dates come first, then their parts, and then numbers under a name like `time`."""
    names = list(map(words_of, header.names))
    order = sorted(range(len(names)), key=lambda index: not _PREFERRED.fullmatch(names[index]))
    if written := _written(header, order):
        return written
    parts = [names.index(part) for part in _PARTS if part in names]
    if len(parts) >= 3 and tuple(names[index] for index in parts) == _PARTS[: len(parts)]:
        return TimeColumn(parts, _from_parts, LOCAL)
    clocks = (i for i in order if _TIME_WORD.fullmatch(names[i]) and header.is_clock(i))
    whole = (i for i in clocks if not re.search(r"(\bn|nano|micro)secs?$", names[i]))
    return next(filter(None, (_numeric(header, index, names) for index in whole)), None)
