"""Finds the columns that date a table's rows, and reads them.

A row's time is a date plus a time of day. Either may be written out, be a number, or be spread over
several columns, and either may be lacking. A table with neither may have a column that counts.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import LOCAL, SECONDS, UTC
from pl_consensus.formats.tables import time_values
from pl_consensus.formats.tables.header import Header, words_of
from pl_consensus.formats.tables.time_values import EPOCHS
from pl_consensus.formats.text.decoding import place
from pl_consensus.formats.text.times import DATE_ORDERS, DAY, day_of, from_digits, parse_moment
from pl_consensus.model.family import Array
from pl_consensus.signals.cells import quoted, try_number

Columns = Sequence[Sequence[str]]

_TIME_WORD = re.compile(
    r"(.* )?(\w*time\w*|date|stamp|epoch|unix|utc|elapsed|secs?|seconds|millis|micros|zeit)( .*)?|"
    r"ts?( .?s)?|x value"
)
_PREFERRED = re.compile(r"time|time ?stamp|date ?time|date|last changed|created at")
_DATE_WORD = re.compile(r"(.* )?(date\w*|datum|days?|fecha)( .*)?")
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "millis", "msec"), 1e3),
    **dict.fromkeys(("us", "µs", "micros"), 1e6),
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
}
# The names of each part of a time, and a bound on its values.
_PARTS = {
    "year": (r"yy|yyyy|yr|year|jahr|année|año", 2200),
    "month": (r"mm|mo|mon|month|monat|mois|mes", 12),
    "day": (r"dd|dy|day|tag|jour|día|dia", 31),
    "day of year": (r"doy|j?day|julian( day)?|day of year", 366),
    "hour": (r"hh|hr|hour|stunde|heure|hora", 24),
    "minute": (r"mm|mn|mi|min|minute", 59),
    "second": (r"ss|sec|second|sekunde", 61),
    "time": (r"time( utc)?|(hh|hr|hour) ?(mm|mn|min|minute)? ?(ss)?|(uhr)?zeit", 240_000),
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?(Z|\+00:00)?", re.ASCII)
_ZEROS = str.maketrans("123456789", "0" * 9)
_FURTHEST = 9e9


class _Part(NamedTuple):
    """`parse` makes numbers of some rows' cells, and `finish` seconds of all those numbers."""

    indices: list[int]
    parse: Callable[[Columns], Array]
    finish: Callable[[Array], Array] = np.asarray
    style: str = LOCAL
    #: Whether it is known to count seconds, and not only to put rows in order.
    absolute: bool = True


class TimeColumn:
    """The sum of its parts. It takes the cells of `indices` block by block.

    Attributes:
        stray: a message on the first time that could not be read, if there is one.
    """

    def __init__(self, path: Path, parts: Sequence[_Part], *, of_day: bool = False) -> None:
        self.indices = [index for part in parts for index in part.indices]
        self.style = SECONDS if of_day else parts[-1].style
        self.absolute = parts[0].absolute
        self.of_day = of_day
        self._path = path
        self._parts = parts
        self.restart()

    def restart(self) -> None:
        """Forget the rows so far."""
        self.stray = ""
        self._blocks: list[list[Array]] = [[] for _ in self._parts]
        # Whether each order of a date has failed.
        self._failed: Array = np.zeros(len(DATE_ORDERS), bool)

    def add(self, lines: Sequence[int], columns: Columns) -> None:
        """Read the next rows."""
        cells = iter(columns)
        failed = np.tile(self._failed, (len(lines), 1))
        for part, blocks in zip(self._parts, self._blocks, strict=True):
            blocks.append(part.parse([next(cells) for _ in part.indices]))
            failed |= ~np.isfinite(blocks[-1]).reshape(len(lines), -1)
        failed = np.logical_or.accumulate(failed)
        self._failed = failed[-1]
        if not self.stray and self._failed.all():
            row = int(failed.all(axis=1).argmax())
            text = " ".join(cells[row] for cells in columns)
            self.stray = f"{place(self._path, lines[row])}: {quoted(text)} is not a time"

    def times(self) -> Array:
        """The seconds of all the rows."""
        if self.stray:
            raise InputError(self.stray)
        seconds = []
        for part, blocks in zip(self._parts, self._blocks, strict=True):
            # A block of ISO dates has one column for all the orders.
            shape = max(block.shape[1:] for block in blocks)
            whole = np.concatenate([np.broadcast_to(b, (len(b), *shape)) for b in blocks])
            try:
                seconds.append(part.finish(whole))
            except InputError as error:
                raise InputError(f"{self._path}: {error}") from None
        times = np.sum(seconds, axis=0)
        return time_values.past_midnight(times) if self.of_day else times


