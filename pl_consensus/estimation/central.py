"""A whole network in one process: what `fit` computes, and what a fleet must agree with."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from pl_consensus.estimation import admm
from pl_consensus.estimation.joint import joint_mple
from pl_consensus.estimation.local import Learner, LocalFit
from pl_consensus.estimation.matrix import matrix_consensus
from pl_consensus.estimation.mle import Likelihood
from pl_consensus.estimation.neighbourhood import correct
from pl_consensus.estimation.options import MATRIX, WITH_SCORES, Options
from pl_consensus.estimation.results import Estimate, Votes, abstention
from pl_consensus.estimation.rules import combine
from pl_consensus.model.family import Array, Family, parameters_of, transposed
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status

#: Told the number and the residual of each ADMM round.
RoundObserver = Callable[[int, float], None]


class CentralFit:
    """Every sensor's learner, fed from one table.

    Sensors named in `absent` have no data: they are left out, and their neighbours learn without.
    Without `errors` there are no standard errors, and no check for separation under a prior.
    """

    def __init__(
        self,
        family: type[Family],
        network: Network,
        options: Options,
        absent: Collection[str] = (),
        *,
        errors: bool = True,
    ) -> None:
        if not errors and options.method not in (*WITH_SCORES, "mle"):
            options = replace(options, window=0)
        self.options, self._family, self._errors = options, family, errors
        self.parameters = parameters_of(family, network)
        self._network, self._absent = network, frozenset(absent)
        self.learners: dict[str, Learner] = {}
        self._likelihood: Likelihood | None = None
        self._arrange()
        self.rows = 0

    def _arrange(self) -> None:
        network, earlier = self._network, self.learners
        column = {name: index for index, name in enumerate(network.sensors)}
        self.learners, self._columns = {}, {}
        for name in (name for name in network.sensors if name not in self._absent):
            hood = network.neighbourhood(name).without(self._absent)
            same = name in earlier and earlier[name].neighbourhood == hood
            self.learners[name] = (
                earlier[name] if same else Learner(self._family, hood, self.options)
            )
            self._columns[name] = [column[member] for member in hood.members]
        self._present = [column[name] for name in self.learners]
        if self.options.method == "mle" and self.learners:
            self._likelihood = Likelihood(self._family, network.without(self._absent), self.options)

    def admit(self, sensors: Iterable[str]) -> None:
        """Take in sensors that were absent. As in a fleet, their neighbours start again."""
        if (absent := self._absent.difference(sensors)) != self._absent:
            self._absent = absent
            self._arrange()

    def add(self, rows: Array) -> None:
        """Learn from rows (n, sensors) that follow the earlier ones in time. NaN is missing."""
        slots = np.arange(self.rows, self.rows + len(rows))
        self.rows += len(rows)
        if self._likelihood:
            self._likelihood.add(slots, rows[:, self._present])
        learners, members = list(self.learners.values()), list(self._columns.values())
        models = [learner.model for learner in learners]
        if (
            len(rows)
            and not self.options.half_life
            and self._family.add_table(models, members, rows)
        ):
            kept = slice(max(0, len(rows) - self.options.window), None)
            columns = transposed(rows[kept], self._family.storage)
            for learner, own in zip(learners, members, strict=True):
                learner.window.add(slots[kept], columns[own].T)
                learner.count(len(rows))
            return
        gappy = np.isnan(np.ones(len(rows)) @ rows) if rows.dtype.kind == "f" else None
        if gappy is not None and not gappy.any():
            gappy = None
        columns = transposed(rows, self._family.storage if gappy is None else float)
        for learner, own in zip(learners, members, strict=True):
            if gappy is not None and gappy[own].any():
                complete = ~np.isnan(columns[own]).any(axis=0)
                learner.add(slots[complete], columns[own][:, complete].T)
            else:
                learner.add(slots, columns[own].T)

    def estimates(self, observer: RoundObserver | None = None) -> list[Estimate]:
        """The estimates of `options.method` on the rows so far."""
        errors = self._errors
        fits = {name: learner.fit(errors=errors) for name, learner in self.learners.items()}
        found = agree(
            self.parameters, self.learners, fits, self.options, errors=errors, observer=observer
        )
        return list((self._likelihood.estimates(found) if self._likelihood else found).values())


def agree(
    parameters: Collection[Parameter],
    learners: Mapping[str, Learner],
    fits: Mapping[str, LocalFit],
    options: Options,
    *,
    errors: bool = True,
    observer: RoundObserver | None = None,
) -> dict[Parameter, Estimate]:
    """Bring the sensors' local fits to one estimate of each parameter."""
    method = options.method
    votes: dict[str, Votes] = {name: fit.votes for name, fit in fits.items()}
    scores = {name: fit.scores for name, fit in fits.items() if fit.scores}
    if method == "neighbourhood":
        votes = {name: correct(fit, votes, scores) for name, fit in fits.items()}
    rule = admm.starting_rule(options.admm_variant) if method == "admm" else method
    nothing = abstention(Status.NO_DATA)
    estimates = {
        p: combine(
            rule, p, {s: votes.get(s, {}).get(p, nothing) for s in p.sensors}, scores, options.known
        )
        for p in parameters
    }
    if method == "joint-mple":
        return joint_mple(learners, fits, estimates, errors=errors)
    if method in MATRIX:
        return matrix_consensus(method, fits, estimates)
    if method != "admm":
        return estimates
    steps = itertools.islice(admm.rounds(fits, options.admm_variant), options.admm_rounds)
    for number, step in enumerate(steps, 1):
        if observer:
            observer(number, step.residual)
        converged = step.residual <= options.admm_tolerance
        if converged or number == options.admm_rounds:
            for parameter, value in step.consensus().items():
                estimates[parameter] = admm.joint_estimate(
                    estimates[parameter], value, converged=converged
                )
            break
    return estimates
