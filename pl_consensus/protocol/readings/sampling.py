"""What a time slot takes from a sensor's readings, once in order. Times are nanoseconds."""

from __future__ import annotations

import math
from collections import Counter

from pl_consensus.protocol.messages import NEVER

# Over half a period, so that jitter at the edge of a slot does not empty it.
_REACH = 0.75


class Signal:
    """Undoes wrapping, and takes the rate of change per second, each if asked."""

    def __init__(self, wrap: float = 0.0, *, rate: bool = False) -> None:
        self._wrap, self._rate = wrap, rate
        self._last: tuple[int, float] | None = None

    def __call__(self, stamp: int, value: float) -> float:
        """NaN where there is no value."""
        if math.isnan(value):
            return value
        last = self._last
        if last and self._wrap:
            value = last[1] + math.remainder(value - last[1], self._wrap)
        self._last = (stamp, value)
        if self._rate:
            return (value - last[1]) / (stamp - last[0]) * 1e9 if last else math.nan
        return value

    def restart(self) -> None:
        """Time has gone back."""
        self._last = None


class Sampling:
    """Slot k is at the time k * period. Those up to `through` have been decided."""

    def __init__(self, period: int, dropped: Counter[str], longest_hold: int) -> None:
        self._period, self._dropped, self._longest_hold = period, dropped, longest_hold
        self.slots: list[int] = []
        self.values: list[float] = []
        self.restart()

    def restart(self) -> None:
        """Time has gone back."""
        self.through = NEVER
        # The readings that no slot has taken yet: the time of the last, their sum and their number.
        self._stamp, self._sum, self._count = 0, 0.0, 0

    def _fill(self, slot: int, value: float) -> None:
        self.slots.append(slot)
        self.values.append(value)
        self.through = slot

    def place(self, stamp: int, value: float) -> None:
        """Take the next reading, which may be NaN, and decide the slots before it."""
        raise NotImplementedError

    def flush(self) -> None:
        """Stop waiting for a further reading."""
        raise NotImplementedError


class Nearest(Sampling):
    """The nearest unused reading within 3/4 of a period."""

    def place(self, stamp: int, value: float) -> None:
        if math.isnan(value):
            return
        self._use_waiting(stamp)
        slot = stamp // self._period
        if slot > self.through and stamp - slot * self._period <= _REACH * self._period:
            self._fill(slot, value)
        else:
            self._stamp, self._sum, self._count = stamp, value, 1
        self.through = max(self.through, slot)

    def _use_waiting(self, rival: float) -> None:
        if self._count:
            slot, self._count = max(self.through + 1, -(-self._stamp // self._period)), 0
            time = slot * self._period
            if time - self._stamp <= min(_REACH * self._period, rival - time):
                self._fill(slot, self._sum)
            else:
                self._dropped["surplus"] += 1

    def flush(self) -> None:
        self._use_waiting(math.inf)


class Mean(Sampling):
    """The mean of the readings within half a period."""

    def _slot(self, stamp: int) -> int:
        return (stamp + self._period // 2) // self._period

    def place(self, stamp: int, value: float) -> None:
        if (slot := self._slot(stamp)) != self._slot(self._stamp):
            self.flush()
        if slot <= self.through:
            self._dropped["late"] += 1
        elif not math.isnan(value):
            self._stamp, self._sum, self._count = stamp, self._sum + value, self._count + 1
        self.through = max(self.through, slot - 1)

    def flush(self) -> None:
        if self._count:
            self._fill(self._slot(self._stamp), self._sum / self._count)
        self._sum, self._count = 0.0, 0


class Hold(Sampling):
    """The last reading up to the slot's time. A NaN ends it."""

    def place(self, stamp: int, value: float) -> None:
        self._hold_to(-(-stamp // self._period) - 1)
        self._stamp, self._sum, self._count = stamp, value, int(not math.isnan(value))

    def _hold_to(self, last: int) -> None:
        if self._count:
            slots = range(max(self.through, last - self._longest_hold) + 1, last + 1)
            self.slots += slots
            self.values += [self._sum] * len(slots)
        self.through = max(self.through, last)

    def flush(self) -> None:
        if self._count:
            self._hold_to(-(-self._stamp // self._period))


SAMPLINGS: dict[str, type[Sampling]] = {"nearest": Nearest, "mean": Mean, "hold": Hold}
