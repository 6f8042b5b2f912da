"""Which time slots a checkpoint has counted, so that no reading counts twice."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pl_consensus.model.family import Array, restored
from pl_consensus.protocol.messages import NEVER

_MOST_SPANS = 128
_GAP_IN_A_SPAN = 16
# So many own readings are kept as marks each time that their number doubles.
_MARKS_PER_DOUBLING = 32
_MARKS_TO_DIFFER = 3


class Coverage:
    """Spans of slots, and a few own readings by which to tell a replay from restarted time."""

    def __init__(self) -> None:
        self._spans: Array = np.empty((0, 2), np.int64)
        self._marks: dict[int, float] = {}
        self._readings = self._next_mark = self._compared = self._differed = 0

    def __bool__(self) -> bool:
        return bool(len(self._spans))

    def add(self, slots: Array) -> None:
        """Cover increasing slots. When room runs out, the smallest holes are covered too."""
        first, last = int(slots[0]), int(slots[-1])
        end = int(self._spans[-1, 1]) if self else NEVER
        if end < first <= end + _GAP_IN_A_SPAN and last - first < len(slots) + _GAP_IN_A_SPAN:
            self._spans[-1, 1] = last
            return
        spans = np.concatenate([self._spans, np.c_[slots, slots]])
        starts, ends = spans[np.argsort(spans[:, 0], kind="stable")].T
        ends = np.maximum.accumulate(ends)
        holes = starts[1:] - ends[:-1]
        cuts = np.flatnonzero(holes > _GAP_IN_A_SPAN)
        cuts = np.sort(cuts[np.argsort(-holes[cuts], kind="stable")[: _MOST_SPANS - 1]])
        self._spans = np.c_[starts[np.r_[0, cuts + 1]], ends[np.r_[cuts, -1]]]

    def has(self, slots: Array) -> Array:
        """Mask of the slots that are covered."""
        begun = np.searchsorted(self._spans[:, 0], slots, "right")
        return begun > np.searchsorted(self._spans[:, 1], slots)

    def mark(self, slots: Array, values: Array) -> None:
        """Take the next own readings."""
        while (index := self._next_mark - self._readings) < len(slots):
            self._marks[int(slots[index])] = float(values[index])
            self._next_mark += 1 + self._next_mark // _MARKS_PER_DOUBLING
        self._readings += len(slots)

    def contradicted(self, slots: Array, values: Array) -> bool:
        """Take own readings. Returns whether they have proved to be of another run."""
        for slot, value in zip(slots.tolist(), values.tolist(), strict=True):
            if slot in self._marks:
                self._compared += 1
                self._differed += value != self._marks[slot]
        # A replay may begin in the middle of a slot, or lose a message that a mean had.
        return self._differed >= max(_MARKS_TO_DIFFER, self._compared / 8)

    def end_before(self, slot: int) -> None:
        """Time has gone back to this slot."""
        self._spans = np.minimum(self._spans[self._spans[:, 0] < slot], slot - 1)
        self._marks = {at: value for at, value in self._marks.items() if at < slot}
        self._readings = self._next_mark = self._readings if self._marks else 0

    def state(self) -> dict[str, Array]:
        """For a checkpoint. `span` is all that one of release 0.1.0 has."""
        return {
            "span": self._spans[[0, -1], [0, 1]] if self else np.array([-NEVER, NEVER]),
            "spans": self._spans.copy(),
            "marked_slots": np.array(list(self._marks), np.int64),
            "marks": np.array(list(self._marks.values())),
            "marking": np.array([self._readings, self._next_mark]),
        }

    @classmethod
    def restored(cls, state: Mapping[str, Array]) -> Coverage:
        """The coverage of a `state`."""
        found, span = cls(), restored(state, "span", (2,))
        spans = restored(state, "spans", (-1, 2)) if "spans" in state else span[None]
        found._spans = spans[spans[:, 0] <= spans[:, 1]].astype(np.int64)
        if "marks" in state:
            slots, values = (restored(state, k, (-1,)).tolist() for k in ("marked_slots", "marks"))
            found._marks = dict(zip(slots, values, strict=True))
            found._readings, found._next_mark = sorted(map(int, restored(state, "marking", (2,))))
        return found
