"""Learners that take rows a stretch at a time, so that each is screened beside its successors."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import Options
from pl_consensus.model.family import Array, Family, restored
from pl_consensus.model.network import Neighbourhood
from pl_consensus.model.outliers import Extent

STRETCH = 256
_MOST_HELD = 128


class WaitingLearner(Learner):
    """`samples` includes the rows that wait, and `current` learns from them."""

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        super().__init__(family, neighbourhood, options)
        self.extent = Extent.empty(len(neighbourhood.members))
        self._slots: Array = np.empty(0, np.int64)
        self._rows: Array = np.empty((0, len(neighbourhood.members)))
        self._current: Learner | None = None

    def _wait(self, slots: Array, rows: Array) -> None:
        self._slots = np.concatenate([self._slots, slots])
        self._rows, self._current = np.concatenate([self._rows, rows]), None

    def _learn(self, count: int) -> None:
        """Learn from so many of the rows that wait."""
        raise NotImplementedError

    def current(self) -> Learner:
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
        waiting = {"waiting_slots": self._slots, "waiting_rows": self._rows}
        screen = {"extent": np.array(self.extent), "outliers": np.array(self.outliers)}
        return {**super().state(), **waiting, **screen}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        if "extent" not in state:  # Release 0.1.0 wrote it.
            return
        self.extent = Extent(*restored(state, "extent", np.shape(self.extent)))
        self.outliers = int(restored(state, "outliers", ()))
        self._slots = restored(state, "waiting_slots", (-1,))
        shape = (len(self._slots), self._rows.shape[1])
        self._rows = restored(state, "waiting_rows", shape, gaps=self.model.has_memory)


class ScreeningLearner(WaitingLearner):
    """Holds back the complete rows with a gross outlier, and learns them if it proves to be none.

    So the result hardly depends on the order of the rows, and the first readings get no less care.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        super().__init__(family, neighbourhood, options)
        # The first rows that wait have been screened before. So many of them have our own outlier.
        self._held = self._own_held = 0

    @property
    def up_to_date(self) -> bool:
        """Whether every row that waits has been screened."""
        return len(self._rows) == self._held

    def add(self, slots: Array, rows: Array) -> None:
        self._wait(slots, rows)
        self.samples += len(rows)
        if len(self._rows) - self._held >= STRETCH:
            self._learn(len(self._rows))

    def count(self, rows: int) -> None:
        super().count(rows)
        self._current = None

    def _learn(self, count: int) -> None:
        self.extent, gross = self.extent.screened(self._rows, self._held)
        sound, held = ~gross.any(axis=1), np.flatnonzero(gross.any(axis=1))[-_MOST_HELD:]
        self.samples -= count - self._held
        super().add(self._slots[sound], self._rows[sound])
        self.outliers += int(gross[:, 0].sum()) - self._own_held
        self._slots, self._rows = self._slots[held], self._rows[held]
        self._held, self._own_held = len(held), int(gross[held, 0].sum())

    def state(self) -> dict[str, Array]:
        return {**super().state(), "held": np.array([self._held, self._own_held])}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        if "held" in state:
            self._held, self._own_held = restored(state, "held", (2,)).astype(int).tolist()
