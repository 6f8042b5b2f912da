"""A sensor's learners with and without the neighbours that came late, and which is in force."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import Options
from pl_consensus.model.family import Family
from pl_consensus.model.network import Neighbourhood
from pl_consensus.pipeline.sequence import SequenceLearner
from pl_consensus.pipeline.waiting import ScreeningLearner

#: A model from fewer samples than this for each parameter is not to be relied on.
SAMPLES_TO_TRUST = 20
MOST_CANDIDATES = 4
# At the end of a recording, a neighbour that has been missing for this many slots has left.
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


class Candidates(list[Candidate]):
    """The newest last. Each goes on learning from the rows that are complete for it.

    Summaries of complete rows with and without a neighbour cannot be merged, hence several. A
    family with a memory learns from any row, and has just one.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        self._family, self._neighbourhood, self.options = family, neighbourhood, options
        super().__init__([self.fresh(frozenset())])

    def fresh(self, left_out: frozenset[str], needed: float = 0.0) -> Candidate:
        """A candidate that has seen nothing, and is not in the list yet."""
        kind = ScreeningLearner if self.options.screens(self._family) else Learner
        kind = SequenceLearner if self._family.has_memory else kind
        learner = kind(self._family, self._neighbourhood.without(left_out), self.options)
        return Candidate(left_out, learner, needed)

    def open(self, left_out: frozenset[str]) -> bool:
        """See that one learns without just these neighbours. Returns whether it is a new one."""
        if self._family.has_memory or any(each.left_out == left_out for each in self):
            return False
        self[:] = [each for each in self if each.founded]
        if len(self) == MOST_CANDIDATES:
            self.remove(min(self, key=lambda each: each.learner.samples))
        had = self.in_force().learner.samples if self else 0
        self.append(self.fresh(left_out, min(had, self.options.half_life or math.inf)))
        return True

    def in_force(self, gone: Collection[str] = (), *, final: bool = False) -> Candidate:
        """The widest that has the samples that its forerunner had, and needs nobody who is gone.

        When the readings have ended, one with fewer will do if its neighbours stayed to the end.
        """
        if len(self) == 1:
            return self[0]
        widest = sorted(self, key=lambda each: len(each.left_out))
        ends = [each.learner.current().window.latest if final else 0 for each in widest]
        for each, end in zip(widest, ends, strict=True):
            stayed = each.founded and end >= max(ends) - _SLOTS_TO_LEAVE
            ready = each.learner.samples >= each.needed
            if (ready or stayed) if final else (ready and each.left_out.issuperset(gone)):
                return each
        ready_ones = (each for each in widest if each.learner.samples >= each.needed)
        return next(ready_ones, widest[-1])
