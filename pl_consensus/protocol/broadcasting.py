"""A sensor's `readings` topic: its own readings in batches, and its heartbeat."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pl_consensus.limits import MAX_BATCH
from pl_consensus.model.family import Array
from pl_consensus.protocol.agreement.refitting import Refitter
from pl_consensus.protocol.messages import Readings, Sender
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import DEPTH, NEVER

# A sensor that has just started and has no readings yet beats so many times as often. A round
# figure: a few more messages, so that its neighbours find it sooner.
_STARTUP_SPEEDUP = 4
_NO_SLOTS = np.empty(0, np.int64)
_NO_VALUES = np.empty(0)


class Broadcaster:
    """Knows how far the sensor's own input has got, and tells the neighbours."""

    def __init__(
        self, setup: Setup, boot: int, peers: Neighbours, refitter: Refitter, now: float
    ) -> None:
        self._setup = setup
        self._boot = boot
        self._peers = peers
        self._refitter = refitter
        #: No own reading up to this slot is still to come.
        self.through = NEVER
        #: No own reading at all is still to come.
        self.last = False
        #: How often our time has gone back.
        self.time_jumps = 0
        self._sequence = 0
        self._started_at = now
        self._fed_at = -math.inf
        self._sent_at = -math.inf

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
            self.through = int(slots[MAX_BATCH - 1])
            self.last = False
            yield slots[:MAX_BATCH], values[:MAX_BATCH]
            slots = slots[MAX_BATCH:]
            values = values[MAX_BATCH:]
        has_news = len(slots) > 0 or through != self.through or last != self.last
        if has_news:
            self.through = through
            self.last = last
            yield slots, values

    def horizon(self, now: float) -> float:
        """The latest slot that a neighbour's reading can honestly have.

        That is a buffer's length past the slot that our own input should have reached by now.
        """
        if self.through == NEVER:
            return math.inf
        slots_since_fed = (now - self._fed_at) / self._setup.period
        return self.through + DEPTH + slots_since_fed

    def beat_soon(self) -> None:
        """Greet a neighbour that has just started, on the next tick."""
        self._sent_at = -math.inf

    def heartbeat(self, surprise: float, now: float) -> list[Readings]:
        """An empty batch, if it has been quiet for too long."""
        interval = self._setup.heartbeat
        just_started = now - self._started_at < self._setup.peer_timeout
        if just_started and self.through == NEVER:
            interval /= _STARTUP_SPEEDUP
        if now - self._sent_at < interval:
            return []
        return [self.message(_NO_SLOTS, _NO_VALUES, surprise, now)]

    def message(self, slots: Array, values: Array, surprise: float, now: float) -> Readings:
        """A batch, with the announcements that every batch carries."""
        self._sequence += 1
        self._sent_at = now
        setup = self._setup
        overdue = [name for name, peer in self._peers.items() if peer.overdue(now, setup.heartbeat)]
        return Readings(
            sender=Sender(setup.name, self._boot, self._sequence),
            model=setup.model,
            method=setup.options.method,
            period_ns=setup.period_ns,
            slots=slots,
            values=values,
            through=self.through,
            last=self.last,
            fit=self._refitter.sequence,
            revision=self._refitter.revision,
            waiting_for=overdue,
            jumps=self.time_jumps,
            surprise=surprise,
        )
