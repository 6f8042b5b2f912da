"""Turns one sensor's stamped readings into at most one reading for each time slot."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from typing import NamedTuple

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.signals.slots import DEPTH, NEVER
from pl_consensus.signals.slots.sampling import SAMPLINGS, Signal

# Half a second, a round figure. With less, a fast sensor's late readings would pass for a jump in
# time. With more, a short bag that loops would pass for late readings.
_LEAST_JUMP_NS = 500_000_000
# Readings in a row. One or two may be bad stamps, and each further one delays the new pass.
_READINGS_TO_CONFIRM_A_JUMP = 3
# Readings that may wait to be sorted. A round figure that bounds memory if stamps barely advance.
_LONGEST_QUEUE = 4096
# Readings in order, after which an eager slotter waits for no stray one. Each stray one multiplies
# the number by the second figure, so a topic that is often out of order soon waits for good.
_ORDERLY_READINGS = 32
_DISTRUST = 8

# A stamp and a value. It is a bare tuple because one is made for every reading.
_Reading = tuple[int, float]


class Batch(NamedTuple):
    """Readings in increasing slots. With `jumped`, time went back just before them."""

    slots: list[int]
    values: list[float]
    through: int
    jumped: bool


def jump_size(period: int, max_delay: int) -> int:
    """Nanoseconds. A stamp that is further from the last is not merely late."""
    return max(_LEAST_JUMP_NS, 2 * max_delay, 2 * period)


class Slotter:
    """Puts readings in order of time, and hands them through a `Signal` to a `Sampling`.

    A reading waits in a sorted queue until one that is `max_delay` newer has come. A stamp far from
    the others is believed only once the readings after it agree with it. Times are nanoseconds,
    but here are stamps in seconds, with a period and a `max_delay` of 0.1:

        5.0  5.2  5.15 5.3         5.15 is sorted in
        5.0  5.1  5.3  5.05        5.05 is dropped as late, since 5.1 has left the queue
        5.0  5.1  90.0 5.2         90.0 is dropped as from the future
        5.0  5.1  90.0 90.1        there was a gap, and all are used
        5.0  5.1  1.0  5.2         1.0 is dropped as late
        5.0  5.1  1.0  1.1  1.2    time has gone back, and a new pass begins at 1.0

    An `eager` one, which serves a live verdict, does not wait while the readings come in order.
    """

    def __init__(
        self,
        period: int,
        max_delay: int,
        dropped: Counter[str],
        sampling: str = "nearest",
        longest_hold: int = DEPTH,
        *,
        eager: bool = False,
    ) -> None:
        self.signal = Signal()
        self._sampling = SAMPLINGS[sampling](period, dropped, longest_hold)
        self._holds_value = sampling == "hold"
        self._period = period
        self._max_delay = max_delay
        self._jump = jump_size(period, max_delay)
        self._dropped = dropped

        self._queue: list[_Reading] = []
        #: The highest stamp that has entered the queue, and the last that has left it.
        self.newest = NEVER
        self._released = NEVER
        # The last two steps of `newest`. The shorter is the sensor's pace, even after a gap.
        self._last_step = period
        self._step_before = period
        self._last_added: _Reading | None = None
        # The latest readings that came in order, and how many must, before it stops waiting.
        self._in_order = 0
        self._order_needed = _ORDERLY_READINGS if eager else math.inf

        # Readings whose stamps are not believed yet.
        self._far_behind: list[_Reading] = []
        self._far_ahead: _Reading | None = None

        self._batches: list[Batch] = []
        self._batched_through = NEVER
        self._jumped_since_batch = False

    def add(self, stamp: int, value: float) -> None:
        """Take a reading."""
        usable = abs(value) <= MAX_MAGNITUDE or (self._holds_value and math.isnan(value))
        if not usable:
            self.miss(stamp, "not-finite")
            return
        if self.signal.refuses(value):
            self.miss(stamp, "out-of-range")
            return
        reading = (stamp, value)
        self._last_added = reading
        if self._far_ahead is not None:
            self._settle_far_ahead(self._far_ahead, stamp)
        if stamp < self._released - self._jump:
            self._note_far_behind(reading)
            return
        if self._far_behind:
            self._drop_far_behind()
        if stamp - self.newest > self._jump and self._is_a_leap(stamp):
            self._far_ahead = reading
        else:
            self._enqueue(reading)

    def _is_a_leap(self, stamp: int) -> bool:
        """After a smaller one, too few readings would lie behind it to pass for a jump back."""
        pace = min(self._last_step, self._step_before)
        leap = self._jump + _READINGS_TO_CONFIRM_A_JUMP * pace
        return self.newest != NEVER and stamp > self.newest + leap

    def miss(self, stamp: int, cause: str) -> None:
        """Count a message without a usable value, which also ends a value that is held."""
        self._dropped[cause] += 1
        if self._holds_value:
            self.add(stamp, math.nan)

    def hold_until(self, stamp: int, *, good: bool = True) -> None:
        """If it holds its value: whether the latest reading is still good at this time."""
        if not self._holds_value or self._last_added is None:
            return
        last_stamp, last_value = self._last_added
        if stamp != last_stamp:
            self.add(stamp, last_value if good else math.nan)

    def vouch(self, time: int, tolerance: int) -> None:
        """Believe a stamp far ahead without waiting for the next, if a clock agrees with it."""
        if self._far_ahead is None:
            return
        stamp, _ = self._far_ahead
        if abs(stamp - time) <= self._jump + tolerance:
            self._believe_far_ahead()

    def advance(self, time: int) -> None:
        """No reading before this time is to come."""
        while self._queue and self._queue[0][0] < time:
            self._release_oldest()
        self._sampling.advance(time)

    @property
    def through(self) -> int:
        """The slots up to this one have been decided."""
        return self._sampling.through

    def release(self) -> None:
        """Stop waiting for readings that are out of order."""
        while self._queue:
            self._release_oldest()

    def flush(self, *, final: bool = False) -> None:
        """Stop waiting for a reading nearer to the next slot. With `final`, for anything at all."""
        if final:
            self._drop_far_behind()
            self._believe_far_ahead()
        self.release()
        self._sampling.flush()

    @property
    def has_news(self) -> bool:
        """Whether `drain` would return anything."""
        return bool(self._batches) or self._has_decided

    @property
    def _has_decided(self) -> bool:
        sampling = self._sampling
        return bool(sampling.slots) or sampling.through not in (self._batched_through, NEVER)

    def drain(self) -> list[Batch]:
        """The slots that have been decided since the last call."""
        self._close_batch()
        batches = self._batches
        self._batches = []
        return batches

    def _settle_far_ahead(self, doubted: _Reading, next_stamp: int) -> None:
        """A leap ahead was real if the next reading carries on from there."""
        doubted_stamp, _ = doubted
        if next_stamp >= doubted_stamp - self._max_delay:
            self._believe_far_ahead()
        else:
            self._dropped["future"] += 1
            self._far_ahead = None

    def _believe_far_ahead(self) -> None:
        if self._far_ahead is not None:
            self._enqueue(self._far_ahead)
            self._far_ahead = None

    def _note_far_behind(self, reading: _Reading) -> None:
        """Time has gone back once enough such readings have come in a row, and in order."""
        if self._far_behind:
            stamp, _ = reading
            previous_stamp, _ = self._far_behind[-1]
            if stamp < previous_stamp:
                self._drop_far_behind()
        self._far_behind.append(reading)
        if len(self._far_behind) >= _READINGS_TO_CONFIRM_A_JUMP:
            self._begin_new_pass()

    def _drop_far_behind(self) -> None:
        if self._far_behind:
            self._dropped["late"] += len(self._far_behind)
            self._far_behind = []

    def _begin_new_pass(self) -> None:
        """Finish the old pass through time, and start again from the readings far behind."""
        self.flush()
        self._close_batch()
        self.newest = NEVER
        self._released = NEVER
        self._sampling.restart()
        self.signal.restart()
        self._jumped_since_batch = True
        for reading in self._far_behind:
            self._enqueue(reading)
        self._far_behind = []

    def _enqueue(self, reading: _Reading) -> None:
        """Sort a reading in, and release those that have waited for long enough."""
        stamp, _ = reading
        queue = self._queue
        if stamp > self.newest:
            queue.append(reading)
            self._step_before = self._last_step
            self._last_step = self._period if self.newest == NEVER else stamp - self.newest
            self.newest = stamp
            self._in_order += 1
        else:
            self._insert_out_of_order(reading)
        is_orderly = self._in_order >= self._order_needed
        due = self.newest if is_orderly else self.newest - self._max_delay
        while queue:
            oldest_stamp, _ = queue[0]
            if oldest_stamp > due and len(queue) <= _LONGEST_QUEUE:
                break
            self._release_oldest()

    def _insert_out_of_order(self, reading: _Reading) -> None:
        stamp, _ = reading
        # A tuple of the stamp alone sorts before every reading with that stamp.
        index = bisect.bisect_left(self._queue, (stamp,))
        is_queued = index < len(self._queue) and self._queue[index][0] == stamp
        if is_queued or stamp == self._released:
            self._dropped["repeated"] += 1
            return
        if self._in_order >= self._order_needed:
            self._order_needed *= _DISTRUST
        self._in_order = 0
        if stamp < self._released:
            self._dropped["late"] += 1
        else:
            self._queue.insert(index, reading)

    def _release_oldest(self) -> None:
        stamp, value = self._queue.pop(0)
        self._released = stamp
        self._sampling.place(stamp, self.signal(stamp, value))

    def _close_batch(self) -> None:
        """Move what the sampling has decided into a batch, even if that is only empty slots."""
        if not self._has_decided:
            return
        sampling = self._sampling
        batch = Batch(
            slots=sampling.slots,
            values=sampling.values,
            through=sampling.through,
            jumped=self._jumped_since_batch,
        )
        self._batches.append(batch)
        sampling.slots = []
        sampling.values = []
        self._batched_through = sampling.through
        self._jumped_since_batch = False
