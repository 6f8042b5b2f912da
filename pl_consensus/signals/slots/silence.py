"""Notices when a live sensor's readings have stopped."""

from __future__ import annotations

from collections import deque

# An input has stopped after so many of its usual intervals, and at least so many seconds. The usual
# one is taken from the last so many. All three are round figures, which a lost message passes.
_INTERVALS_OF_SILENCE = 3
_LEAST_SILENCE = 0.5
_INTERVALS_KEPT = 16


class Silence:
    """Times are seconds. Until the usual interval is known, a silence may last for `timeout`."""

    def __init__(self, period: float, timeout: float, now: float) -> None:
        self.has_begun = False
        #: When it last gave a reading, or else when we started.
        self.last_reading = now
        self._period = period
        self._timeout = timeout
        self._intervals = deque[float](maxlen=_INTERVALS_KEPT)

    def note(self, now: float) -> None:
        """There are new readings."""
        if self.has_begun:
            self._intervals.append(now - self.last_reading)
        self.has_begun = True
        self.last_reading = now

    def is_too_long(self, seconds: float) -> bool:
        """Whether the readings have stopped, if there has been none for so long."""
        if seconds <= _LEAST_SILENCE or len(self._intervals) < _INTERVALS_KEPT:
            return seconds > self._timeout
        # The second longest, as one outage says nothing.
        usual = max(sorted(self._intervals)[-2], self._period)
        return seconds > min(self._timeout, _INTERVALS_OF_SILENCE * usual)
