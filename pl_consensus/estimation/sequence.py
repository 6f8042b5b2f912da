"""The learner of a family that has a memory, and so needs its rows in order of time."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from pl_consensus.estimation.local import Learner
from pl_consensus.estimation.options import Options
from pl_consensus.model.family import Array, Family, restored
from pl_consensus.model.network import Neighbourhood

_STRETCH = 256
#: A longer run of empty slots teaches nothing more, and counts as this many.
LONGEST_BLACKOUT = 2 * _STRETCH


class SequenceLearner(Learner):
    """Learns from every row that has a reading, in stretches of a fixed number of slots.

    The result depends on the slots and the readings alone, and not on how they were batched.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        super().__init__(family, neighbourhood, options)
        self._slots: Array = np.empty(0, np.int64)
        self._rows: Array = np.empty((0, len(neighbourhood.members)))
        self._current: Learner | None = None

    def add(self, slots: Array, rows: Array) -> None:
        """Learn from rows (n, members) with NaN for a gap. A slot that goes back starts anew."""
        read = ~np.isnan(rows).all(axis=1)
        slots, rows, self._current = slots[read], rows[read], None
        self.samples += len(rows)
        for begin in range(0, len(rows), _STRETCH):
            self._append(slots[begin : begin + _STRETCH], rows[begin : begin + _STRETCH])
            # The last row always waits, so that the next one can be placed after it.
            while len(self._rows) > _STRETCH:
                self._learn(_STRETCH)

    def _append(self, slots: Array, rows: Array) -> None:
        steps = np.diff(slots, prepend=self._slots[-1] if len(self._slots) else slots[0] - 1)
        places = np.cumsum(np.where(steps > 0, steps.clip(0, LONGEST_BLACKOUT), LONGEST_BLACKOUT))
        spaced, times = np.full((places[-1], rows.shape[1]), np.nan), np.zeros(places[-1], np.int64)
        spaced[places - 1], times[places - 1] = rows, slots
        self._slots = np.concatenate([self._slots, times])
        self._rows = np.concatenate([self._rows, spaced])

    def _learn(self, count: int) -> None:
        slots, rows = self._slots[:count], self._rows[:count]
        self._slots, self._rows = self._slots[count:], self._rows[count:]
        read = ~np.isnan(rows).all(axis=1)
        weights = read.astype(float)
        if (discounted := self._weigh(int(read.sum()))) is not None:
            weights[read] = discounted
        self.window.add(slots[read], self.model.add_stretch(rows, weights)[read])

    def current(self) -> Learner:
        """A copy that has learnt from the unfinished stretch too."""
        if not len(self._rows):
            return self
        if self._current is None:
            twin = copy.copy(self)
            twin.model, twin.window = copy.copy(self.model), copy.copy(self.window)
            twin._learn(len(self._rows))
            self._current = twin
        self._current.options = self.options
        return self._current

    def state(self) -> dict[str, Array]:
        return {**super().state(), "waiting_slots": self._slots, "waiting_rows": self._rows}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self._slots = restored(state, "waiting_slots", (-1,))
        shape = (len(self._slots), self._rows.shape[1])
        self._rows = restored(state, "waiting_rows", shape, gaps=True)
