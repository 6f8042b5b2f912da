"""A whole network in one process: what `fit` computes, and what a fleet must agree with."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.network import NetworkHistory
from pl_consensus.errors import InputError
from pl_consensus.estimation.agreement import RoundObserver, agree
from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import WITH_SCORES, Options
from pl_consensus.estimation.references.mle import Likelihood
from pl_consensus.estimation.results import Estimate, doubted
from pl_consensus.model.family import Array, Family, parameters_of
from pl_consensus.model.linear import transposed
from pl_consensus.model.network import Network
from pl_consensus.model.outliers import Extent
from pl_consensus.pipeline.candidates import Candidates
from pl_consensus.pipeline.waiting import STRETCH, ScreeningLearner
from pl_consensus.prediction.local_model import Context, context_of


class CentralFit:
    """Every sensor's learner, fed from one table.

    A sensor without a reading so far is left out, and its neighbours learn without it.
    `baselines` are saved ones, to judge the first rows by.
    Without `errors` there are no standard errors, and no check for separation under a prior.
    """

    def __init__(
        self,
        family: type[Family],
        network: Network,
        options: Options,
        *,
        errors: bool = True,
        baselines: Mapping[str, Baseline] | None = None,
    ) -> None:
        if not errors and options.method not in (*WITH_SCORES, "mle"):
            options = replace(options, window=0)
        if options.method == "mle" and options.skip_suspects == "true":
            raise InputError("mle learns from every complete row: leave skip_suspects out")
        self.options, self._family, self._errors = options, family, errors
        self.parameters = parameters_of(family, network)
        self._network, self._absent = network, frozenset(network.sensors)
        self._column = {name: index for index, name in enumerate(network.sensors)}
        self._candidates = {
            name: Candidates(family, network.neighbourhood(name), options)
            for name in network.sensors
        }
        self._likelihood: Likelihood | None = None
        self._extent, self._skips = Extent.empty(len(network.sensors)), options.skips(family)
        self.history = NetworkHistory(
            network,
            baselines or {},
            eager=self._skips,
            binary=family.binary,
            half_life=options.half_life,
            sensitivity=options.sensitivity,
        )
        self.rows, self._gaps = 0, np.zeros(len(network.sensors), int)

    @property
    def learners(self) -> dict[str, Learner]:
        """The learner in force at each sensor that has given a reading."""
        return {
            name: candidates.in_force(final=True).learner.current()
            for name, candidates in self._candidates.items()
            if name not in self._absent
        }

    def contexts(self, *, baselines: bool = True) -> dict[str, Context]:
        """Each sensor's own view of its neighbourhood. The `baselines` take much longer."""
        found = self.history.baselines() if baselines else {}
        return {name: context_of(each, found.get(name)) for name, each in self.learners.items()}

    def _columns(self, learner: Learner) -> list[int]:
        return [self._column[member] for member in learner.neighbourhood.members]

    def _arrivals(self, rows: Array) -> dict[str, int]:
        """The row of the first reading of each sensor that has been absent."""
        first = {name: 0 for name in self._absent if not np.isnan(rows[0, self._column[name]])}
        for name in self._absent.difference(first):
            if (read := ~np.isnan(rows[:, self._column[name]])).any():
                first[name] = int(read.argmax())
        return first

    def add(self, rows: Array) -> None:
        """Learn from rows (n, sensors) that follow the earlier ones in time. NaN is missing."""
        if not len(rows):
            return
        slots, arrivals = np.arange(self.rows, self.rows + len(rows)), self._arrivals(rows)
        self.rows += len(rows)
        self._absent = self._absent.difference(arrivals)
        self.history.add(rows)
        central, gross = self.options.method == "mle", np.zeros(1, bool)
        if self.options.screens(self._family) and not self._family.has_memory:
            self._extent, gross = self._extent.screened(rows)
        if central:
            self._add_to_likelihood(slots, np.where(gross, np.nan, rows), renew=bool(arrivals))
        if not (self._skips or gross.any()) and self._add_table(slots, rows):
            return
        gaps = self._skips or (rows.dtype.kind == "f" and np.isnan(np.ones(len(rows)) @ rows).any())
        self._gaps += np.isnan(rows).sum(axis=0) if gaps else 0
        columns = transposed(rows, float if gaps else self._family.storage)
        for name, candidates in self._candidates.items():
            members = self._network.neighbourhood(name).members
            if self._skips:
                near = self.history.sound(name, rows).T
            else:
                near = columns[[self._column[member] for member in members]]
            late = {other: arrivals[other] for other in members[1:] if other in arrivals}
            cuts = [*sorted({0, *late.values()}), len(rows)]
            for begin, end in itertools.pairwise(cuts):
                coming = {other for other, row in late.items() if row > begin}
                candidates.open(self._absent.intersection(members[1:]) | coming)
                for left_out, learner, _ in candidates:
                    kept: Any = [m not in left_out for m in members] if left_out else slice(None)
                    part = near[kept, begin:end]
                    whole = gaps and not self._family.has_memory
                    used: Any = ~np.isnan(part).any(axis=0) if whole else slice(None)
                    learner.add(slots[begin:end][used], part[:, used].T)

    def _add_to_likelihood(self, slots: Array, rows: Array, *, renew: bool) -> None:
        present = [index for name, index in self._column.items() if name not in self._absent]
        if renew:
            network = self._network.without(self._absent)
            self._likelihood = Likelihood(self._family, network, self.options)
        if self._likelihood:
            self._likelihood.add(slots, rows[:, present])

    def _add_table(self, slots: Array, rows: Array) -> bool:
        """Add complete rows to every sensor at once, where the family can."""
        learners = [each.learner for group in self._candidates.values() for each in group]
        whole = not any(each.left_out for group in self._candidates.values() for each in group)
        screening = [each for each in learners if isinstance(each, ScreeningLearner)]
        screened = all(each.up_to_date and len(rows) >= STRETCH for each in screening)
        if self.options.half_life or not (whole and screened):
            return False
        members = list(map(self._columns, learners))
        if not self._family.add_table([learner.model for learner in learners], members, rows):
            return False
        kept = slice(max(0, len(rows) - self.options.window), None)
        columns = transposed(rows[kept], self._family.storage)
        for learner, own in zip(learners, members, strict=True):
            learner.window.add(slots[kept], columns[own].T)
            learner.count(len(rows))
        for learner in screening:
            learner.extent = self._extent.select(self._columns(learner))
        return True

    def estimates(self, observer: RoundObserver | None = None) -> list[Estimate]:
        """The estimates of `options.method` on the rows so far."""
        errors, learners = self._errors, self.learners
        fits = {name: learner.fit(errors=errors) for name, learner in learners.items()}
        found = agree(
            self.parameters, learners, fits, self.options, errors=errors, observer=observer
        )
        found = self._likelihood.estimates(found) if self._likelihood else found
        readings = dict(zip(self._network.sensors, (self.rows - self._gaps).tolist(), strict=True))
        return [doubted(estimate, readings) for estimate in found.values()]
