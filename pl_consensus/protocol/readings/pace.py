"""How far a member's readings should have got by now, from how punctual they have been."""

from __future__ import annotations

import math
import statistics
from collections import deque

from pl_consensus.signals.slots import NEVER

# The advances that a pace rests on. A round figure: a hiccup is forgotten after so many.
_ADVANCES = 16
# Seconds. A slot is overdue one period after its usual time, but no sooner than this, which is
# more than a busy executor's jitter.
_LEAST_MARGIN = 0.05


class Pace:
    """Follows one member's `through` on a clock, in seconds, that may be offset from its stamps.

    An advance's lateness is the clock's time less that of the first new slot. If the slots 100, 101
    and 102, of 0.1 s each, came at 10.06, 10.17 and 10.26, then 103 is overdue at 10.47: its own
    time, the lateness of 0.07, and a period more.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self._margin = max(period, _LEAST_MARGIN)
        self._through = NEVER
        self._latenesses: deque[float] = deque(maxlen=_ADVANCES)
        self._allowance = math.inf

    def note(self, through: int, clock: float) -> None:
        """The member has got through this slot."""
        if through < self._through:  # Its time has gone back.
            self._latenesses.clear()
        elif NEVER < self._through < through:
            self._latenesses.append(clock - (self._through + 1) * self._period)
        elif through == self._through:
            return
        self._through = through
        self._allowance = self._usual_lateness() + self._margin

    def _usual_lateness(self) -> float:
        """The second greatest, as one outage says nothing. Infinite unless it keeps time.

        A replay at another speed does not, and its lateness grows or falls steadily.
        """
        if len(self._latenesses) < _ADVANCES:
            return math.inf
        latenesses = list(self._latenesses)
        early = statistics.median(latenesses[: _ADVANCES // 2])
        late = statistics.median(latenesses[_ADVANCES // 2 :])
        if abs(late - early) > 2 * self._margin:
            return math.inf
        return sorted(latenesses)[-2]

    def agrees_with_clock(self, tolerance: float) -> bool:
        """Whether its stamps are the clock's time, and not just running at the same speed."""
        return abs(self._allowance - self._margin) <= tolerance

    def overdue(self, clock: float) -> int:
        """The latest slot that should have come by now, or `NEVER` if the clock cannot tell."""
        if math.isinf(self._allowance):
            return NEVER
        return math.floor((clock - self._allowance) / self._period)
