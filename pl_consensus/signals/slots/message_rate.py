"""Notices when a topic's messages come much more seldom than they should."""

from __future__ import annotations

import math

# A rate is taken over at least so many seconds of stamps, and so many messages. Round figures:
# random arrivals then fall under half their rate once in a thousand times or less.
_WINDOW_SECONDS = 2.0
_WINDOW_MESSAGES = 30
# A rate under this share of the usual one is well under it. A driver that loses every other
# message is then noticed.
_LOW = 0.6


class MessageRate:
    """In messages a second, by their stamps. Without a `usual` one, it learns the best it keeps up.

    It goes by two windows in a row, so that neither one burst nor one outage counts.
    """

    def __init__(self, usual: float = 0.0) -> None:
        self.usual = usual
        self._learns = not usual
        self._window_start = math.nan
        self._count = 0
        self._last_two = (math.nan, math.nan)

    def note(self, stamp: float) -> None:
        """Take a message's time, in seconds."""
        span = stamp - self._window_start
        if math.isnan(span) or span < -_WINDOW_SECONDS:  # The first, or time has gone back.
            self._window_start = stamp
            self._count = 0
            return
        self._count += 1
        expected = max(self._count, self.usual * span)
        if span < _WINDOW_SECONDS or expected < _WINDOW_MESSAGES:
            return
        self._last_two = (self._last_two[1], self._count / span)
        self._window_start = stamp
        self._count = 0
        if self._learns and not math.isnan(self._last_two[0]):
            self.usual = max(self.usual, min(self._last_two))

    @property
    def latest(self) -> float:
        """That of the last window, or NaN."""
        return self._last_two[1]

    @property
    def is_low(self) -> bool:
        """Whether it is well under the usual one."""
        return all(rate < _LOW * self.usual for rate in self._last_two)

    def accept(self) -> None:
        """Take the present rate as the usual one."""
        self.usual = 0.0
        self._learns = True
