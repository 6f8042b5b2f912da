"""The times of a recording's rows."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pl_consensus.formats.tables.time_values import usual_step
from pl_consensus.formats.text.times import DAY
from pl_consensus.model.family import Array
from pl_consensus.signals.cells import seconds_text

#: How times are written: as numbers, as dates without a zone, or in UTC.
SECONDS, LOCAL, UTC = "seconds", "local", "utc"
#: An `Axis` has dates of either kind, or else seconds since the start, or the numbers of rows.
ELAPSED, ROW = "elapsed", "row"
# Seconds since 1970. A live stamp after this, in 2001, is a date, and not a simulation's time.
_FIRST_DATE = 1e9
# The share of a gap's rows that are dated from its end. A round figure.
_LAST_SHARE = 1 / 8


class Place(NamedTuple):
    """A row as the user knows it: its recording if there are several, its number and its time."""

    recording: str
    row: int
    time: str


class Axis(NamedTuple):
    """Where some rows lie on a plot."""

    kind: str
    values: Sequence[float]


class Clock:
    """Seconds for each row, or none at all.

    Rows that are `absent` stand for a jump in time. The user's data have no such rows, so results
    neither show nor count them, but an event may begin or end at their times. Those that only part
    two passes through time have NaN.
    """

    #: The recordings' names, if there are several, and the row at which each begins.
    recordings: Sequence[str] = ()
    starts: Sequence[int] = (0,)

    def __init__(
        self, times: Array | None = None, style: str = SECONDS, absent: Array | None = None
    ) -> None:
        self.times = np.empty(0) if times is None else times
        self.style = style
        self.absent = np.isnan(self.times) if absent is None else absent

    def save(self, path: Path) -> None:
        """Write it for `load`, as an `.npz` file."""
        np.savez(path, times=self.times, style=self.style, absent=self.absent)

    @classmethod
    def load(cls, path: str) -> Clock:
        """The clock that `save` wrote."""
        with np.load(path) as arrays:
            return cls(arrays["times"], str(arrays["style"]), arrays["absent"])

    @cached_property
    def spacing(self) -> float:
        """The usual seconds from one time to the next, or 0."""
        return float(f"{usual_step(self.times):.4g}")

    def shown(self, start: int, count: int) -> Array:
        """Mask of the user's own rows among some."""
        return ~self.absent[start : start + count] if len(self.times) else np.ones(count, bool)

    @cached_property
    def _hidden(self) -> Array:
        return np.flatnonzero(self.absent)

    def number(self, row: int) -> int:
        """The user's number, from 1, of the last of their rows up to this one."""
        return row + 1 - int(np.searchsorted(self._hidden, row, "right"))

    def recording(self, row: int) -> str:
        """The name of a row's recording, or nothing if there is only one."""
        return ""

    def place(self, row: int) -> Place:
        """Where the user finds a row."""
        return Place(self.recording(row), self.number(row), self.texts(row, 1)[0])

    def axis(self, rows: Sequence[int]) -> Axis:
        """For some rows of one recording. Times that go back are of no use on a plot."""
        if not self._runs_forward:
            return Axis(ROW, [self.number(row) for row in rows])
        times = self.times[np.clip(rows, 0, len(self.times) - 1)]
        if self.style == SECONDS:
            return Axis(ELAPSED, (times - self.times[0]).round(6).tolist())
        return Axis(self.style, times.round(6).tolist())

    @cached_property
    def _runs_forward(self) -> bool:
        return len(self.times) > 1 and bool((np.diff(self.times) >= 0).all())

    def trimmed(self, first: int, last: int) -> tuple[int, int] | None:
        """The first and the last row of a span that have a time, if it has any."""
        if not len(self._hidden):
            return first, last
        own = np.flatnonzero(~np.isnan(self.times[first : last + 1]))
        return (first + int(own[0]), first + int(own[-1])) if len(own) else None

    @cached_property
    def _unit(self) -> str:
        steps = {"D": DAY, "s": 1, "ms": 1e-3} if self.style == LOCAL else {"s": 1, "ms": 1e-3}
        known = self.times[~self.absent]
        whole = (
            u for u, s in steps.items() if np.abs(known - (known / s).round() * s).max() < 6e-7
        )
        return next(whole, "us")

    def texts(self, start: int, count: int) -> list[str]:
        """The times of some rows, or nothing where there is none."""
        times = self.times[start : start + count]
        if len(times) < count or start < 0:
            return [""] * count
        if self.style == SECONDS:
            return list(map(seconds_text, times.tolist()))
        stamps = np.nan_to_num(times * 1e6).round().astype("datetime64[us]")
        texts = np.datetime_as_string(stamps, self._unit, "UTC" if self.style == UTC else "naive")  # type: ignore[call-overload]
        return np.where(times == times, texts, "").tolist()


def times_of_rows(times: Array, places: Array, spacing: float) -> Array:
    """The time of every row, given those of the rows at some `places`.

    A long gap has too few rows to stand for all its time. Most of them follow on from its start,
    and the last lead up to its end, so that a silence begins and ends when it really did.
    """
    rows = np.arange(places[-1] + 1)
    before = np.searchsorted(places, rows, "right") - 1
    after = np.searchsorted(places, rows)
    since = rows - places[before]
    until = places[after] - rows
    is_early = until > _LAST_SHARE * (since + until)
    return np.where(is_early, times[before] + since * spacing, times[after] - until * spacing)


class JoinedClock(Clock):
    """That of several recordings. Each numbers its rows from 1, and has its own times."""

    def __init__(self, clocks: Mapping[str, Clock], row_counts: Sequence[int]) -> None:
        self.recordings = list(clocks)
        self.starts = np.cumsum([0, *row_counts[:-1]]).tolist()
        is_timed = any(len(clock.times) for clock in clocks.values())
        super().__init__(np.zeros(sum(row_counts) if is_timed else 0))
        self._clocks = []
        for start, clock in zip(self.starts, clocks.values(), strict=True):
            own = slice(start, start + len(clock.times))
            self.times[own] = clock.times
            self.absent[own] = clock.absent
            self._clocks.append(Clock(self.times[own], clock.style, self.absent[own]))

    def _index(self, row: int) -> int:
        return bisect.bisect_right(self.starts, row) - 1

    def recording(self, row: int) -> str:
        return self.recordings[self._index(row)]

    def number(self, row: int) -> int:
        index = self._index(row)
        return self._clocks[index].number(row - self.starts[index])

    def axis(self, rows: Sequence[int]) -> Axis:
        index = self._index(rows[0])
        return self._clocks[index].axis([row - self.starts[index] for row in rows])

    def texts(self, start: int, count: int) -> list[str]:
        """The times of some rows of one recording."""
        index = self._index(start)
        return self._clocks[index].texts(start - self.starts[index], count)


class SlotClock(Clock):
    """That of a live fleet, whose rows are the slots from `first` on."""

    def __init__(self, period: float, first: int) -> None:
        super().__init__()
        self.spacing = period
        self._first = first

    def number(self, row: int) -> int:
        return row - self._first + 1

    def axis(self, rows: Sequence[int]) -> Axis:
        has_dates = self._first * self.spacing > _FIRST_DATE
        origin = 0 if has_dates else self._first
        times = [round((row - origin) * self.spacing, 6) for row in rows]
        return Axis(UTC if has_dates else ELAPSED, times)

    def texts(self, start: int, count: int) -> list[str]:
        return [seconds_text(slot * self.spacing) for slot in range(start, start + count)]
