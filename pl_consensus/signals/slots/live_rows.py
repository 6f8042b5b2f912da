"""Rows from the channels of one process, each as soon as all of its readings can be there.

They are the rows that `fit` makes of a bag of the same messages, unless one comes over `max_delay`
later than is usual for its topic.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.signals.slots import DEPTH, NEVER
from pl_consensus.signals.slots.channel import SAME_CLOCK, Channel

# Seconds. The least that one look counts for, so that a `max_delay` of 0 is passed at all.
_LEAST_LOOK = 0.02
# Seconds for which the first row waits for a channel that has not been heard yet.
_FIRST_WAIT = 1.0


class Block(NamedTuple):
    """Readings (n, sensors) of the consecutive slots from `first` on."""

    first: int
    readings: Array


@dataclass
class _Progress:
    """How a channel has got on.

    Attributes:
        newest: its latest stamp.
        lag: by how much that was behind the stream's time when it came, in nanoseconds.
        moved_at, quiet: when that was, and for how many seconds it has been looked for since.
    """

    newest: int = NEVER
    lag: int = 0
    moved_at: float = 0.0
    quiet: float = 0.0


class LiveRows:
    """A row waits for every channel that keeps moving, but not for a value that is held.

    The *stream's time* is the latest stamp in any header. Where that is the node's clock, it runs
    on by that clock. Other stamps, as from a bag, may simply pause. Once a channel has been quiet
    for `max_delay`, its slots are decided up to the stream's time, less its lag and `max_delay`.

    `now` is in seconds since the start, and `clock` in nanoseconds on the node's clock. `period`
    and `max_delay` are seconds.
    """

    def __init__(self, channels: Sequence[Channel], period: float, max_delay: float) -> None:
        self.channels = channels
        self._period = round(period * 1e9)
        self._max_delay = max_delay
        self._progress = [_Progress() for _ in channels]
        self._looked_at = 0.0
        self._first_heard_at = math.inf
        self._pending: dict[int, list[float]] = {}
        #: The rows up to this slot have been handed out.
        self._final = NEVER
        #: The latest stamp in any header, and how far it was ahead of the clock when it came.
        self._newest = NEVER
        self._lead = 0

    def arrival(self, clock: int) -> int:
        """The time of a message without a stamp that comes now, or 0 while there is no clock."""
        return clock + self._lead if clock and abs(self._lead) > SAME_CLOCK else clock

    def quiet_for(self, column: int, now: float) -> float:
        """Seconds since a channel last moved, or 0 if its value is held and needs no messages."""
        return 0.0 if self.channels[column].holds else now - self._progress[column].moved_at

    def take(self, now: float, clock: int) -> list[Block]:
        """The rows that have become final. Blocks need not follow on: time may leap, or go back."""
        time = self._stream_time(clock)
        final = self._decided_through(time, now)
        if final <= self._final:
            return []
        for column, channel in enumerate(self.channels):
            if channel.holds and channel.messages:
                channel.slotter.vouch(time, 0)
                channel.slotter.advance(final * self._period + 1)
            self._collect(column, final)
        return list(self._blocks_through(final))

    def _stream_time(self, clock: int) -> int:
        """It also begins afresh if that has gone back, as a looping bag's does."""
        newest = NEVER
        for channel, progress in zip(self.channels, self._progress, strict=True):
            if channel.is_by_header and not channel.holds:
                if channel.slotter.newest < progress.newest:
                    newest = channel.slotter.newest
                    self._newest = NEVER
                    break
                newest = max(newest, channel.slotter.newest)
        if newest > self._newest:
            if self._newest == NEVER:  # Whatever came before may be of a later time.
                self._go_back(newest)
            self._newest = newest
            self._lead = newest - clock
        runs_on = abs(self._lead) <= SAME_CLOCK
        time = max(self._newest, clock + self._lead) if runs_on else self._newest
        if time + SAME_CLOCK < self._final * self._period:
            self._go_back(time)
        return time

    def _go_back(self, time: int) -> None:
        """Forget all that is well past this time."""
        limit = time + SAME_CLOCK
        if self._final * self._period > limit:
            self._pending = {}
            self._final = NEVER
        for channel in self.channels:
            if max(channel.slotter.newest, channel.slotter.through * self._period) > limit:
                channel.restart(time)
                self._first_heard_at = math.inf

    def _decided_through(self, time: int, now: float) -> int:
        """The latest slot that every channel has decided, once the quiet ones have been made to."""
        # A look that comes late proves no silence, as messages may be waiting behind it.
        look = min(now - self._looked_at, max(self._max_delay / 2, _LEAST_LOOK))
        self._looked_at = now
        max_delay = round(self._max_delay * 1e9)
        throughs = []
        for channel, progress in zip(self.channels, self._progress, strict=True):
            slotter = channel.slotter
            progress.quiet += look
            if slotter.newest != progress.newest:
                progress.newest = slotter.newest
                progress.lag = min(max(time - slotter.newest, 0), SAME_CLOCK)
                progress.moved_at = now
                progress.quiet = 0.0
                self._first_heard_at = min(self._first_heard_at, now)
            if channel.holds:
                continue
            if slotter.newest == NEVER:
                if now < self._first_heard_at + _FIRST_WAIT:
                    throughs.append(NEVER)
                continue
            if progress.quiet > self._max_delay:
                slotter.vouch(time, 0)
                slotter.advance(time - progress.lag - max_delay)
            throughs.append(slotter.through)
        return min(throughs, default=(time - max_delay) // self._period)

    def _collect(self, column: int, final: int) -> None:
        """Move a channel's decided slots into their rows."""
        channel = self.channels[column]
        pending = self._pending
        for batch in channel.slotter.drain():
            for slot, value in zip(batch.slots, batch.values, strict=True):
                if slot <= self._final:
                    channel.dropped["late"] += 1
                elif slot in pending:
                    pending[slot][column] = value
                elif slot > final + DEPTH:
                    channel.dropped["future"] += 1
                else:
                    pending[slot] = [math.nan] * len(self.channels)
                    pending[slot][column] = value

    def _blocks_through(self, final: int) -> Iterator[Block]:
        """They begin with the first reading, and leave out the rest of a very long blackout."""
        empty = [math.nan] * len(self.channels)
        may_skip = self._final == NEVER
        while self._final < final:
            first = min(self._pending, default=-NEVER) if may_skip else self._final + 1
            if first > final:
                self._final = self._final if self._final == NEVER else final
                return
            self._final = min(final, first + DEPTH - 1)
            rows = [self._pending.pop(slot, empty) for slot in range(first, self._final + 1)]
            yield Block(first, np.array(rows))
            may_skip = rows[-1] is empty
