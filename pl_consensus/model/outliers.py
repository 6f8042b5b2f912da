"""Gross outliers: readings that a wide gap parts from all of their sensor's others.

This needs no model, so it serves from the first reading on. A sensor's range grows by every reading
that is within reach of it, and what cannot be reached is gross. It leaves alone what may be real: a
long tail, an excursion that lasts or is common, and a move that a neighbour shares.

The constants are round figures. They pass the kinds of clean reading in the tests (long tails,
rain, a kettle, a robot at rest), and stop the failure codes of real sensors, like -127 and 65535.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous

# The reach beyond a range, in widths of that range.
_GAP = 1.5
# A range from so many readings reaches twice as far, since it has shown little yet.
_FEW_READINGS = 20
# The range of a few thousand normal readings, in standard deviations. A wider one has a long tail.
_NORMAL_WIDTH = 7.0
# The first range is that of the first readings, less this share of them at each end.
_FIRST_TRIM = 0.1
# An excursion of so many readings is real, and so are as many different values that are common.
_LASTING = 5
# The share of a sensor's readings from which on something is common.
_COMMON = 0.02
# A neighbour shares a move if it is at least this many of its standard deviations out,
_FAR = 5.0
# and within this factor of our own distance.
_ALIKE = 10.0
# Past this many standard deviations nothing is a move.
_ABSURD = 1000.0


class Extent(NamedTuple):
    """The sound readings so far. Each field is (columns,).

    Attributes:
        low, high: their range.
        readings, mean, squares: their number, their mean, and their sum of squares about it.
        changes: how many differ from the one before.
    """

    low: Array
    high: Array
    readings: Array
    mean: Array
    squares: Array
    changes: Array

    @classmethod
    def empty(cls, columns: int) -> Extent:
        """Before any reading."""
        return cls(*np.zeros((len(cls._fields), columns)))

    def select(self, index: int | Sequence[int]) -> Extent:
        """The extent of one or some columns, or that after one of the stretches of `_grown`."""
        return Extent(*(field[index] for field in self))

    def screened(
        self, rows: Array, slots: Array | None = None, held: int = 0
    ) -> tuple[Extent, Array]:
        """The extent with the sound ones of further rows (n, columns), and a mask of the others.

        Args:
            rows: NaN is no reading.
            slots: (n,), which tell whether rows follow each other. By default they all do.
            held: so many of the first rows were screened before, and get another hearing.
        """
        rows = contiguous(rows)
        unreached = ~np.isnan(rows)
        if held:
            unreached[:held] &= (rows[:held] < self.low) | (rows[:held] > self.high)
        extent = self
        reached = unreached & (self._reaches(rows) | self._first_range(rows))
        while unreached.any():
            extent = extent._grown(rows[None], np.where(reached, rows, np.nan)[None]).select(0)
            unreached &= ~reached
            if not unreached.any():
                return extent, unreached
            reached = unreached & extent._reaches(rows)
            for column in np.flatnonzero(unreached.any(axis=0) & ~reached.any(axis=0)):
                left = np.flatnonzero(unreached[:, column])
                places = np.cumsum(~np.isnan(rows[:, column])) if slots is None else slots
                real = extent.select(int(column))._nearest_real(rows[left, column], places[left])
                reached[left[real], column] = True
            if not reached.any():
                break
        for row in np.flatnonzero(unreached.any(axis=1)):
            unreached[row] &= ~extent._shared(rows[row])
        return extent, unreached

    def after_plain(self, stretches: Array) -> tuple[Extent, int]:
        """Take the first of some stretches (k, n, columns) that have every reading within reach.

        Returns the extent after them, and their number. That is what `screened` would give for one
        after the other, but takes a few passes over them all.
        """
        grown = self._grown(stretches, stretches)
        before = Extent(*np.concatenate([np.array(self)[:, None], grown], axis=1)[:, :-1])
        no_reading = grown.readings == before.readings
        within = before._reaches(np.array([grown.low, grown.high])).all(axis=0)
        plain = (within | no_reading).all(axis=1)
        count = len(plain) if plain.all() else int(plain.argmin())
        return (grown.select(count - 1) if count else self), count

    def _grown(self, stretches: Array, taken: Array) -> Extent:
        """The extent after each of the stretches (k, n, columns), in fields (k, columns).

        Only the readings that are not NaN in `taken` count. A change is one within a stretch.
        """
        count, _, columns = stretches.shape
        rows = (contiguous(each.reshape(-1, columns)) for each in (stretches, taken))
        fields = np.empty((len(self), count, columns))
        _kernels.grown_extents(*rows, np.array(self, float), fields.reshape(-1, columns))
        return Extent(*fields)

    def _first_range(self, rows: Array) -> Array:
        """Mask of the readings with which a column that has none so far begins."""
        first = np.zeros(rows.shape, bool)
        for column in np.flatnonzero(self.readings == 0):
            values = rows[:, column]
            ordered = np.sort(values[~np.isnan(values)])
            if len(ordered):
                trim = round(_FIRST_TRIM * len(ordered) + 0.25)
                first[:, column] = (values >= ordered[trim]) & (values <= ordered[-1 - trim])
        return first

    def _reaches(self, values: Array) -> Array:
        """Mask of the values that are within reach: gap * width * tail * (1 + (few / n)^2)."""
        readings = np.maximum(self.readings, 1)
        width = self.high - self.low
        normal_width = _NORMAL_WIDTH * np.sqrt(self.squares / readings)
        tail = np.maximum(1, width / np.where(normal_width > 0, normal_width, np.inf))
        reach = _GAP * width * tail * (1 + (_FEW_READINGS / readings) ** 2)
        return (self.readings > 0) & (values >= self.low - reach) & (values <= self.high + reach)

    def _nearest_real(self, values: Array, places: Array) -> Array:
        """For one column: mask of the nearest value beyond its reach that is real all the same."""
        if self.low == self.high:
            # A sensor that has rested tells nothing of how far it can move.
            real = np.full(len(values), len(values) > 1 or self.readings < _FEW_READINGS)
        elif len(np.unique(values)) >= _LASTING and len(values) > _COMMON * self.readings:
            real = np.ones(len(values), bool)
        else:
            real = self._ends_an_excursion(values, places)
        distances = np.where(real, np.abs(values - self.mean), np.inf)
        return real & (distances == distances.min())

    def _ends_an_excursion(self, values: Array, places: Array) -> Array:
        """For one column: mask of the values that end a run of `_LASTING` consecutive ones."""
        ends = np.zeros(len(values), bool)
        if len(values) < _LASTING:
            return ends
        steps = _LASTING - 1
        consecutive = places[steps:] - places[:-steps] == steps
        changes = np.cumsum(np.diff(values, prepend=values[0]) != 0)
        varied = changes[steps:] - changes[:-steps] > 1
        # One value over and over is a failure's code, if the sensor is otherwise restless.
        restless = self.changes >= self.readings / 2
        ends[steps:] = consecutive & (varied | ~restless)
        return ends

    def _shared(self, row: Array) -> Array:
        """Mask of the readings whose move another column shares.

        The same number at two sensors is no move but a code for a failure, unless it is 0.
        """
        with np.errstate(all="ignore"):
            distances = np.abs(row - self.mean) / np.sqrt(self.squares / self.readings)
        far = np.flatnonzero((distances >= _FAR) & (distances <= _ABSURD))
        values = row[far]
        distances = distances[far]
        is_other = ~np.eye(len(far), dtype=bool)
        is_no_code = (values[:, None] != values) | (values == 0)
        is_as_far = distances >= distances[:, None] / _ALIKE
        shared = np.zeros(len(row), bool)
        shared[far] = (is_other & is_no_code & is_as_far).any(axis=1)
        return shared
