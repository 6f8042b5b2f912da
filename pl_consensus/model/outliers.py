"""Gross outliers: readings that a wide gap parts from all of their sensor's others.

This needs no model, so it serves from the first reading on. It leaves alone what may be real: a
long tail, an excursion that lasts or is common, and a move that a neighbour shares.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array

# The gap, in widths of the range so far. It grows for few readings, and for a range of more
# standard deviations than normal readings have, which shows a long tail.
_GAP, _FEW, _NORMAL_WIDTH = 1.5, 20, 7.0
_FIRST_READINGS, _FIRST_TRIM, _GLANCE = 256, 0.1, 4096
# No gap is under this share of the readings' size, which spares the steps of a coarse sensor.
_LEAST_GAP = 0.1
# What lasts for this many readings, or takes as many values in this share of them, is real.
_LASTING, _COMMON = 5, 0.02
# In standard deviations: a neighbour that is this far out, and within a factor of ours, shares a
# move. Past the last, nothing is a move.
_FAR, _ALIKE, _ABSURD = 5.0, 10.0, 1000.0


class Extent(NamedTuple):
    """The sound readings so far, each (columns,). `changes` counts those unlike the one before."""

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

    def select(self, columns: Sequence[int]) -> Extent:
        """The extent of some columns."""
        return Extent(*np.array(self)[:, columns])

    def screened(self, rows: Array, apart: int = 0) -> tuple[Extent, Array]:
        """The extent with the sound ones of further rows (n, columns), and a mask of the others.

        The rows follow each other in time, but for the first `apart`. NaN is no reading.
        """
        table, gross = np.array(self), np.zeros(rows.shape, bool)
        for index, column in enumerate(np.ascontiguousarray(rows.T, float)):
            read = ~np.isnan(column)
            if read.any():
                values = column if read.all() else column[read]
                span = _Span(*table[:, index].tolist())
                beyond = span.take(values, int(read[:apart].sum()))
                table[:, index] = list(vars(span).values())
                if len(beyond):
                    gross[np.flatnonzero(read)[beyond], index] = True
        extent, doubtful = Extent(*table), np.flatnonzero(gross.any(axis=1))
        for row in doubtful:
            gross[row] &= ~extent._shared(rows[row])
        return extent, gross

    def _shared(self, row: Array) -> Array:
        """The same number at two sensors is a code for a failure, unless it is 0."""
        with np.errstate(all="ignore"):
            sizes = np.abs(row - self.mean) / np.sqrt(self.squares / self.readings)
        far, shared = np.flatnonzero((sizes >= _FAR) & (sizes <= _ABSURD)), np.zeros(len(row), bool)
        row, sizes = row[far], sizes[far]
        other = ((row[:, None] != row) | (row == 0)) & ~np.eye(len(row), dtype=bool)
        shared[far] = (other & (sizes >= sizes[:, None] / _ALIKE)).any(axis=1)
        return shared


class _Span:
    """One column of an `Extent`, while it grows."""

    def __init__(self, *numbers: float) -> None:
        self.low, self.high, self.readings, self.mean, self.squares, self.changes = numbers

    def take(self, values: Array, apart: int) -> Array:
        """Take in all that can be reached. Returns the places of the others."""
        changed = np.r_[False, values[1:] != values[:-1]]
        if self.readings:
            near = self._within_reach(values)
        elif len(values) > 4 * _GLANCE and self._plain(values):
            near = np.ones(1, bool)
        else:
            first = np.sort(values[:_FIRST_READINGS])
            trim = round(_FIRST_TRIM * len(first) + 0.25)
            near = (values >= first[trim]) & (values <= first[-1 - trim])
        if near.all():
            self._add(values, changed)
            return np.empty(0, int)
        left = np.arange(len(values))
        while True:
            if near.any():
                self._add(values[left[near]], changed[left[near]])
            left = left[~near]
            near = self._within_reach(values[left])
            if not near.any():
                near = self._real(values[left], left, apart)
            if not near.any():
                return left

    def _plain(self, values: Array) -> bool:
        """Whether many readings are all within reach of the first few, which is quick to see."""
        (first := copy.copy(self)).take(values[:_GLANCE], 0)
        return bool(first._within_reach(np.array([values.min(), values.max()])).all())

    def _add(self, values: Array, changed: Array) -> None:
        low, high, mean, count = values.min(), values.max(), values.mean(), len(values)
        if self.readings:
            low, high = min(low, self.low), max(high, self.high)
        centred, gap, share = values - mean, mean - self.mean, count / (self.readings + count)
        self.squares += centred @ centred + gap**2 * self.readings * share
        self.mean += gap * share
        self.low, self.high, self.readings = low, high, self.readings + count
        self.changes += np.count_nonzero(changed)

    def _within_reach(self, values: Array) -> Array:
        width, deviation = self.high - self.low, (self.squares / self.readings) ** 0.5
        tail = max(1, width / deviation / _NORMAL_WIDTH) if deviation else 1
        reach = (_GAP * width * tail or abs(self.low)) * (1 + (_FEW / self.readings) ** 2)
        reach = max(reach, _LEAST_GAP * abs(self.mean))
        return (values >= self.low - reach) & (values <= self.high + reach)

    def _real(self, values: Array, places: Array, apart: int) -> Array:
        """Mask of a reading beyond the gap that is real all the same, if there is one."""
        real = np.zeros(len(values), bool)
        if self.low == self.high:
            # A sensor that has rested tells nothing of how far it can move.
            real[:] = len(values) > 1 or self.readings < _FEW
        elif len(np.unique(values)) >= _LASTING and len(values) > _COMMON * self.readings:
            real[:] = True
        elif len(values) >= _LASTING:
            span = _LASTING - 1
            changes = np.cumsum(np.r_[0, values[1:] != values[:-1]])
            # One value over and over is a failure's code, if the sensor is otherwise restless.
            alive = (changes[span:] - changes[:-span] > 1) | (self.changes < self.readings / 2)
            real[span:] = (places[span:] - places[:-span] == span) & alive
            real[span:] &= places[:-span] >= apart
        distances = np.where(real, np.abs(values - self.mean), np.inf)
        return real & (distances == distances.min(initial=np.inf))
