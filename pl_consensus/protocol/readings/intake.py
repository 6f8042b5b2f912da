"""A neighbourhood's readings as they come in: coded, lined up by slot, and accounted for."""

from __future__ import annotations

import math
from collections import Counter, deque

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array, coded, invalid_cause
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.readings.slot_buffer import DEPTH, SlotBuffer
from pl_consensus.protocol.setup import Setup

_LEADS_KEPT = 5


class ReadingIntake:
    """Fills the buffer, and knows who has given readings, and when."""

    def __init__(self, setup: Setup, now: float) -> None:
        self._setup = setup
        self.column = {name: i for i, name in enumerate(setup.neighbourhood.members)}
        self.buffer = SlotBuffer(len(self.column))
        self.dropped: Counter[str] = Counter()
        #: The members that have given a reading.
        self.seen: set[str] = set()
        #: When each member last gave a reading, or else when we started.
        self.last_reading = dict.fromkeys(self.column, now)
        #: For each member, the readings that have come since somebody cleared this.
        self.backlogs: Counter[str] = Counter()
        self._first, self._latest = (NEVER, math.inf), NEVER
        self._leads = {name: deque[int](maxlen=_LEADS_KEPT) for name in self.column}

    def encode(self, slots: Array, values: Array) -> tuple[Array, Array]:
        """Own readings as the family models them, less those that it cannot use."""
        family, usable = self._setup.family, np.abs(values) <= MAX_MAGNITUDE
        self.drop("not-finite", usable)
        low, high = self._setup.valid_range
        self.drop("out-of-range", ~usable | ((values >= low) & (values <= high)))
        usable &= (values >= low) & (values <= high)
        slots, values = slots[usable], coded(family, values[usable], self._setup.threshold)
        usable = ~np.isnan(values)
        self.drop(invalid_cause(family), usable)
        return slots[usable], values[usable]

    def drop(self, cause: str, kept: Array) -> None:
        """Count the readings that a mask leaves out."""
        if count := len(kept) - int(np.count_nonzero(kept)):
            self.dropped[cause] += count

    def put(self, member: str, slots: Array, values: Array, now: float) -> None:
        """Take in a member's readings."""
        if not len(slots):
            return
        repeated = self.buffer.put(self.column[member], slots, values)
        self.seen.add(member)
        self.last_reading[member] = now
        lately = now - self.last_reading[self._setup.name] < self._setup.clock_tolerance
        if self._latest != NEVER and lately:
            self._leads[member].append(int(slots[-1]) - self._latest)
        self.backlogs[member] += len(slots)
        if member == self._setup.name:
            self._latest = int(slots[-1])
            if self._first[0] == NEVER:
                self._first = (int(slots[0]), now)
            if repeated:
                self.dropped["repeated"] += repeated

    def forget(self, member: str) -> None:
        """Take a member's readings out of the buffer, because its time has gone back."""
        self.buffer.clear(self.column[member])

    @property
    def began(self) -> float:
        """When the first own reading came."""
        return self._first[1]

    def waited(self, now: float, final: int) -> bool:
        """Whether the neighbours' readings are overdue, when the rows up to a slot are `final`."""
        slot, time = self._first
        passed = self._latest - slot > DEPTH / 4 and final - slot > DEPTH / 16
        return now - time > self._setup.peer_timeout or passed

    def idle(self, now: float) -> set[str]:
        """The members whose readings have stopped, or never began."""
        timeout = self._setup.input_timeout
        return {name for name, time in self.last_reading.items() if now - time > timeout}

    def lasting_lead(self, member: str) -> float:
        """Seconds by which a member's last few batches have all been ahead (+) or behind, or 0."""
        leads = self._leads[member]
        if len(leads) < _LEADS_KEPT or min(leads) * max(leads) <= 0:
            return 0.0
        lead = min(leads, key=abs) * self._setup.period
        return lead if abs(lead) > self._setup.clock_tolerance else 0.0
