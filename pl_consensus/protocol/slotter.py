"""Turns one sensor's stamped readings into at most one reading for each time slot."""

from __future__ import annotations

import bisect
from collections import Counter
from typing import NamedTuple

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.slot_buffer import DEPTH

# Over half a period, so that jitter at the edge of a slot does not empty it.
_REACH = 0.75
_LEAST_JUMP_NS = 500_000_000
_READINGS_TO_CONFIRM_A_JUMP = 3
_MOST_HELD = 4096

_Reading = tuple[int, float]


class Batch(NamedTuple):
    """Readings in increasing slots. With `jumped`, time went back just before them."""

    slots: Array
    values: Array
    through: int
    jumped: bool


class Slotter:
    """Slot k, at time k * period, takes the nearest unused reading within 3/4 of a period.

    Readings are held for `max_delay` so that those out of order can be sorted. A stamp far from
    the others is believed only once the readings after it agree with it. Times are nanoseconds.
    """

    def __init__(self, period: int, max_delay: int, dropped: Counter[str]) -> None:
        self._period, self._max_delay, self._dropped = period, max_delay, dropped
        self._reach = int(_REACH * period)
        self._jump = max(_LEAST_JUMP_NS, 2 * max_delay, 2 * period)
        self._held: list[_Reading] = []
        self._behind: list[_Reading] = []
        self._ahead: _Reading | None = None
        self._unused: _Reading | None = None
        self._released = self._newest = self._through = self._announced = NEVER
        self._slots: list[int] = []
        self._values: list[float] = []
        self._jumped = False
        self._ready: list[Batch] = []

    def add(self, stamp: int, value: float) -> None:
        """Take a reading."""
        if not abs(value) <= MAX_MAGNITUDE:
            self._dropped["not-finite"] += 1
            return
        if self._ahead:
            ahead, self._ahead = self._ahead, None
            if stamp >= ahead[0] - self._max_delay:
                self._hold(ahead)
            else:
                self._dropped["future"] += 1
        if stamp < min(self._released, self._newest) - self._jump:
            self._doubt_jump((stamp, value))
            return
        self._drop_doubted()
        if self._newest != NEVER and stamp > self._newest + self._period * (DEPTH // 2):
            self._ahead = (stamp, value)
        else:
            self._hold((stamp, value))

    def _doubt_jump(self, reading: _Reading) -> None:
        if self._behind and reading[0] < self._behind[-1][0]:
            self._drop_doubted()
        self._behind.append(reading)
        if len(self._behind) < _READINGS_TO_CONFIRM_A_JUMP:
            return
        readings, self._behind = self._behind, []
        self.flush()
        self._cut()
        self._released = self._newest = self._through = NEVER
        self._jumped = True
        for each in readings:
            self._hold(each)

    def _drop_doubted(self) -> None:
        if self._behind:
            self._dropped["late"] += len(self._behind)
            self._behind = []

    def _hold(self, reading: _Reading) -> None:
        stamp, held = reading[0], self._held
        at = len(held) if stamp > self._newest else bisect.bisect_left(held, (stamp,))
        if stamp == self._released or (at < len(held) and held[at][0] == stamp):
            self._dropped["repeated"] += 1
        elif stamp < self._released:
            self._dropped["late"] += 1
        else:
            held.insert(at, reading)
            self._newest = max(self._newest, stamp)
            while held and (held[0][0] <= self._newest - self._max_delay or len(held) > _MOST_HELD):
                self._place(held.pop(0))

    def _place(self, reading: _Reading) -> None:
        """Decide every slot up to this reading's time."""
        stamp = self._released = reading[0]
        earlier, self._unused = self._unused, reading
        if earlier:
            slot = max(self._through + 1, -(-earlier[0] // self._period))
            time = slot * self._period
            if time - earlier[0] <= min(self._reach, stamp - time):
                self._fill(slot, earlier[1])
            else:
                self._dropped["surplus"] += 1
        slot = stamp // self._period
        if slot > self._through and stamp - slot * self._period <= self._reach:
            self._fill(slot, reading[1])
            self._unused = None
        self._through = max(self._through, slot)

    def _fill(self, slot: int, value: float) -> None:
        self._slots.append(slot)
        self._values.append(value)
        self._through = slot

    def release(self) -> None:
        """Stop waiting for readings that are out of order."""
        while self._held:
            self._place(self._held.pop(0))

    def flush(self, *, final: bool = False) -> None:
        """Stop waiting for a reading nearer to the next slot. With `final`, for anything at all."""
        if final:
            self._drop_doubted()
            if self._ahead:
                self._hold(self._ahead)
                self._ahead = None
        self.release()
        if self._unused:
            (stamp, value), self._unused = self._unused, None
            slot = max(self._through + 1, -(-stamp // self._period))
            if slot * self._period - stamp <= self._reach:
                self._fill(slot, value)
            else:
                self._dropped["surplus"] += 1

    def _cut(self) -> None:
        if self._slots or (self._through not in (self._announced, NEVER)):
            slots, values = np.array(self._slots, np.int64), np.array(self._values, float)
            self._ready.append(Batch(slots, values, self._through, self._jumped))
            self._slots, self._values, self._jumped, self._announced = [], [], False, self._through

    def drain(self) -> list[Batch]:
        """The slots that have been decided since the last call."""
        self._cut()
        ready, self._ready = self._ready, []
        return ready
