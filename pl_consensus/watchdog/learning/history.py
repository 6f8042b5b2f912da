"""A bounded sample of all the rows so far."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import restored
from pl_consensus.model.linear import Array
from pl_consensus.watchdog.regression.features import MEMORY

#: The sample is made of stretches of so many consecutive rows: eight long windows.
STRETCH = 256
#: The rows that a node keeps. With ten members they take 0.7 MB.
CAPACITY = 8192
# With a half-life, the history reaches back for so many of them, but at least for 8 stretches.
_HALF_LIVES = 4


class Sample(NamedTuple):
    """Readings (m, n) in order of time. Empty rows stand before each run of stretches.

    Attributes:
        faulty: (m, n), the readings that are not to be learnt from, and those empty rows.
        rows, recordings: (n,), the number of each row in the whole history, and of its recording.
        length: the rows of the whole history.
    """

    readings: Array
    faulty: Array
    rows: Array
    recordings: Array
    length: int

    @property
    def sound(self) -> Array:
        """The readings, with NaN for the faulty ones."""
        return np.where(self.faulty, np.nan, self.readings)

    def select(self, members: Sequence[int]) -> Sample:
        """The sample of some members."""
        return self._replace(readings=self.readings[members], faulty=self.faulty[members])


class _Stretch(NamedTuple):
    """`readings` and `faulty` (STRETCH, m) are filled from the top, from the row `first` on."""

    first: int
    recording: int
    readings: Array
    faulty: Array


def _range_of(stretch: _Stretch) -> Array:
    """(2m,): the highest sound readings and the negated lowest, or -inf where there is none."""
    sound = np.asarray(stretch.readings, float)  # A switch's half floats are slow.
    if stretch.faulty.any():
        sound = np.where(stretch.faulty, np.nan, sound)
    return np.fmax(np.concatenate([np.fmax.reduce(sound), -np.fmin.reduce(sound)]), -np.inf)


class History:
    """The latest rows, those that hold a member's extremes, and others spread evenly over the past.

    The sample does not depend on how the rows are batched.
    """

    def __init__(self, width: int, half_life: float, *, binary: bool, capacity: int = CAPACITY):
        self.rows = 0
        self._reach = max(8 * STRETCH, _HALF_LIVES * (half_life or math.inf))
        self._most_stretches = capacity // STRETCH
        self._blank: Array = np.full((STRETCH, width), np.nan, np.float16 if binary else float)
        self._stretches: list[_Stretch] = []
        #: By a stretch's first row: its length, and its highest readings and negated lowest.
        self._lengths: dict[int, int] = {}
        self._ranges: dict[int, Array] = {}
        self._recording = 0

    @property
    def room(self) -> int:
        """The rows until the present stretch is full."""
        last = self._stretches[-1] if self._stretches else None
        if last is None or last.recording != self._recording:
            return STRETCH
        return STRETCH - self._lengths[last.first] % STRETCH

    def interrupt(self) -> None:
        """The next rows are of another recording."""
        self._recording += 1

    def add(self, rows: Array, faulty: Array | None = None) -> None:
        """Take the next rows (n, m), with a mask of the readings not to be learnt from."""
        done = 0
        while done < len(rows):
            room = self.room
            if room == STRETCH:
                self._begin_stretch()
            stretch = self._stretches[-1]
            count = min(room, len(rows) - done)
            place = slice(STRETCH - room, STRETCH - room + count)
            stretch.readings[place] = rows[done : done + count]
            stretch.faulty[place] = False if faulty is None else faulty[done : done + count]
            self._lengths[stretch.first] += count
            self.rows += count
            done += count

    def condemn(self, member: int, first: int, end: int) -> None:
        """Do not learn from a member's readings in these rows after all."""
        for stretch in reversed(self._stretches):
            if stretch.first + STRETCH <= first:
                break
            rows = slice(max(0, first - stretch.first), max(0, end - stretch.first))
            stretch.faulty[rows, member] = True

    def _begin_stretch(self) -> None:
        while self._stretches and self._stretches[0].first < self.rows - self._reach:
            self._drop(0)
        if len(self._stretches) >= self._most_stretches:
            self._drop(self._most_dispensable(self._stretches))
        faulty = np.ones(self._blank.shape, bool)
        self._stretches.append(_Stretch(self.rows, self._recording, self._blank.copy(), faulty))
        self._lengths[self.rows] = 0

    def _drop(self, index: int) -> None:
        first = self._stretches.pop(index).first
        del self._lengths[first]
        self._ranges.pop(first, None)

    def _most_dispensable(self, stretches: Sequence[_Stretch]) -> int:
        """The stretch that leaves the smallest hole, among those that hold the fewest extremes.

        So a rare manoeuvre stays in the sample.
        """
        for each in stretches:
            if each.first not in self._ranges:
                self._ranges[each.first] = _range_of(each)
        holders = np.array([self._ranges[each.first] for each in stretches]).argmax(axis=0)
        extremes = np.bincount(holders, minlength=len(stretches))
        firsts = np.array([*(each.first for each in stretches), self.rows])
        holes = firsts[2:] - firsts[:-2]
        # At most half of the stretches are spared, and the first is never dropped.
        spared = extremes[1:] > statistics.median(extremes[1:].tolist())
        return 1 + int(np.where(spared, np.inf, holes).argmin())

    def sample(self) -> Sample:
        """The rows that it has kept."""
        width = self._blank.shape[1]
        parts: list[tuple[Array, ...]] = [
            (np.empty((0, width)), np.empty((0, width), bool), *np.empty((2, 0), int))
        ]
        follows = None
        for first, recording, readings, faulty in self._stretches:
            if follows != (first, recording):
                labels = np.tile([[first], [recording]], MEMORY)
                parts.append((self._blank[:MEMORY], np.ones((MEMORY, width), bool), *labels))
            count = self._lengths[first]
            rows = first + np.arange(count)
            parts.append((readings[:count], faulty[:count], rows, np.full(count, recording)))
            follows = (first + count, recording)
        readings, faulty, rows, recordings = map(np.concatenate, zip(*parts, strict=True))
        readings = np.ascontiguousarray(readings.T, float)
        return Sample(readings, np.ascontiguousarray(faulty.T), rows, recordings, self.rows)

    def state(self) -> dict[str, Array]:
        """The sample as named arrays. A node's history is of one recording."""
        shape = (len(self._stretches), *self._blank.shape)
        numbers = [each.first // STRETCH for each in self._stretches]
        return {
            "numbers": np.array([self.rows, *numbers]),
            "rows": np.reshape([each.readings for each in self._stretches], shape),
            "faulty": np.reshape([each.faulty for each in self._stretches], shape).astype(np.int8),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`."""
        rows, *numbers = restored(state, "numbers", (-1,)).astype(int).tolist()
        firsts = [number * STRETCH for number in numbers]
        if firsts != sorted(set(firsts)) or not all(0 <= first < rows for first in firsts):
            raise ValueError("the stretches of its history are out of order")
        shape = (len(numbers), *self._blank.shape)
        readings = restored(state, "rows", shape, gaps=True).astype(self._blank.dtype)
        faulty = restored(state, "faulty", shape) > 0
        self.rows = rows
        self._lengths = {first: min(STRETCH, rows - first) for first in firsts}
        self._stretches = [
            _Stretch(first, 0, *arrays)
            for first, *arrays in zip(firsts, readings, faulty, strict=True)
        ]
