"""From a neighbourhood's streams of readings to a learner that has seen each complete row once."""

from __future__ import annotations

import itertools
import math
from collections import Counter, deque
from collections.abc import Mapping

import numpy as np

from pl_consensus.estimation.local import Learner
from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array, coded, invalid_cause, restored
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.slot_buffer import DEPTH, SlotBuffer

_LEADS_KEPT = 5
_NO_SLOTS = np.empty(0, np.int64)
_NO_SPAN = (-NEVER, NEVER)


class StreamLearner:
    """Holds the buffer and the learner, and decides which neighbours a row needs.

    A neighbour that has never given a reading is left out after a while. When it does give one,
    learning starts again with it, because a model with and a model without it cannot be merged.
    """

    def __init__(self, setup: Setup, now: float) -> None:
        self.setup = setup
        self.column = {name: i for i, name in enumerate(setup.neighbourhood.members)}
        self.buffer = SlotBuffer(len(self.column))
        self.dropped: Counter[str] = Counter()
        #: The members that have given a reading.
        self.seen: set[str] = set()
        self.left_out: frozenset[str] = frozenset()
        self.learner = Learner(setup.family, setup.neighbourhood, setup.options)
        #: Readings put in the buffer since the last `gather`, by the busiest member.
        self.backlog = 0
        #: The slots that the last `gather` found complete.
        self.completed: Array = _NO_SLOTS
        #: The slot up to which the last `gather` had heard everybody, and when one last learnt.
        self.through, self.learnt_at = NEVER, -math.inf
        self._backlogs: Counter[int] = Counter()
        self._first = (NEVER, math.inf)
        self._latest = NEVER
        #: When each member last gave a reading, or else when we started.
        self.last_reading = dict.fromkeys(self.column, now)
        self._leads = {name: deque[int](maxlen=_LEADS_KEPT) for name in self.column}
        # The first and the last slot learnt from, and the same for a checkpoint that was resumed.
        self._span = self._counted = _NO_SPAN

    def encode(self, slots: Array, values: Array) -> tuple[Array, Array]:
        """Own readings as the family models them, less those that it cannot use."""
        usable = np.abs(values) <= MAX_MAGNITUDE
        self._drop("not-finite", usable)
        slots, values = (
            slots[usable],
            coded(self.setup.family, values[usable], self.setup.threshold),
        )
        usable = ~np.isnan(values)
        self._drop(invalid_cause(self.setup.family), usable)
        return slots[usable], values[usable]

    def _drop(self, cause: str, kept: Array) -> None:
        if count := len(kept) - int(np.count_nonzero(kept)):
            self.dropped[cause] += count

    def put(self, member: str, slots: Array, values: Array, now: float) -> None:
        """Take in a member's readings."""
        if not len(slots):
            return
        column = self.column[member]
        repeated = self.buffer.put(column, slots, values)
        self.seen.add(member)
        self.last_reading[member] = now
        if (
            self._latest != NEVER
            and now - self.last_reading[self.setup.name] < self.setup.clock_tolerance
        ):
            self._leads[member].append(int(slots[-1]) - self._latest)
        self._backlogs[column] += len(slots)
        self.backlog = max(self.backlog, self._backlogs[column])
        if column == 0:
            self._latest = int(slots[-1])
            if self._first[0] == NEVER:
                self._first = (int(slots[0]), now)
            if repeated:
                self.dropped["repeated"] += repeated

    def lasting_lead(self, member: str) -> float:
        """Seconds by which a member's last few batches have all been ahead (+) or behind, or 0."""
        leads = self._leads[member]
        if len(leads) < _LEADS_KEPT or min(leads) * max(leads) <= 0:
            return 0.0
        lead = min(leads, key=abs) * self.setup.period
        return lead if abs(lead) > self.setup.clock_tolerance else 0.0

    def forget(self, member: str) -> None:
        """Take a member's readings out of the buffer, because its time has gone back."""
        self.buffer.clear(self.column[member])
        if member == self.setup.name:
            self._counted = _NO_SPAN

    def gather(self, through: int, now: float, *, ended: bool) -> bool:
        """Learn from the rows that have become complete. Returns whether anything changed."""
        self.through = through
        changed, self.completed = self._choose_members(now, ended), _NO_SLOTS
        if not (changed or self.backlog):
            return False
        self.backlog = 0
        self._backlogs.clear()
        members = self.learner.neighbourhood.members
        slots, rows = self.buffer.take([self.column[name] for name in members])
        self.completed = slots
        if len(slots) and self._counted != _NO_SPAN:
            new = (slots < self._counted[0]) | (slots > self._counted[1])
            self._drop("already-counted", new)
            slots, rows = slots[new], rows[new]
        if len(slots):
            self.learner.add(slots, rows)
            self._span = (min(self._span[0], int(slots[0])), max(self._span[1], int(slots[-1])))
        if changed := changed or bool(len(slots)):
            self.learnt_at = now
        return changed

    def _choose_members(self, now: float, ended: bool) -> bool:
        if len(self.seen) == len(self.column) and not self.left_out:
            return False
        absent = frozenset(self.setup.neighbourhood.neighbours) - self.seen
        first_slot, first_time = self._first
        waited = now - first_time > self.setup.peer_timeout or self._latest - first_slot > DEPTH / 4
        if absent == self.left_out or not (waited or ended or self.left_out):
            return False
        self.restart(absent)
        self.buffer.offer_again()
        return True

    def restart(self, left_out: frozenset[str]) -> None:
        """Begin with a learner that has seen nothing."""
        self.left_out, self.learner = left_out, self._fresh_learner(left_out)
        self._span = self._counted = _NO_SPAN

    def _fresh_learner(self, left_out: frozenset[str]) -> Learner:
        neighbourhood = self.setup.neighbourhood.without(left_out)
        return Learner(self.setup.family, neighbourhood, self.learner.options)

    def state(self) -> dict[str, Array]:
        """The learner's state, with whom it is about and which slots it has counted."""
        return {
            **self.learner.state(),
            "span": np.array(self._span),
            "seen": np.array([name in self.seen for name in self.column]),
            "left_out": np.array([name in self.left_out for name in self.column]),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`. Readings from the time that it covers are not learnt again."""
        seen, left_out = (
            frozenset(itertools.compress(self.column, restored(state, key, (len(self.column),))))
            for key in ("seen", "left_out")
        )
        first, last = restored(state, "span", (2,)).tolist()
        learner = self._fresh_learner(left_out)
        learner.restore(state)
        learner.fit()  # Whatever would fail later must fail here, where it does no harm.
        self.seen, self.left_out, self.learner = set(seen), left_out, learner
        self._span = self._counted = (first, last)
