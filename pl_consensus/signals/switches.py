"""From a switch's predicted state back to a reading in the user's own coding."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array


class SwitchReadings:
    """Each sensor's mean reading when off and when on, which for 0/1 data is 0 and 1."""

    def __init__(self, sensors: int) -> None:
        # Row 0 is for off, and row 1 for on.
        self._sums = np.zeros((2, sensors))
        self._counts = np.zeros((2, sensors))

    def add(self, readings: Array, coded: Array) -> None:
        """Take rows (n, sensors) as measured, and the same as -1 and +1."""
        if readings.dtype == np.int8:  # There are only two values, so their number is no matter.
            readings = np.array([readings.min(axis=0), readings.max(axis=0)])
            coded = np.array([coded.min(axis=0), coded.max(axis=0)])
        for state, where in enumerate((coded < 0, coded > 0)):
            self._sums[state] += np.where(where, readings, 0).sum(axis=0)
            self._counts[state] += where.sum(axis=0)

    def of(self, means: Array) -> Array:
        """The reading of the likelier state, for means (n, sensors) from -1 to +1."""
        off, on = self._sums / np.where(self._counts > 0, self._counts, np.nan)
        # A state that was never seen gets the other's reading.
        off = np.where(np.isnan(off), on, off)
        on = np.where(np.isnan(on), off, on)
        return np.where(np.isnan(means), np.nan, np.where(means > 0, on, off))
