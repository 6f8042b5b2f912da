"""Up to which slot a neighbourhood's rows are final, so that they can be taken in order."""

from __future__ import annotations

import math
from collections.abc import Mapping

from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.readings.slot_buffer import DEPTH

# Own readings wait for a neighbour's no further than this, lest they be overwritten.
_MOST_WAITING = 3 * DEPTH // 4


class Frontier:
    """Waits for every member, unless it has fallen behind and stood still for `patience` seconds.

    A member that lags but moves is waited for, as behind a slow link.
    """

    def __init__(self, sensor: str, patience: float) -> None:
        self._sensor, self._patience = sensor, patience
        self._stalls: dict[str, tuple[int, float]] = {}
        #: The rows up to this slot have been handed out.
        self.slot = NEVER

    def advance(self, throughs: Mapping[str, int], now: float) -> tuple[int, int]:
        """Take how far each member has got. Returns the slots (after, up to] that became final."""
        newest, stalls = max(throughs.values()), {}
        for name, through in throughs.items():
            if through < newest:
                stall = self._stalls.get(name)
                stalls[name] = stall if stall and stall[0] == through else (through, now)
        self._stalls = stalls
        waited = (
            through
            for name, through in throughs.items()
            if now - stalls.get(name, (through, math.inf))[1] <= self._patience
        )
        slot = max(min(waited), throughs[self._sensor] - _MOST_WAITING)
        # A neighbour's wild clock may have led us on while our own input was stopped.
        before = slot if NEVER < slot < self.slot - DEPTH else self.slot
        self.slot = max(before, slot)
        return before, self.slot

    def restart(self) -> None:
        """Time has gone back."""
        self.slot, self._stalls = NEVER, {}
