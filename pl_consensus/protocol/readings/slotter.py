"""Turns one sensor's stamped readings into at most one reading for each time slot."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.readings.sampling import SAMPLINGS, Signal
from pl_consensus.protocol.readings.slot_buffer import DEPTH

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


def jump_size(period: int, max_delay: int) -> int:
    """A stamp that is further from the last is not merely late."""
    return max(_LEAST_JUMP_NS, 2 * max_delay, 2 * period)


class Slotter:
    """Puts readings in order of time, and hands them through a `Signal` to a `Sampling`.

    Readings are held for `max_delay` so that those out of order can be sorted. A stamp far from
    the others is believed only once the readings after it agree with it. Times are nanoseconds.
    """

    def __init__(
        self,
        period: int,
        max_delay: int,
        dropped: Counter[str],
        sampling: str = "nearest",
        longest_hold: int = DEPTH,
    ) -> None:
        self._period, self._max_delay, self._dropped = period, max_delay, dropped
        self.signal, self._sampling = Signal(), SAMPLINGS[sampling](period, dropped, longest_hold)
        self._holds = sampling == "hold"
        self._jump = jump_size(period, max_delay)
        self._held: list[_Reading] = []
        self._behind: list[_Reading] = []
        self._ahead: _Reading | None = None
        self._latest: _Reading | None = None
        self._released = self._newest = self._announced = NEVER
        self._steps, self._jumped = (period, period), False
        self._ready: list[Batch] = []

    def hold_until(self, stamp: int, *, good: bool = True) -> None:
        """If it holds its value: whether the latest reading is still good at this time."""
        if self._holds and self._latest and stamp != self._latest[0]:
            self.add(stamp, self._latest[1] if good else math.nan)

    def miss(self, stamp: int, cause: str) -> None:
        """Count a message without a usable value, which also ends a value that is held."""
        self._dropped[cause] += 1
        if self._holds:
            self.add(stamp, math.nan)

    def add(self, stamp: int, value: float) -> None:
        """Take a reading."""
        if not (abs(value) <= MAX_MAGNITUDE or (self._holds and math.isnan(value))):
            self.miss(stamp, "not-finite")
            return
        self._latest = (stamp, value)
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
        # After a smaller leap, too few readings would lie behind it to pass for a jump back.
        leap = self._jump + _READINGS_TO_CONFIRM_A_JUMP * min(self._steps)
        if self._newest != NEVER and stamp > self._newest + leap:
            self._ahead = (stamp, value)
        else:
            self._hold((stamp, value))

    def vouch(self, time: int, tolerance: int) -> None:
        """Believe a stamp far ahead without waiting for the next, if a clock agrees with it."""
        if self._ahead and abs(self._ahead[0] - time) <= self._jump + tolerance:
            self._hold(self._ahead)
            self._ahead = None

    def _doubt_jump(self, reading: _Reading) -> None:
        if self._behind and reading[0] < self._behind[-1][0]:
            self._drop_doubted()
        self._behind.append(reading)
        if len(self._behind) < _READINGS_TO_CONFIRM_A_JUMP:
            return
        readings, self._behind = self._behind, []
        self.flush()
        self._cut()
        self._released = self._newest = NEVER
        self._sampling.restart()
        self.signal.restart()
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
            if stamp > self._newest:
                step = self._period if self._newest == NEVER else stamp - self._newest
                self._steps, self._newest = (self._steps[1], step), stamp
            while held and (held[0][0] <= self._newest - self._max_delay or len(held) > _MOST_HELD):
                self._place(held.pop(0))

    def _place(self, reading: _Reading) -> None:
        self._released = reading[0]
        self._sampling.place(reading[0], self.signal(*reading))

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
        self._sampling.flush()

    def _cut(self) -> None:
        decided = self._sampling
        if decided.slots or (decided.through not in (self._announced, NEVER)):
            slots, values = np.array(decided.slots, np.int64), np.array(decided.values, float)
            self._ready.append(Batch(slots, values, decided.through, self._jumped))
            decided.slots, decided.values, self._jumped, self._announced = (
                [],
                [],
                False,
                decided.through,
            )

    def drain(self) -> list[Batch]:
        """The slots that have been decided since the last call."""
        self._cut()
        ready, self._ready = self._ready, []
        return ready
