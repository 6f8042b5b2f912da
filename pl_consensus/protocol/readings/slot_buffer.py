"""Lines up a neighbourhood's readings by time slot, in fixed memory and in any order of arrival."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import NEVER

#: How many slots one member's readings may lead or lag another's and still be paired.
DEPTH = 2048
#: A step in time that is gathered and reported at once, and not on the next tick.
STRIDE = DEPTH // 8


class SlotBuffer:
    """A ring of recent readings for each member. Member 0 is the sensor itself.

    Up to eight takers, numbered from 0, each get every complete row once.
    Each member overwrites only its own ring, so no neighbour can push out another's readings.
    """

    def __init__(self, members: int) -> None:
        self._slots: Array = np.full((members, DEPTH), NEVER)
        self._values: Array = np.zeros((members, DEPTH))
        self._taken: Array = np.zeros(DEPTH, np.uint8)
        # Each cell's slot, if its reading is suspect.
        self._aside: Array = np.empty((members, 0), np.int64)
        #: Own readings that were overwritten before their neighbourhood was complete.
        self.unmatched = 0

    def put(self, member: int, slots: Array, values: Array) -> int:
        """Store readings in increasing slots. Returns how many were there already."""
        cells = slots % DEPTH
        held = self._slots[member, cells]
        new = held != slots
        repeated = len(slots) - int(np.count_nonzero(new))
        if repeated:
            slots, values, cells, held = slots[new], values[new], cells[new], held[new]
        if member == 0:
            self.unmatched += int(np.count_nonzero((held != NEVER) & (self._taken[cells] == 0)))
            self._taken[cells] = 0
        self._slots[member, cells] = slots
        self._values[member, cells] = values
        return repeated

    def set_aside(self, slots: Array, suspect: Array) -> None:
        """Keep the readings in a mask (n, members) from the learners, even if they come late."""
        if suspect.any() and not self._aside.size:
            self._aside = np.full(self._slots.shape, NEVER)
        if self._aside.size:
            self._aside[:, slots % DEPTH] = np.where(suspect.T, slots, NEVER)

    def _suspect(self, slots: Array) -> Array:
        """The mask (members, n) of `set_aside`."""
        if not self._aside.size:
            return np.zeros((len(self._slots), len(slots)), bool)
        return self._aside[:, slots % DEPTH] == slots

    def sound_rows(self, slots: Array) -> Array:
        """`rows`, with NaN for the readings that are set aside too."""
        return np.where(self._suspect(slots).T, np.nan, self.rows(slots))

    def take(
        self, members: Sequence[int], taker: int, through: int = -NEVER
    ) -> tuple[Array, Array]:
        """Slots (n,) and sound rows (n, members) that have become complete, each of them once."""
        cells = np.flatnonzero((self._slots[0] != NEVER) & (self._taken & (1 << taker) == 0))
        slots = self._slots[0, cells]
        index = np.array(members)[:, None]
        complete = (self._slots[index, cells] == slots).all(axis=0)
        slots = np.sort(slots[complete & (slots <= through)])
        self._taken[slots % DEPTH] |= 1 << taker
        slots = slots[~self._suspect(slots)[index[:, 0]].any(axis=0)]
        return slots, self._values[index, slots % DEPTH].T

    def rows(self, slots: Array) -> Array:
        """Rows (n, every member) of these slots, with NaN where there is no reading."""
        cells = slots % DEPTH
        return np.where(self._slots[:, cells] == slots, self._values[:, cells], np.nan).T

    def held(self, after: int, through: int) -> Array:
        """The slots in (after, through] in which any member has a reading, in order."""
        if through - after > DEPTH:
            return np.unique(self._slots[(self._slots > after) & (self._slots <= through)])
        slots = np.arange(after + 1, through + 1)
        return slots[(self._slots[:, slots % DEPTH] == slots).any(axis=0)]

    def mark(self, slots: Array) -> None:
        """Note that the own readings in these slots have been used, complete or not."""
        self._taken[slots[self._slots[0, slots % DEPTH] == slots] % DEPTH] = 1

    def pending(self) -> int:
        """Own readings that still wait for a neighbour's."""
        return int(np.count_nonzero((self._slots[0] != NEVER) & (self._taken == 0)))

    def offer_again(self, taker: int) -> None:
        """Let a new taker have every row that is still held."""
        self._taken &= 0xFF ^ (1 << taker)

    def clear(self, member: int) -> None:
        """Forget a member's readings."""
        if member == 0:
            self.unmatched += self.pending()
            self._taken[:] = 0
        self._slots[member] = NEVER
