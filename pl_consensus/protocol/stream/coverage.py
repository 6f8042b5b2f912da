"""Which time slots a checkpoint has counted, so that no reading counts twice."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pl_consensus.model.family import Array, restored
from pl_consensus.signals.slots import NEVER

# A round figure that bounds a checkpoint. Past it, slots that were never read count as covered.
_MOST_SPANS = 128
# Slots. Readings no further apart share a span, so that a lost reading or two does not use one up.
# A round figure: a replay cannot make up for the readings that were lost in so short a hole.
_GAP_IN_A_SPAN = 16
# The step from one mark to the next grows by one reading after every so many readings, which makes
# under 400 marks of a million. A round figure: with more marks, another run is told apart sooner.
_READINGS_PER_MARK_STEP = 32
# A replay may begin in the middle of a slot, or lose a message that a mean had, so a few marks may
# differ. Another run takes this many, and this share of those compared. Both are round figures,
# and the share is well under the half in which two runs of a fair switch differ.
_MARKS_TO_DIFFER = 3
_SHARE_TO_DIFFER = 1 / 8
# A simulated or averaged reading is rounded otherwise on another processor. A round figure: far
# over that, and far under any sensor's resolution.
_ROUNDING = 1e-12


def _merged(spans: Array) -> Array:
    """At most `_MOST_SPANS` spans (n, 2), in order and apart, that cover the given ones."""
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    firsts = spans[:, 0]
    lasts = np.maximum.accumulate(spans[:, 1])
    # Hole i lies between span i and span i + 1. The widest stay open.
    widths = firsts[1:] - lasts[:-1]
    holes = np.flatnonzero(widths > _GAP_IN_A_SPAN)
    widest_first = holes[np.argsort(-widths[holes], kind="stable")]
    open_holes = np.sort(widest_first[: _MOST_SPANS - 1])
    merged_firsts = np.append(firsts[0], firsts[open_holes + 1])
    merged_lasts = np.append(lasts[open_holes], lasts[-1])
    return np.column_stack([merged_firsts, merged_lasts])


class Coverage:
    """Spans of slots, and a few own readings by which to tell a replay from restarted time.

    The slots 0 to 99, 103 to 199 and 5000 to 5099 make the spans [0, 199] and [5000, 5099].

    A resumed sensor that is given slot 50 again may be hearing the same bag, which must not count
    twice, or a simulator that has started again, which must count. The marks tell which: they are
    a sample of the own readings, by slot, which a replay repeats and another run does not.
    """

    def __init__(self) -> None:
        # The first and the last slot of each span.
        self._spans: Array = np.empty((0, 2), np.int64)
        self._marks: dict[int, float] = {}
        # How many own readings there have been, and the number of the next to be marked.
        self._readings = 0
        self._next_mark = 0
        self._marks_compared = 0
        self._marks_differing = 0

    def __bool__(self) -> bool:
        return len(self._spans) > 0

    def add(self, slots: Array) -> None:
        """Cover increasing slots. When room runs out, the smallest holes are covered too."""
        if self._continues_last_span(slots):
            self._spans[-1, 1] = slots[-1]
        else:
            single_slots = np.column_stack([slots, slots])
            self._spans = _merged(np.concatenate([self._spans, single_slots]))

    def _continues_last_span(self, slots: Array) -> bool:
        """The usual case: the slots follow on closely, and have no wide hole among them."""
        if not self:
            return False
        end = int(self._spans[-1, 1])
        first = int(slots[0])
        missing = int(slots[-1]) - first + 1 - len(slots)
        return end < first <= end + _GAP_IN_A_SPAN and missing <= _GAP_IN_A_SPAN

    def has(self, slots: Array) -> Array:
        """Mask of the slots that are covered: more spans have begun there than have ended."""
        begun = np.searchsorted(self._spans[:, 0], slots, side="right")
        ended = np.searchsorted(self._spans[:, 1], slots, side="left")
        return begun > ended

    def mark(self, slots: Array, values: Array) -> None:
        """Take the next own readings, and keep ever fewer of them as marks."""
        total = self._readings + len(slots)
        while self._next_mark < total:
            index = self._next_mark - self._readings
            self._marks[int(slots[index])] = float(values[index])
            self._next_mark += 1 + self._next_mark // _READINGS_PER_MARK_STEP
        self._readings = total

    def contradicted(self, slots: Array, values: Array) -> bool:
        """Take own readings. Returns whether they have proved to be of another run."""
        for slot, value in zip(slots.tolist(), values.tolist(), strict=True):
            if slot in self._marks:
                self._marks_compared += 1
                if not math.isclose(value, self._marks[slot], rel_tol=_ROUNDING):
                    self._marks_differing += 1
        enough = max(_MARKS_TO_DIFFER, _SHARE_TO_DIFFER * self._marks_compared)
        return self._marks_differing >= enough

    def end_before(self, slot: int) -> None:
        """Time has gone back to this slot."""
        begun_before = self._spans[:, 0] < slot
        self._spans = np.minimum(self._spans[begun_before], slot - 1)
        self._marks = {at: value for at, value in self._marks.items() if at < slot}
        if not self._marks:
            self._readings = 0
        self._next_mark = self._readings

    def state(self) -> dict[str, Array]:
        """For a checkpoint. Version 1 of that has `span`, from the first slot to the last, too."""
        first = self._spans[0, 0] if self else -NEVER
        last = self._spans[-1, 1] if self else NEVER
        return {
            "span": np.array([first, last]),
            "spans": self._spans.copy(),
            "marked_slots": np.array(list(self._marks), np.int64),
            "marks": np.array(list(self._marks.values())),
            "marking": np.array([self._readings, self._next_mark]),
        }

    @classmethod
    def restored(cls, state: Mapping[str, Array]) -> Coverage:
        """The coverage of a `state`."""
        coverage = cls()
        spans = restored(state, "spans", (-1, 2))
        not_empty = spans[:, 0] <= spans[:, 1]
        coverage._spans = spans[not_empty].astype(np.int64)
        slots = restored(state, "marked_slots", (-1,))
        values = restored(state, "marks", (-1,))
        coverage._marks = dict(zip(slots.tolist(), values.tolist(), strict=True))
        # Even from a damaged file, the next mark must not lie among the readings that are past.
        marking = restored(state, "marking", (2,))
        coverage._readings = int(marking.min())
        coverage._next_mark = int(marking.max())
        return coverage
