"""What a time slot takes from a sensor's readings, once in order. Times are nanoseconds.

With a period of 100, and the readings 1, 2 and 6 at the times 80, 110 and 290:

    slot (its time)   1 (100)   2 (200)   3 (300)
    nearest           2         none      6
    mean              1.5       none      6
    hold              1         2         6
"""

from __future__ import annotations

import math
from collections import Counter

from pl_consensus.signals.ranges import ValidRange
from pl_consensus.signals.slots import NEVER


class Signal:
    """Undoes wrapping, and takes the rate of change per second, each if asked.

    With a `wrap` of 360, the readings 350, 359 and 8 become 350, 359 and 368.
    """

    def __init__(
        self, wrap: float = 0.0, *, rate: bool = False, valid: ValidRange | None = None
    ) -> None:
        self._valid = valid or ValidRange()
        self._wrap = wrap
        self._rate = rate
        self._previous: tuple[int, float] | None = None
        #: Whether it has moved any reading onto another turn.
        self.has_unwrapped = False

    def refuses(self, value: float) -> bool:
        """Whether it is an angle outside its valid range, which unwrapping would hide."""
        valid = self._valid
        return bool(valid.turn) and (value < valid.low or value > valid.high)

    def __call__(self, stamp: int, value: float) -> float:
        """NaN where there is no value."""
        if math.isnan(value):
            return value
        if self._previous is None:
            self._previous = (stamp, value)
            return math.nan if self._rate else value
        previous_stamp, previous_value = self._previous
        if self._wrap:
            step = value - previous_value
            turns = math.remainder(step, self._wrap) - step
            self.has_unwrapped |= turns != 0
            value += turns
        self._previous = (stamp, value)
        if self._rate:
            return (value - previous_value) / (stamp - previous_stamp) * 1e9
        return value

    def restart(self) -> None:
        """Time has gone back."""
        self._previous = None


class Sampling:
    """Slot k is at the time k * period. Those up to `through` have been decided.

    The decided slots that have a value gather in `slots` and `values`, for the owner to take.
    """

    #: Periods after a slot's time within which a reading may still count for it.
    reach = 0.0

    def __init__(self, period: int, dropped: Counter[str], longest_hold: int) -> None:
        self._period = period
        self._dropped = dropped
        self._longest_hold = longest_hold
        self.slots: list[int] = []
        self.values: list[float] = []
        self.restart()

    def restart(self) -> None:
        """Begin with no slot decided and no reading waiting, as when time has gone back."""
        self.through = NEVER

    def _fill(self, slot: int, value: float) -> None:
        self.slots.append(slot)
        self.values.append(value)
        self.through = slot

    def _first_slot_from(self, stamp: int) -> int:
        """ceil(stamp / period), in whole numbers, since a float cannot hold a stamp."""
        return (stamp + self._period - 1) // self._period

    def place(self, stamp: int, value: float) -> None:
        """Take the next reading, which may be NaN, and decide the slots before it."""
        raise NotImplementedError

    def flush(self) -> None:
        """Stop waiting for a further reading."""
        raise NotImplementedError

    def advance(self, time: int) -> None:
        """No reading before this time is to come: decide the slots that no later one can reach."""
        last = self._first_slot_from(time - round(self.reach * self._period)) - 1
        if last > self.through:
            self._close_through(last)

    def _close_through(self, last: int) -> None:
        self.flush()
        self.through = last


class Nearest(Sampling):
    """The nearest unused reading within 3/4 of a period.

    A reading fills the slot just before it, if that is open and within reach. Otherwise it waits
    for the slot after it, which it gets unless the next reading is nearer.
    """

    # Midway between 1/2, where jitter at the edge of a slot would empty it, and 1, which is the
    # next slot's own reading.
    reach = 0.75

    def restart(self) -> None:
        super().restart()
        self._waiting: tuple[int, float] | None = None

    def place(self, stamp: int, value: float) -> None:
        if math.isnan(value):
            return
        self._settle_waiting(stamp)
        slot = stamp // self._period
        distance = stamp - slot * self._period
        if slot > self.through and distance <= self.reach * self._period:
            self._fill(slot, value)
        else:
            self._waiting = (stamp, value)
            self.through = max(self.through, slot)

    def _settle_waiting(self, next_stamp: float) -> None:
        """Give the waiting reading the next open slot, or drop it."""
        if self._waiting is None:
            return
        stamp, value = self._waiting
        self._waiting = None
        slot = max(self.through + 1, self._first_slot_from(stamp))
        slot_time = slot * self._period
        distance = slot_time - stamp
        if distance <= self.reach * self._period and distance <= next_stamp - slot_time:
            self._fill(slot, value)
        else:
            self._dropped["surplus"] += 1

    def flush(self) -> None:
        self._settle_waiting(math.inf)


class Mean(Sampling):
    """The mean of the readings within half a period."""

    reach = 0.5

    def restart(self) -> None:
        super().restart()
        self._open_slot = NEVER
        self._sum = 0.0
        self._count = 0

    def place(self, stamp: int, value: float) -> None:
        slot = (stamp + self._period // 2) // self._period
        if slot != self._open_slot:
            self.flush()
        if slot <= self.through:
            self._dropped["late"] += 1
        elif not math.isnan(value):
            self._open_slot = slot
            self._sum += value
            self._count += 1
        self.through = max(self.through, slot - 1)

    def flush(self) -> None:
        if self._count:
            self._fill(self._open_slot, self._sum / self._count)
        self._sum = 0.0
        self._count = 0


class Hold(Sampling):
    """The last reading up to the slot's time. A NaN ends it.

    Of a longer stretch without a reading, only the last `longest_hold` slots are filled.
    """

    def restart(self) -> None:
        super().restart()
        self._stamp = 0
        self._value = math.nan

    def place(self, stamp: int, value: float) -> None:
        self._close_through(self._first_slot_from(stamp) - 1)
        self._stamp = stamp
        self._value = value

    def _close_through(self, last: int) -> None:
        if last <= self.through:
            return
        if not math.isnan(self._value):
            first = max(self.through, last - self._longest_hold) + 1
            slots = range(first, last + 1)
            self.slots += slots
            self.values += [self._value] * len(slots)
        self.through = last

    def flush(self) -> None:
        if not math.isnan(self._value):
            self._close_through(self._first_slot_from(self._stamp))


SAMPLINGS: dict[str, type[Sampling]] = {"nearest": Nearest, "mean": Mean, "hold": Hold}
