"""The learner of a family that has a memory, and so needs its rows in order of time."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.pipeline.waiting import STRETCH, WaitingLearner

#: A longer run of empty slots teaches nothing more, and counts as this many.
LONGEST_BLACKOUT = 2 * STRETCH


class SequenceLearner(WaitingLearner):
    """Learns from every row that has a reading, in stretches of a fixed number of slots.

    The result depends on the slots and the readings alone, and not on how they were batched.
    """

    def add(self, slots: Array, rows: Array) -> None:
        """Learn from rows (n, members) with NaN for a gap. A slot that goes back starts anew."""
        read = ~np.isnan(rows).all(axis=1)
        slots, rows = slots[read], rows[read]
        self.samples += len(rows)
        for begin in range(0, len(rows), STRETCH):
            self._append(slots[begin : begin + STRETCH], rows[begin : begin + STRETCH])
            # The last row always waits, so that the next one can be placed after it.
            while len(self._rows) > STRETCH:
                self._learn(STRETCH)

    def _append(self, slots: Array, rows: Array) -> None:
        steps = np.diff(slots, prepend=self._slots[-1] if len(self._slots) else slots[0] - 1)
        places = np.cumsum(np.where(steps > 0, steps.clip(0, LONGEST_BLACKOUT), LONGEST_BLACKOUT))
        spaced, times = np.full((places[-1], rows.shape[1]), np.nan), np.zeros(places[-1], np.int64)
        spaced[places - 1], times[places - 1] = rows, slots
        self._wait(times, spaced)

    def _learn(self, count: int) -> None:
        slots, rows = self._slots[:count], self._rows[:count]
        self._slots, self._rows = self._slots[count:], self._rows[count:]
        if self.options.screens(type(self.model)):
            self.extent, gross = self.extent.screened(rows)
            rows = np.where(gross, np.nan, rows)
            self.outliers += int(gross[:, 0].sum())
        read = ~np.isnan(rows).all(axis=1)
        weights = read.astype(float)
        if (discounted := self._weigh(int(read.sum()))) is not None:
            weights[read] = discounted
        self.window.add(slots[read], self.model.add_stretch(rows, weights)[read])
