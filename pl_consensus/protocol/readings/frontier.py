"""Up to which slot a neighbourhood's rows are final, so that they can be taken in order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from pl_consensus.signals.slots import DEPTH, NEVER

# Slots for which own readings wait for a neighbour's, lest they be overwritten. The last quarter
# of the buffer is room for one more full batch, of 512 readings.
_LONGEST_WAIT = 3 * DEPTH // 4


class _Stall(NamedTuple):
    """A member that lags has stood at `slot` from the time `since`."""

    slot: int
    since: float


class Frontier:
    """Waits for every member, unless it has fallen behind and stood still for `patience` seconds.

    A member that lags but moves is waited for, as behind a slow link. If three members have got
    through the slots 100, 98 and 60, the rows up to 60 are final. Once the third has stood at 60
    for longer than `patience`, those up to 98 are.
    """

    def __init__(self, sensor: str, patience: float) -> None:
        self._sensor = sensor
        self._patience = patience
        self._stalls: dict[str, _Stall] = {}
        #: The rows up to this slot have been handed out.
        self.slot = NEVER

    def advance(self, throughs: Mapping[str, int], now: float) -> tuple[int, int]:
        """Take how far each member has got. Returns the slots (after, up to] that became final."""
        self._update_stalls(throughs, now)
        slowest = min(
            through for name, through in throughs.items() if self._is_waited_for(name, now)
        )
        final = max(slowest, throughs[self._sensor] - _LONGEST_WAIT)
        if NEVER < final < self.slot - DEPTH:
            # A neighbour's wild clock has led us on while our own input was stopped.
            self.slot = final
        before = self.slot
        self.slot = max(before, final)
        return before, self.slot

    def _update_stalls(self, throughs: Mapping[str, int], now: float) -> None:
        newest = max(throughs.values())
        stalls = {}
        for name, through in throughs.items():
            if through == newest:
                continue
            stall = self._stalls.get(name)
            if stall is None or stall.slot != through:
                stall = _Stall(through, now)
            stalls[name] = stall
        self._stalls = stalls

    def _is_waited_for(self, name: str, now: float) -> bool:
        stall = self._stalls.get(name)
        return stall is None or now - stall.since <= self._patience

    def restart(self) -> None:
        """Time has gone back."""
        self.slot = NEVER
        self._stalls = {}
