"""Whether a sensor is faulty, as one steady bit that a safety stop can take."""

from __future__ import annotations

import math

# Seconds for which the flag stays up after its cause has gone. A round figure: a lock should not
# chatter, and a consumer that looks twice a second should see a spike.
_HOLD = 1.0


class FaultFlag:
    """Goes up at once, and down a while after."""

    def __init__(self) -> None:
        self._cause_at = -math.inf

    def note(self, now: float) -> None:
        """There is cause now."""
        self._cause_at = now

    def clear(self) -> None:
        """Take it down at once."""
        self._cause_at = -math.inf

    def is_up(self, now: float) -> bool:
        """Whether there has been cause of late."""
        return now - self._cause_at <= _HOLD
