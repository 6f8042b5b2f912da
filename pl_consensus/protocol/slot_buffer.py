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

    Each member overwrites only its own ring, so no neighbour can push out another's readings.
    """

    def __init__(self, members: int) -> None:
        self._slots: Array = np.full((members, DEPTH), NEVER)
        self._values: Array = np.zeros((members, DEPTH))
        self._taken: Array = np.full(DEPTH, NEVER)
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
            self.unmatched += int(np.count_nonzero(held != self._taken[cells]))
            self._taken[cells] = NEVER
        self._slots[member, cells] = slots
        self._values[member, cells] = values
        return repeated

    def take(self, members: Sequence[int]) -> tuple[Array, Array]:
        """Slots (n,) and rows (n, members) that have become complete, each of them once."""
        cells = np.flatnonzero(self._slots[0] != self._taken)
        slots = self._slots[0, cells]
        index = np.array(members)[:, None]
        complete = (self._slots[index, cells] == slots).all(axis=0)
        slots = np.sort(slots[complete])
        self._taken[slots % DEPTH] = slots
        return slots, self._values[index, slots % DEPTH].T

    def rows(self, slots: Array) -> Array:
        """Rows (n, every member) of these slots, with NaN where there is no reading."""
        cells = slots % DEPTH
        return np.where(self._slots[:, cells] == slots, self._values[:, cells], np.nan).T

    def holds_own(self, slots: Array) -> bool:
        """Whether the sensor itself has a reading in each of these slots."""
        return bool((self._slots[0, slots % DEPTH] == slots).all())

    def pending(self) -> int:
        """Own readings that still wait for a neighbour's."""
        return int(np.count_nonzero(self._slots[0] != self._taken))

    def offer_again(self) -> None:
        """Let `take` return every row that is still held."""
        self._taken[:] = NEVER

    def clear(self, member: int) -> None:
        """Forget a member's readings."""
        if member == 0:
            self.unmatched += self.pending()
            self._taken[:] = NEVER
        self._slots[member] = NEVER
