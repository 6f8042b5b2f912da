"""A neighbourhood's readings as they come in: coded, lined up by slot, and accounted for."""

from __future__ import annotations

import math
from collections import Counter, deque

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array, coded, invalid_cause
from pl_consensus.protocol.readings.slot_buffer import SlotBuffer
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.angles import TurnKeeper
from pl_consensus.signals.slots import DEPTH, NEVER
from pl_consensus.signals.slots.silence import Silence

# Batches in a row that must all lead, or all lag, to show a clock's offset. A round figure: fewer
# would take a burst of delay for an offset, and more would report a real one later.
_LEADS_KEPT = 5
# A fast replay overruns the buffer long before `peer_timeout` has passed, so the neighbours' first
# readings are also overdue after so many own slots, of which so many are final. Both are round
# shares of the buffer, which leave most of it free.
_OWN_SLOTS_TO_WAIT = DEPTH // 4
_FINAL_SLOTS_TO_WAIT = DEPTH // 16


class ReadingIntake:
    """Fills the buffer, and knows who has given readings, and when."""

    def __init__(self, setup: Setup, now: float) -> None:
        self._setup = setup
        #: Each member's place in the buffer and in a row.
        self.column = {name: i for i, name in enumerate(setup.neighbourhood.members)}
        self.buffer = SlotBuffer(len(self.column))
        #: Own readings that were not used, by cause.
        self.dropped: Counter[str] = Counter()
        #: The members that have given a reading.
        self.seen: set[str] = set()
        #: When each member last gave a reading, or else when we started.
        self.last_reading = dict.fromkeys(self.column, now)
        #: When the last own message came, if the node tells. Its slot is decided a while later.
        self.last_message = math.inf
        #: For each member, the readings that have come since somebody cleared this.
        self.backlogs: Counter[str] = Counter()
        #: When the first own reading came.
        self.began = math.inf
        #: Keeps own readings on the model's turn, if they are angles.
        self.turn_keeper: TurnKeeper | None = None
        if setup.name in setup.options.wraps and not setup.family.binary:
            turn = setup.options.wraps[setup.name]
            self.turn_keeper = TurnKeeper(turn, setup.saved.mean_of(setup.name))
        self._silence = Silence(setup.period, setup.input_timeout, now)
        self._first_own_slot = NEVER
        self._latest_own_slot = NEVER
        # For each member, the slots by which its last few batches were ahead of ours.
        self._leads = {name: deque[int](maxlen=_LEADS_KEPT) for name in self.column}

    def encode(self, slots: Array, values: Array) -> tuple[Array, Array]:
        """Own readings as the family models them, less those that it cannot use."""
        finite = np.abs(values) <= MAX_MAGNITUDE
        self.drop("not-finite", finite)

        low, high = self._setup.valid_range
        in_range = (values >= low) & (values <= high)
        if self._setup.name in self._setup.options.wraps:
            in_range = finite  # An angle was held to its range before it was unwrapped.
        self.drop("out-of-range", in_range[finite])

        usable = finite & in_range
        family = self._setup.family
        readings = values[usable]
        if self.turn_keeper:
            readings = self.turn_keeper.shifted(slots[usable], readings)
        codes = coded(family, readings, self._setup.threshold)
        valid = ~np.isnan(codes)
        self.drop(invalid_cause(family), valid)
        return slots[usable][valid], codes[valid]

    def drop(self, cause: str, kept: Array) -> None:
        """Count the readings that a mask leaves out."""
        count = len(kept) - int(np.count_nonzero(kept))
        if count:
            self.dropped[cause] += count

    def put(self, member: str, slots: Array, values: Array, now: float) -> None:
        """Take in a member's readings."""
        if not len(slots):
            return
        repeated = self.buffer.put(self.column[member], slots, values)
        self.seen.add(member)
        self.last_reading[member] = now
        self.backlogs[member] += len(slots)
        self._note_lead(member, int(slots[-1]), now)
        if member != self._setup.name:
            return
        self._silence.note(now)
        self._latest_own_slot = int(slots[-1])
        if self._first_own_slot == NEVER:
            self._first_own_slot = int(slots[0])
            self.began = now
        if repeated:
            self.dropped["repeated"] += repeated

    def _note_lead(self, member: str, slot: int, now: float) -> None:
        """Compare a member's latest slot with ours, if ours is recent enough to show our clock."""
        own_age = now - self.last_reading[self._setup.name]
        if self._latest_own_slot != NEVER and own_age < self._setup.clock_tolerance:
            self._leads[member].append(slot - self._latest_own_slot)

    def forget(self, member: str) -> None:
        """Take a member's readings out of the buffer, because its time has gone back."""
        self.buffer.clear(self.column[member])
        if self.turn_keeper and member == self._setup.name:
            self.turn_keeper.restart()

    def waited(self, now: float, final: int) -> bool:
        """Whether the neighbours' readings are overdue, when the rows up to a slot are `final`."""
        if now - self.began > self._setup.peer_timeout:
            return True
        own_slots = self._latest_own_slot - self._first_own_slot
        final_slots = final - self._first_own_slot
        return own_slots > _OWN_SLOTS_TO_WAIT and final_slots > _FINAL_SLOTS_TO_WAIT

    def has_stopped(self, now: float) -> bool:
        """Whether own readings are long overdue, by their usual interval once that is known."""
        last = min(self._silence.last_reading, self.last_message)
        return self._silence.is_too_long(now - last)

    def idle(self, now: float) -> set[str]:
        """The members whose readings have stopped, or never began."""
        timeout = self._setup.input_timeout
        return {name for name, time in self.last_reading.items() if now - time > timeout}

    def lasting_lead(self, member: str) -> float:
        """Seconds by which a member's last few batches have all been ahead (+) or behind, or 0."""
        leads = self._leads[member]
        if len(leads) < _LEADS_KEPT:
            return 0.0
        all_on_one_side = min(leads) > 0 or max(leads) < 0
        least_lead = min(leads, key=abs) * self._setup.period
        if all_on_one_side and abs(least_lead) > self._setup.clock_tolerance:
            return least_lead
        return 0.0
