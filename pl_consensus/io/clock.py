"""The times of a recording's rows."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.text.cells import seconds_text
from pl_consensus.text.times import DAY

#: How times are written: as numbers, as dates without a zone, or in UTC.
SECONDS, LOCAL, UTC = "seconds", "local", "utc"


class Place(NamedTuple):
    """A row as the user knows it: its recording if there are several, its number and its time."""

    recording: str
    row: int
    time: str


class Clock:
    """Seconds for each row, or none at all.

    A row whose time is NaN only stands for part of a jump in a table's time. The user's table has
    no such row, so results neither show nor count it.
    """

    #: The recordings' names, if there are several, and the row at which each begins.
    recordings: Sequence[str] = ()
    starts: Sequence[int] = (0,)

    def __init__(self, times: Array | None = None, style: str = SECONDS) -> None:
        self.times, self.style = np.empty(0) if times is None else times, style

    def save(self, path: Path) -> None:
        """Write it for `load`, as an `.npz` file."""
        np.savez(path, times=self.times, style=self.style)

    @classmethod
    def load(cls, path: str) -> Clock:
        """The clock that `save` wrote."""
        with np.load(path) as arrays:
            return cls(arrays["times"], str(arrays["style"]))

    def shown(self, start: int, count: int) -> Array:
        """Mask of the user's own rows among some."""
        return (
            ~np.isnan(self.times[start : start + count])
            if len(self.times)
            else np.ones(count, bool)
        )

    @cached_property
    def _hidden(self) -> Array:
        return np.flatnonzero(np.isnan(self.times))

    def number(self, row: int) -> int:
        """The user's number, from 1, of the last of their rows up to this one."""
        return row + 1 - int(np.searchsorted(self._hidden, row, "right"))

    def recording(self, row: int) -> str:
        """The name of a row's recording, or nothing if there is only one."""
        return ""

    def place(self, row: int) -> Place:
        """Where the user finds a row."""
        return Place(self.recording(row), self.number(row), self.texts(row, 1)[0])

    def trimmed(self, first: int, last: int) -> tuple[int, int] | None:
        """The first and the last of the user's rows in a span, if it has any."""
        if not len(self._hidden):
            return first, last
        own = np.flatnonzero(self.shown(first, last + 1 - first))
        return (first + int(own[0]), first + int(own[-1])) if len(own) else None

    @cached_property
    def _unit(self) -> str:
        steps = {"D": DAY, "s": 1, "ms": 1e-3} if self.style == LOCAL else {"s": 1, "ms": 1e-3}
        known = self.times[self.times == self.times]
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


class JoinedClock(Clock):
    """That of several recordings. Each numbers its rows from 1, and has its own times."""

    def __init__(self, clocks: Mapping[str, Clock], row_counts: Sequence[int]) -> None:
        self.recordings = list(clocks)
        self.starts = np.cumsum([0, *row_counts[:-1]]).tolist()
        is_timed = any(len(clock.times) for clock in clocks.values())
        super().__init__(np.zeros(sum(row_counts) if is_timed else 0))
        self._clocks = []
        for start, clock in zip(self.starts, clocks.values(), strict=True):
            own_times = self.times[start : start + len(clock.times)]
            own_times[:] = clock.times
            self._clocks.append(Clock(own_times, clock.style))

    def _index(self, row: int) -> int:
        return bisect.bisect_right(self.starts, row) - 1

    def recording(self, row: int) -> str:
        return self.recordings[self._index(row)]

    def number(self, row: int) -> int:
        index = self._index(row)
        return self._clocks[index].number(row - self.starts[index])

    def texts(self, start: int, count: int) -> list[str]:
        """The times of some rows of one recording."""
        index = self._index(start)
        return self._clocks[index].texts(start - self.starts[index], count)


class SlotClock(Clock):
    """That of a live fleet, whose rows are the slots from `first` on."""

    def __init__(self, period: float, first: int) -> None:
        super().__init__()
        self._period, self._first = period, first

    def number(self, row: int) -> int:
        return row - self._first + 1

    def texts(self, start: int, count: int) -> list[str]:
        return [seconds_text(slot * self._period) for slot in range(start, start + count)]
