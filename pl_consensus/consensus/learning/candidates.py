"""A sensor's learners with and without the neighbours that came late, and which is in force."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.learning.learners import learner_for
from pl_consensus.consensus.learning.screen import Rows
from pl_consensus.consensus.options import Options
from pl_consensus.model.family import Array, Family, prefixed, restored, within
from pl_consensus.model.network import Neighbourhood

#: A model from fewer samples than this for each parameter is not to be relied on. It is the
#: cautious end of the usual rule of thumb for regressions, 10 to 20.
SAMPLES_TO_TRUST = 20
#: Each candidate costs as much time and memory as the sensor's only learner would.
MOST_CANDIDATES = 4
# At the end of a recording, a neighbour that has been missing for this many slots has left. It is
# two stretches, so more than the rows that may still wait in a screen.
_SLOTS_TO_LEAVE = 512


class Candidate(NamedTuple):
    """A learner without some neighbours, and the samples with which it takes over."""

    left_out: frozenset[str]
    learner: Learner
    needed: float = 0.0

    @property
    def founded(self) -> bool:
        """Whether it is worth keeping."""
        return self.learner.samples >= SAMPLES_TO_TRUST * len(self.learner.model.parameters)

    @property
    def ready(self) -> bool:
        """Whether it has the samples that its forerunner had."""
        return self.learner.samples >= self.needed


class Candidates(list[Candidate]):
    """The newest last. Each goes on learning from the rows that are complete for it.

    Summaries of complete rows with and without a neighbour cannot be merged, hence several. A
    family with a memory learns from any row, and has just one.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        self._family = family
        self._neighbourhood = neighbourhood
        self.options = options
        super().__init__([self.fresh(frozenset())])

    def fresh(self, left_out: frozenset[str], needed: float = 0.0) -> Candidate:
        """A candidate that has seen nothing, and is not in the list yet."""
        neighbourhood = self._neighbourhood.without(left_out)
        return Candidate(left_out, learner_for(self._family, neighbourhood, self.options), needed)

    def open(self, left_out: frozenset[str]) -> bool:
        """See that one learns without just these neighbours. Returns whether it is a new one."""
        if self._family.has_memory or any(each.left_out == left_out for each in self):
            return False
        self[:] = [each for each in self if each.founded]
        if len(self) == MOST_CANDIDATES:
            self.remove(min(self, key=lambda each: each.learner.samples))
        samples_so_far = self.in_force().learner.samples if self else 0
        needed = min(samples_so_far, self.options.half_life or math.inf)
        self.append(self.fresh(left_out, needed))
        return True

    def in_force(self, gone: Collection[str] = (), *, final: bool = False) -> Candidate:
        """The widest that is ready, and needs nobody who is gone.

        When the readings have ended, one with fewer samples will do if its neighbours stayed to the
        end.
        """
        if len(self) == 1:
            return self[0]
        widest_first = sorted(self, key=lambda each: len(each.left_out))
        ready = [each for each in widest_first if each.ready]
        if final:
            ends = [each.learner.current().window.latest for each in widest_first]
            usable = [
                each
                for each, end in zip(widest_first, ends, strict=True)
                if each.ready or (each.founded and end >= max(ends) - _SLOTS_TO_LEAVE)
            ]
        else:
            usable = [each for each in ready if each.left_out.issuperset(gone)]
        return [*usable, *ready, widest_first[-1]][0]

    def configure(self, options: Options) -> None:
        """Change the options of the fits. What has been learnt stays."""
        self.options = options
        for candidate in self:
            candidate.learner.options = options

    def teach(self, candidate: Candidate, slots: Array, rows: Array) -> None:
        """Give one of them those of the rows (n, members) that it can use. NaN is a gap."""
        if candidate.left_out:
            members = self._neighbourhood.members
            columns = [members.index(name) for name in candidate.learner.neighbourhood.members]
            rows = rows[:, columns]
        if rows.dtype.kind == "f" and not self._family.has_memory:
            slots, rows = Rows(slots, rows).complete()
        candidate.learner.add(slots, rows)

    def state(self) -> dict[str, Array]:
        """All that they have learnt, as named arrays."""
        state: dict[str, Array] = {}
        for index, candidate in enumerate(self):
            own = candidate.learner.state()
            own["left_out"] = np.isin(self._neighbourhood.members, list(candidate.left_out))
            own["needed"] = np.array(candidate.needed)
            state |= prefixed(own, _prefix(index))
        return state

    def of_state(self, state: Mapping[str, Array]) -> list[Candidate]:
        """The candidates of a `state`, which are not in the list yet."""
        members = self._neighbourhood.members
        candidates = []
        for index in range(MOST_CANDIDATES):
            own = within(state, _prefix(index))
            if not own:
                continue
            left_out = itertools.compress(members, restored(own, "left_out", (len(members),)))
            candidate = self.fresh(frozenset(left_out), float(restored(own, "needed", ())))
            candidate.learner.restore(own)
            # Whatever would fail later must fail here, where it does no harm.
            candidate.learner.current().fit()
            candidates.append(candidate)
        return candidates


def _prefix(index: int) -> str:
    return f"candidate_{index}_" if index else ""
