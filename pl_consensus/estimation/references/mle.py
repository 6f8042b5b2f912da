"""The central maximum likelihood estimate, from the rows in which every sensor has a reading."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.estimation.consensus.admm import joint_estimate
from pl_consensus.estimation.newton import Solution, minimise
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.references.joint import check_central_size, sandwich
from pl_consensus.estimation.results import Estimate
from pl_consensus.estimation.window import Window
from pl_consensus.model.enumeration import Enumeration, check_enumerable
from pl_consensus.model.family import Array, Evaluation, Family, parameters_of
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.ising import LEAST_PENALTY, Ising, statistics
from pl_consensus.model.linear import invert
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import UNINFORMED, Status


class Likelihood:
    """Gathers the whole model's sufficient statistics, and maximises its likelihood."""

    def __init__(self, family: type[Family], network: Network, options: Options) -> None:
        if family not in (Ising, Gaussian):
            raise InputError("mle exists for the Ising and Gaussian families alone")
        if options.half_life:
            raise InputError("mle has no half-life: use joint-mple")
        self._ising, self._sensors, self._options = family is Ising, network.sensors, options
        self._parameters = parameters_of(family, network)
        check_central_size("mle", len(self._parameters))
        if self._ising:
            check_enumerable(len(network.sensors))
        column = {name: index for index, name in enumerate(network.sensors)}
        self._terms = {p: [column[name] for name in p.sensors] for p in self._parameters}
        self._moments = Moments(len(column))
        self._sums: Array = np.zeros(len(self._parameters))
        self._window = Window(options.window, len(column), family.storage)

    def add(self, slots: Array, rows: Array) -> None:
        """Add the complete ones among rows (n, sensors)."""
        complete = ~np.isnan(rows).any(axis=1)
        if not complete.any():
            return
        rows = rows[complete].astype(float)
        self._window.add(slots[complete], rows)
        self._moments.add(rows)
        if self._ising:
            self._sums += statistics(rows.T.astype(np.int8), list(self._terms.values())).sum(axis=1)

    def estimates(self, one_step: Mapping[Parameter, Estimate]) -> dict[Parameter, Estimate]:
        """The estimates, with the statuses that the local fits found."""
        count = round(self._moments.weight)
        if count <= 2:
            raise InputError(
                f"mle needs rows in which every sensor has a reading, and there are {count}: "
                "use joint-mple or admm, which need only each neighbourhood to be complete"
            )
        estimates = dict(one_step)
        varied = self._moments.varied()
        free = []
        for parameter in self._parameters:
            _, value, _, _, status = one_step[parameter]
            informed = status not in UNINFORMED or not math.isnan(value)
            if not varied[self._terms[parameter]].all() and status is not Status.KNOWN:
                estimates[parameter] = Estimate(
                    parameter, math.nan, math.nan, count, Status.CONSTANT
                )
            elif informed and status is not Status.KNOWN:
                free.append(parameter)
        solve = self._solve_ising if self._ising else self._solve_gaussian
        if not free:
            return estimates
        (point, hessian, converged), scores = solve(free, self._window.rows()[1])
        errors = sandwich(invert(hessian), scores * math.sqrt(count / scores.shape[1]))
        for parameter, value, error in zip(free, point.tolist(), errors.tolist(), strict=True):
            if not math.isnan(one_step[parameter].value):
                found = joint_estimate(one_step[parameter], value, converged=converged)
                estimates[parameter] = found._replace(std_error=error, samples=count)
        return estimates

    def _solve_ising(self, free: Sequence[Parameter], rows: Array) -> tuple[Solution, Array]:
        count, penalty = self._moments.weight, max(self._options.penalty, LEAST_PENALTY)
        enumeration = Enumeration(self._sensors, self._parameters)
        theta = np.array([self._options.known.get(p.key, 0.0) for p in self._parameters])
        at = np.array([self._parameters.index(parameter) for parameter in free])

        def loss(point: Array) -> Evaluation:
            theta[at] = point
            log_z, mean, covariance = enumeration.log_partition(theta)
            return Evaluation(
                count * log_z + point @ (0.5 * penalty * point - self._sums[at]),
                count * mean[at] + penalty * point - self._sums[at],
                count * covariance[np.ix_(at, at)] + penalty * np.eye(len(at)),
            )

        products = statistics(np.ascontiguousarray(rows.T), [self._terms[p] for p in free])
        scores = products - self._sums[at, None] / count
        return minimise(loss, np.zeros(len(at)), tolerance=1e-8), scores

    def _solve_gaussian(self, free: Sequence[Parameter], rows: Array) -> tuple[Solution, Array]:
        count = self._moments.weight
        sample = self._moments.penalised(self._options.penalty) / count
        i, j = np.array([(self._terms[p][0], self._terms[p][-1]) for p in free]).T
        mean = np.array([parameter.kind == "mean" for parameter in free])
        share = np.where(mean, 0.0, np.where(i == j, 0.5, 1.0))
        start = np.where(mean, self._moments.mean[i], (i == j) / sample[i, i])
        # The sample mean is the estimate whatever K is. It joins in to get its standard error.
        fixed = np.diag(mean * count / sample[i, i])

        def loss(point: Array) -> Evaluation:
            precision = np.eye(len(sample))
            precision[i[~mean], j[~mean]] = precision[j[~mean], i[~mean]] = point[~mean]
            try:
                log_det = 2 * np.log(np.linalg.cholesky(precision).diagonal()).sum()
            except np.linalg.LinAlgError:
                return Evaluation(math.inf, point, fixed)
            model = invert(precision)
            crossed = model[np.ix_(i, j)]
            fisher = model[np.ix_(i, i)] * model[np.ix_(j, j)] + crossed * crossed.T
            return Evaluation(
                count * ((share * point) @ sample[i, j] - 0.5 * log_det),
                count * share * (sample - model)[i, j],
                count * np.outer(share, share) * fisher + fixed,
            )

        centred = (rows - self._moments.mean).T
        spread = share[:, None] * (sample[i, j, None] - centred[i] * centred[j])
        scores = np.where(mean[:, None], centred[i] / sample[i, i, None], spread)
        return minimise(loss, start, tolerance=1e-8), scores
