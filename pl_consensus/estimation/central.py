"""A whole network in one process: what `fit` computes, and what a fleet must agree with."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping

import numpy as np

from pl_consensus.estimation import admm
from pl_consensus.estimation.joint import joint_mple
from pl_consensus.estimation.local import Learner, LocalFit
from pl_consensus.estimation.mle import Likelihood
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.results import Estimate, Votes, abstention
from pl_consensus.estimation.rules import combine
from pl_consensus.model.family import Array, Family, parameters_of
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status

#: Told the number and the residual of each ADMM round.
RoundObserver = Callable[[int, float], None]


class CentralFit:
    """Every sensor's learner, fed from one table.

    Sensors named in `absent` have no data: they are left out, and their neighbours learn without.
    """

    def __init__(
        self, family: type[Family], network: Network, options: Options, absent: Collection[str] = ()
    ) -> None:
        self.options = options
        self.parameters = parameters_of(family, network)
        self.learners = {
            name: Learner(family, network.neighbourhood(name).without(absent), options)
            for name in network.sensors
            if name not in absent
        }
        column = {name: index for index, name in enumerate(network.sensors)}
        self._columns = {
            name: [column[member] for member in learner.neighbourhood.members]
            for name, learner in self.learners.items()
        }
        self._present = [column[name] for name in self.learners]
        self._likelihood = None
        if options.method == "mle":
            self._likelihood = Likelihood(family, network.without(absent), options)
        self.rows = 0

    def add(self, rows: Array) -> None:
        """Learn from rows (n, sensors) that follow the earlier ones in time. NaN is missing."""
        slots = np.arange(self.rows, self.rows + len(rows))
        self.rows += len(rows)
        if self._likelihood:
            self._likelihood.add(slots, rows[:, self._present])
        columns = np.ascontiguousarray(rows.T)
        missing = np.isnan(columns)
        gappy = missing.any(axis=1)
        for name, learner in self.learners.items():
            members = self._columns[name]
            if gappy[members].any():
                complete = ~missing[members].any(axis=0)
                learner.add(slots[complete], columns[members][:, complete].T)
            else:
                learner.add(slots, columns[members].T)

    def estimates(
        self, *, errors: bool = True, observer: RoundObserver | None = None
    ) -> list[Estimate]:
        """The estimates of `options.method` on the rows so far."""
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
    if method != "admm":
        return estimates
    start = {parameter: estimate.value for parameter, estimate in estimates.items()}
    steps = itertools.islice(admm.rounds(fits, options.admm_variant, start), options.admm_rounds)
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