def _numbers(cells: Sequence[str], furthest: float = math.inf) -> Array:
    try:
        values = np.array(cells, float)
    except ValueError:
        values = np.array(list(map(try_number, cells)), float)
    return np.where(np.abs(values) < furthest, values, np.nan)


def _moments(columns: Columns, date_order: str) -> Array:
    """Seconds (n, orders), with one column if the order is known."""
    (cells,) = columns
    # NumPy reads much that is not a time, so it only gets cells of one well-known shape.
    shapes = ",".join([*cells, ""]).translate(_ZEROS)
    if (iso := _ISO.fullmatch(cells[0])) and shapes == shapes[: len(cells[0]) + 1] * len(cells):
        bare = [cell.removesuffix(iso[4]) for cell in cells] if iso[4] else cells
        with contextlib.suppress(ValueError):
            if len(set(map(len, bare))) == 1:
                return np.array(bare, "datetime64[us]").astype(np.int64)[:, None] / 1e6
    unread = (math.nan,) * len(DATE_ORDERS)
    seconds = np.array([m.seconds if m else unread for m in map(parse_moment, cells)])
    return seconds[:, [DATE_ORDERS.index(date_order)]] if date_order in DATE_ORDERS else seconds


def _digits(columns: Columns) -> Array:
    return np.array(list(map(from_digits, columns[0])))


def _calendar_days(columns: Columns) -> Array:
    """From a year, a month and a day, or a year and a day of the year."""
    year, *month, day = map(_numbers, columns)
    if month:
        return np.array(list(map(day_of, year, *month, day)))
    return np.array([day_of(each, 1, 1) for each in year]) + DAY * (day - 1)


def _hours_to_seconds(columns: Columns) -> Array:
    """From an hour, and perhaps a minute and a second."""
    return np.sum([_numbers(cells, DAY) * 60.0 ** (2 - k) for k, cells in enumerate(columns)], 0)


