"""A sensor's `readings` topic: its own readings in batches, and its heartbeat."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pl_consensus.limits import MAX_BATCH
from pl_consensus.model.family import Array
from pl_consensus.protocol.agreement.refitting import Refitter
from pl_consensus.protocol.messages import NEVER, Readings, Sender
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.slot_buffer import DEPTH
from pl_consensus.protocol.setup import Setup

_HURRIED_BEATS = 4
_NO_SLOTS, _NO_VALUES = np.empty(0, np.int64), np.empty(0)


class Broadcaster:
    """Knows how far the sensor's own input has got, and tells the neighbours."""

    def __init__(
        self, setup: Setup, boot: int, peers: Neighbours, refitter: Refitter, now: float
    ) -> None:
        self._setup, self._boot, self._peers, self._refitter = setup, boot, peers, refitter
        #: No own reading up to this slot is still to come, and with `last` none at all.
        self.through, self.last = NEVER, False
        self.time_jumps = self._batches = 0
        self._started = now
        self._fed_at = self._beat_at = -math.inf

    @property
    def has_input(self) -> bool:
        """Whether it has been fed at all, if only with an empty batch."""
        return self._fed_at > -math.inf

    def batches(
        self, slots: Array, values: Array, through: int, last: bool, now: float
    ) -> Iterator[tuple[Array, Array]]:
        """Own readings in parts that fit a message, moving `through` on with each."""
        self._fed_at = now
        while len(slots) > MAX_BATCH:
            self.through, self.last = int(slots[MAX_BATCH - 1]), False
            yield slots[:MAX_BATCH], values[:MAX_BATCH]
            slots, values = slots[MAX_BATCH:], values[MAX_BATCH:]
        if len(slots) or (through, last) != (self.through, self.last):
            self.through, self.last = through, last
            yield slots, values

    def horizon(self, now: float) -> float:
        """The latest slot that a neighbour's reading can honestly have."""
        if self.through == NEVER:
            return math.inf
        return self.through + DEPTH + (now - self._fed_at) / self._setup.period

    def beat_soon(self) -> None:
        """Greet a neighbour that has just started, on the next tick."""
        self._beat_at = -math.inf

    def heartbeat(self, surprise: float, now: float) -> list[Readings]:
        """An empty batch, if it has been quiet for too long."""
        hurry = now - self._started < self._setup.peer_timeout and self.through == NEVER
        due = now - self._beat_at >= self._setup.heartbeat / (_HURRIED_BEATS if hurry else 1)
        return [self.message(_NO_SLOTS, _NO_VALUES, surprise, now)] if due else []

    def message(self, slots: Array, values: Array, surprise: float, now: float) -> Readings:
        """A batch, with the announcements that every batch carries."""
        self._batches += 1
        self._beat_at = now
        setup = self._setup
        return Readings(
            Sender(setup.name, self._boot, self._batches),
            setup.model,
            setup.options.method,
            setup.period_ns,
            slots,
            values,
            self.through,
            self.last,
            self._refitter.sequence,
            self._refitter.revision,
            [name for name, peer in self._peers.items() if peer.overdue(now, setup.heartbeat)],
            self.time_jumps,
            surprise,
        )
