"""Learners whose rows go through a `Screen` first."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Mapping

import numpy as np

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.learning.screen import STRETCH, Rows, Screen
from pl_consensus.consensus.options import Options
from pl_consensus.model.family import Array, Family
from pl_consensus.model.network import Neighbourhood

#: A longer run of empty slots teaches nothing more, and counts as this many. Two stretches, so that
#: one of them is wholly empty wherever the run begins.
LONGEST_BLACKOUT = 2 * STRETCH
# About so many rows, the empty ones included, are laid out at once. It bounds their memory.
_SPACED_AT_ONCE = 1 << 16


def learner_for(family: type[Family], neighbourhood: Neighbourhood, options: Options) -> Learner:
    """The kind of learner that a family needs."""
    if family.has_memory:
        return SequenceLearner(family, neighbourhood, options)
    if options.screens(family):
        return ScreenedLearner(family, neighbourhood, options)
    return Learner(family, neighbourhood, options)


class ScreenedLearner(Learner):
    """Learns from the complete rows that have no gross outlier.

    `samples` includes the rows that wait in the screen, and `current` learns from them.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        super().__init__(family, neighbourhood, options)
        self.screen = Screen(
            len(neighbourhood.members),
            enabled=options.screens(family),
            hold_back=not family.has_memory,
        )
        self._current: Learner | None = None

    @property
    def outliers(self) -> int:
        return self.screen.outliers

    def add(self, slots: Array, rows: Array) -> None:
        self._current = None
        self.samples -= self._waiting_samples()
        for screened in self.screen.add(Rows(slots, rows)):
            self._learn(screened)
        self.samples += self._waiting_samples()

    def interrupt(self) -> None:
        self._current = None
        if not self.screen.is_empty:
            self._finish()
        self.screen = self.screen.restarted()
        super().interrupt()

    def count(self, rows: int) -> None:
        self._current = None
        super().count(rows)

    def _learn(self, rows: Rows) -> None:
        super().add(*rows.complete())

    def current(self) -> Learner:
        if self.screen.is_empty:
            return self
        if self._current is None:
            twin = copy.copy(self)
            twin.model = copy.copy(self.model)
            twin.window = copy.copy(self.window)
            twin._finish()
            self._current = twin
        self._current.options = self.options
        return self._current

    def _finish(self) -> None:
        """Learn from the rows that wait, as if no more were to come."""
        self.samples -= self._waiting_samples()
        self.screen, rest = self.screen.finished()
        self._learn(rest)

    def _waiting_samples(self) -> int:
        return len(self.screen.waiting.slots)

    def state(self) -> dict[str, Array]:
        return {**super().state(), **self.screen.state()}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self.screen.restore(state)


class SequenceLearner(ScreenedLearner):
    """For a family with a memory: learns from every row that has a reading, a stretch at a time.

    It puts an empty row in each slot that has none, so the family sees consecutive slots.
    """

    def add(self, slots: Array, rows: Array) -> None:
        """Learn from rows (n, members) with NaN for a gap. A slot that goes back starts anew."""
        read = Rows(slots, rows).at(~np.isnan(rows).all(axis=1))
        self.samples += len(read.slots)
        steps = self._steps(read.slots)
        # Piece by piece, since the empty rows may be many more than these.
        pieces = np.cumsum(steps) // _SPACED_AT_ONCE
        starts = np.flatnonzero(np.diff(pieces, prepend=-1))
        for begin, end in itertools.pairwise([*starts, len(steps)]):
            spaced = _spaced(read.at(slice(begin, end)), steps[begin:end])
            super().add(*spaced)

    def _steps(self, slots: Array) -> Array:
        """For each of the next slots, how many rows lead to it from the one before."""
        last = slots[:1] - 1 if self.screen.last_slot is None else self.screen.last_slot
        steps = np.diff(slots, prepend=last)
        return np.where(steps > 0, np.minimum(steps, LONGEST_BLACKOUT), LONGEST_BLACKOUT)

    def _learn(self, rows: Rows) -> None:
        for begin in range(0, len(rows.slots), STRETCH):
            slots, readings = rows.at(slice(begin, begin + STRETCH))
            read = ~np.isnan(readings).all(axis=1)
            weights = read.astype(float)
            discounted = self._weigh(int(read.sum()))
            if discounted is not None:
                weights[read] = discounted
            expected = self.model.add_stretch(readings, weights)
            self.window.add(slots[read], expected[read])

    def _waiting_samples(self) -> int:
        return 0  # A row stays a sample when an outlier is taken out of it.


def _spaced(rows: Rows, steps: Array) -> Rows:
    """The rows, with an empty one for each slot that their `steps` (n,) skip."""
    places = np.cumsum(steps) - 1
    slots = np.zeros(places[-1] + 1, np.int64)
    readings = np.full((len(slots), rows.readings.shape[1]), np.nan)
    slots[places] = rows.slots
    readings[places] = rows.readings
    return Rows(slots, readings)