class _Finder:
    """Looks for each kind of part among a header's columns, those named like a time first."""

    def __init__(self, header: Header, date_order: str) -> None:
        self._header = header
        self._date_order = date_order
        self._names = list(map(words_of, header.names))
        self._order = sorted(
            range(len(self._names)), key=lambda index: not _PREFERRED.fullmatch(self._names[index])
        )
        self._clocks = list(filter(header.is_clock, self._order))

    def _cells(self, index: int) -> list[str]:
        return [cell for cell in self._header.column(index) if cell]

    def _values(self, index: int) -> Array:
        """A column's numbers, or none if most of its cells are something else."""
        values = _numbers(self._cells(index))
        known = values[~np.isnan(values)]
        return known if 2 * len(known) > len(values) else known[:0]

    def sampled(self, part: _Part) -> Array:
        """What the part makes of the first rows, in any order of their dates."""
        found = part.parse([self._header.column(index) for index in part.indices])
        return np.fmax.reduce(found.reshape(len(found), -1), axis=1)

    def written(self) -> dict[tuple[bool, bool], _Part]:
        """The first column of each kind, by whether it is dated and whether it is timed."""
        parts: dict[tuple[bool, bool], _Part] = {}
        for index in self._order:
            cells = self._cells(index)[:20]
            moments = list(filter(None, map(parse_moment, cells)))
            if 2 * len(moments) <= len(cells):
                continue
            # Only dates of slashes or hyphens are as often written in one order as in another.
            usual_order = "" if re.search(r"\d[-/]\d+[-/]\d", cells[0]) else "dmy"
            part = _Part(
                [index],
                partial(_moments, date_order=self._date_order),
                partial(time_values.steadiest, usual_order=usual_order),
                UTC if any(m.zoned for m in moments) else LOCAL,
            )
            parts.setdefault((any(m.dated for m in moments), any(m.timed for m in moments)), part)
        return parts

    def named(self, *parts: str, taken: Sequence[int] = ()) -> list[int]:
        """The columns of these `_PARTS`, up to the first that is lacking."""
        found: list[int] = []
        for pattern, bound in map(_PARTS.__getitem__, parts):
            for index, name in enumerate(self._names):
                if index in (*found, *taken) or not re.fullmatch(f"({pattern})s?", name):
                    continue
                if len(values := self._values(index)) and 0 <= np.median(values) <= bound:
                    found.append(index)
                    break
            else:
                break
        return found

    def calendar(self) -> _Part | None:
        """A date that is spread over columns."""
        for parts in (("year", "month", "day"), ("year", "day of year")):
            if len(indices := self.named(*parts)) == len(parts):
                return _Part(indices, _calendar_days)
        return None

    def numeric_date(self) -> _Part | None:
        """Digits like 20240131, or a spreadsheet's day numbers."""
        for index in self._clocks:
            cells, name, values = self._cells(index), self._names[index], self._values(index)
            if not len(values) or name.rpartition(" ")[2] in _UNITS:
                continue
            named_date = bool(_DATE_WORD.fullmatch(name))
            if not (named_date or _TIME_WORD.fullmatch(name)):
                continue
            # Ten digits are usually seconds since 1970.
            if (len(cells[0]) != 10 or named_date) and not np.isnan(_digits([cells])).any():
                return _Part([index], _digits)
            if time_values.are_day_numbers(values, named_date=named_date):
                return _Part([index], lambda c: time_values.from_day_numbers(_numbers(c[0], 1e5)))
        return None

    def numeric_clock(self, date: _Part) -> _Part | None:
        """The time of day as hours, minutes and seconds, or as one number."""
        indices = self.named("hour", "minute", "second", taken=date.indices)
        if len(indices) > 1:
            return _Part(indices, _hours_to_seconds)
        if indices := self.named("time", taken=date.indices):
            return _Part(indices, lambda c: _numbers(c[0]), time_values.from_clock_numbers)
        return None

    def counter(self) -> _Part | None:
        """Numbers under a name like `time`, from 1970 or from any start."""
        for index in self._clocks:
            name = self._names[index]
            is_fraction = re.search(r"(\bn|nano|micro)secs?$", name)
            if _TIME_WORD.fullmatch(name) and not is_fraction and len(self._values(index)):
                return self._counter_at(index)
        return None

    def _counter_at(self, index: int) -> _Part:
        name = self._names[index]
        stem = re.sub(r"secs?$", "", name)
        fine = [
            i for i, other in enumerate(self._names) if re.fullmatch(f"{stem}n(ano)?secs?", other)
        ]
        if stem != name and fine:
            return _Part(
                [index, fine[0]],
                lambda c: _numbers(c[0], _FURTHEST) + _numbers(c[1], 1e9) / 1e9,
                style=SECONDS,
            )
        size = np.median(self._values(index))
        since_1970 = [unit for unit in (1, 1e3, 1e6, 1e9) if EPOCHS[0] < size / unit < EPOCHS[1]]
        per_second = _UNITS.get(name.rpartition(" ")[2]) or max(since_1970, default=0)
        furthest = _FURTHEST * per_second or math.inf
        return _Part(
            [index],
            lambda columns: _numbers(columns[0], furthest),
            lambda counts: time_values.unrolled(counts) / (per_second or 1),
            SECONDS,
            absolute=bool(per_second),
        )


def find_time(path: Path, header: Header, date_order: str) -> TimeColumn | None:
    """Written times come first, then dates in other forms, and then a counter."""
    finder = _Finder(header, date_order)
    written = finder.written()
    clock = written.get((False, True))
    date = written.get((True, True)) or written.get((True, False))
    date = date or finder.calendar() or finder.numeric_date()
    if date is None:
        part = clock or finder.counter()
        return TimeColumn(path, [part], of_day=bool(clock)) if part else None
    days = finder.sampled(date) / DAY
    if (days > np.floor(days)).any():
        return TimeColumn(path, [date])
    if len(date.indices) > 1 or (np.diff(days) == 0).any():
        clock = clock or finder.numeric_clock(date)
        counter = finder.counter()
        if not clock and counter and finder.sampled(counter)[0] > EPOCHS[0]:
            return TimeColumn(path, [counter])
    return TimeColumn(path, [date, clock] if clock else [date])
