"""Lines up a neighbourhood's readings by time slot, in fixed memory and in any order of arrival."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.signals.slots import DEPTH, NEVER

#: A step in time, in slots, that is gathered and reported at once, and not on the next tick. A
#: round share of the buffer: a shorter one costs more messages, a longer one stalls a fast replay.
STRIDE = DEPTH // 8

# The sensor itself, among the members.
_OWN = 0


class SlotBuffer:
    """A ring of recent readings for each member. Member 0 is the sensor itself.

    The reading of slot k goes into cell k % DEPTH, together with k. A cell counts only for the
    slot that it names, so nothing is ever shifted or swept. With a depth of 4:

        cell             0    1    2    3
        own slots        8    9    6    7
        a neighbour's    4    5    6    7

    Rows 6 and 7 are complete. Rows 8 and 9 wait for the neighbour, and rows 4 and 5 will never be
    complete, since the own readings have been overwritten. Each member overwrites only its own
    ring, so no neighbour can push out another's readings.

    Up to eight takers, numbered from 0, each get every complete row once.
    """

    def __init__(self, members: int) -> None:
        self._slots: Array = np.full((members, DEPTH), NEVER)
        self._values: Array = np.zeros((members, DEPTH))
        # For each own cell, bit t is set once taker t has had its row.
        self._taken: Array = np.zeros(DEPTH, np.uint8)
        # A second ring, made when first needed: each cell's slot, if its reading is suspect.
        self._suspect_slots: Array | None = None
        #: Own readings that were overwritten before their neighbourhood was complete.
        self.unmatched = 0

    def put(self, member: int, slots: Array, values: Array) -> int:
        """Store readings in increasing slots. Returns how many were there already."""
        cells = slots % DEPTH
        old_slots = self._slots[member, cells]
        is_new = old_slots != slots
        repeated = len(slots) - int(np.count_nonzero(is_new))
        if repeated:
            slots = slots[is_new]
            values = values[is_new]
            cells = cells[is_new]
            old_slots = old_slots[is_new]
        if member == _OWN:
            never_used = (old_slots != NEVER) & (self._taken[cells] == 0)
            self.unmatched += int(np.count_nonzero(never_used))
            self._taken[cells] = 0
        self._slots[member, cells] = slots
        self._values[member, cells] = values
        return repeated

    def set_aside(self, slots: Array, suspect: Array) -> None:
        """Keep the readings in a mask (n, members) from the learners, even if they come late."""
        if self._suspect_slots is None:
            if not suspect.any():
                return
            self._suspect_slots = np.full(self._slots.shape, NEVER)
        self._suspect_slots[:, slots % DEPTH] = np.where(suspect.T, slots, NEVER)

    def _is_suspect(self, slots: Array) -> Array:
        """The mask (members, n) of the readings that are set aside."""
        if self._suspect_slots is None:
            return np.zeros((len(self._slots), len(slots)), bool)
        return self._suspect_slots[:, slots % DEPTH] == slots

    def rows(self, slots: Array) -> Array:
        """Rows (n, every member) of these slots, with NaN where there is no reading."""
        cells = slots % DEPTH
        has_reading = self._slots[:, cells] == slots
        return np.where(has_reading, self._values[:, cells], np.nan).T

    def sound_rows(self, slots: Array) -> Array:
        """`rows`, with NaN for the readings that are set aside too."""
        return np.where(self._is_suspect(slots).T, np.nan, self.rows(slots))

    def take(self, members: Sequence[int], taker: int, through: int) -> tuple[Array, Array]:
        """Slots (n,) and sound rows (n, members) that have become complete, each of them once."""
        taker_bit = 1 << taker
        untaken = (self._taken & taker_bit) == 0
        cells = np.flatnonzero((self._slots[_OWN] != NEVER) & untaken)
        slots = self._slots[_OWN, cells]

        rings = np.array(members)
        complete = (self._slots[rings[:, None], cells] == slots).all(axis=0)
        slots = np.sort(slots[complete & (slots <= through)])
        self._taken[slots % DEPTH] |= taker_bit

        has_suspect = self._is_suspect(slots)[rings].any(axis=0)
        slots = slots[~has_suspect]
        return slots, self._values[rings[:, None], slots % DEPTH].T

    def held(self, after: int, through: int) -> Array:
        """The slots in (after, through] in which any member has a reading, in order."""
        if through - after > DEPTH:
            # The range may be vast, so go through the cells instead.
            within = (self._slots > after) & (self._slots <= through)
            return np.unique(self._slots[within])
        slots = np.arange(after + 1, through + 1)
        has_reading = self._slots[:, slots % DEPTH] == slots
        return slots[has_reading.any(axis=0)]

    def mark(self, slots: Array) -> None:
        """Note that the own readings in these slots have been used, complete or not."""
        cells = slots % DEPTH
        has_reading = self._slots[_OWN, cells] == slots
        self._taken[cells[has_reading]] = 1

    def pending(self) -> int:
        """Own readings that still wait for a neighbour's."""
        waiting = (self._slots[_OWN] != NEVER) & (self._taken == 0)
        return int(np.count_nonzero(waiting))

    def offer_again(self, taker: int) -> None:
        """Let a new taker have every row that is still held."""
        taker_bit = np.uint8(1 << taker)
        self._taken &= ~taker_bit

    def clear(self, member: int) -> None:
        """Forget a member's readings."""
        if member == _OWN:
            self.unmatched += self.pending()
            self._taken[:] = 0
        self._slots[member] = NEVER
