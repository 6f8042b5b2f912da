"""The central maximum likelihood estimate (Section 2.3), from the rows with every reading."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.consensus.newton import Solution, minimise
from pl_consensus.consensus.options import Options
from pl_consensus.consensus.references.joint import check_central_size, sandwich
from pl_consensus.consensus.window import Window
from pl_consensus.errors import InputError
from pl_consensus.model.enumeration import Enumeration, check_enumerable
from pl_consensus.model.estimates import Estimate, joint_estimate
from pl_consensus.model.family import Array, Evaluation, Family, parameters_of
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.ising import LEAST_PENALTY, Ising, statistics
from pl_consensus.model.linear import invert
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import UNINFORMED, Status

# Newton's tolerance, in squared standard errors: the last step is under 1e-4 of one. A round
# figure, looser than a local fit's. Each step here sums over every state, or inverts K.
_TOLERANCE = 1e-8
# Two rows make any two sensors perfectly correlated.
_LEAST_ROWS = 3


class Likelihood:
    """Gathers the whole model's sufficient statistics, and maximises its likelihood."""

    def __init__(self, family: type[Family], network: Network, options: Options) -> None:
        if family not in (Ising, Gaussian):
            raise InputError("mle exists for the Ising and Gaussian families alone")
        if options.half_life:
            raise InputError("mle has no half-life: use joint-mple")
        self._is_ising = family is Ising
        self._sensors = network.sensors
        self._options = options
        self._parameters = parameters_of(family, network)
        check_central_size("mle", len(self._parameters))
        if self._is_ising:
            check_enumerable(len(network.sensors))
        column_of = {name: column for column, name in enumerate(network.sensors)}
        #: The columns of each parameter's sensors.
        self._columns = {p: [column_of[name] for name in p.sensors] for p in self._parameters}
        self._moments = Moments(len(network.sensors))
        #: Ising: the sum over the rows of each parameter's statistic, the u(x) of (1).
        self._sums: Array = np.zeros(len(self._parameters))
        self._window = Window(options.window, len(network.sensors), family.storage)

    def add(self, slots: Array, rows: Array) -> None:
        """Add the complete ones among rows (n, sensors)."""
        complete = ~np.isnan(rows).any(axis=1)
        if not complete.any():
            return
        rows = rows[complete].astype(float)
        self._window.add(slots[complete], rows)
        self._moments.add(rows)
        if self._is_ising:
            spins = rows.T.astype(np.int8)
            self._sums += statistics(spins, list(self._columns.values())).sum(axis=1)

    def estimates(self, one_step: Mapping[Parameter, Estimate]) -> dict[Parameter, Estimate]:
        """The estimates, with the statuses that the local fits found."""
        count = round(self._moments.weight)
        if count < _LEAST_ROWS:
            raise InputError(
                f"mle needs rows in which every sensor has a reading, and there are {count}: "
                "use joint-mple or admm, which need only each neighbourhood to be complete"
            )
        estimates = dict(one_step)
        free, constant = self._free_and_constant(one_step)
        for parameter in constant:
            estimates[parameter] = Estimate(parameter, math.nan, math.nan, count, Status.CONSTANT)
        if not free:
            return estimates

        _, rows = self._window.rows()
        solve = self._solve_ising if self._is_ising else self._solve_gaussian
        solution, gradients = solve(free, rows)
        # Scaled so that their sum over the window varies as the sum over all rows does.
        gradients = gradients * math.sqrt(count / len(rows))
        std_errors = sandwich(invert(solution.hessian), gradients)

        for index, parameter in enumerate(free):
            if math.isnan(one_step[parameter].value):
                continue
            value = float(solution.point[index])
            std_error = float(std_errors[index])
            estimate = joint_estimate(one_step[parameter], value, converged=solution.converged)
            estimates[parameter] = estimate._replace(std_error=std_error, samples=count)
        return estimates

    def _free_and_constant(
        self, one_step: Mapping[Parameter, Estimate]
    ) -> tuple[list[Parameter], list[Parameter]]:
        """The parameters to fit, and those with a sensor that is constant in the complete rows."""
        varied = self._moments.varied()
        free = []
        constant = []
        for parameter in self._parameters:
            estimate = one_step[parameter]
            if estimate.status is Status.KNOWN:
                continue
            if not varied[self._columns[parameter]].all():
                constant.append(parameter)
            elif estimate.status not in UNINFORMED or not math.isnan(estimate.value):
                free.append(parameter)
        return free, constant

    def _solve_ising(self, free: Sequence[Parameter], rows: Array) -> tuple[Solution, Array]:
        """The estimate of the P `free` parameters, and the gradient (P, n) on each of the rows.

        For the exponential family (1), with Z summed over every state,

            loss = n log Z(theta) - theta' sum u(x) + penalty |theta|^2 / 2

        The gradient of log Z is the model's mean of u, and its Hessian is the covariance of u.
        """
        count = self._moments.weight
        penalty = max(self._options.penalty, LEAST_PENALTY)
        enumeration = Enumeration(self._sensors, self._parameters)
        theta = np.array([self._options.known.get(p.key, 0.0) for p in self._parameters])
        places = np.array([self._parameters.index(parameter) for parameter in free])
        sums = self._sums[places]

        def loss(point: Array) -> Evaluation:
            theta[places] = point
            log_z, mean, covariance = enumeration.log_partition(theta)
            value = count * log_z + point @ (0.5 * penalty * point - sums)
            gradient = count * mean[places] + penalty * point - sums
            hessian = count * covariance[np.ix_(places, places)] + penalty * np.eye(len(free))
            return Evaluation(value, gradient, hessian)

        solution = minimise(loss, np.zeros(len(free)), tolerance=_TOLERANCE)
        spins = np.ascontiguousarray(rows.T)
        row_statistics = statistics(spins, [self._columns[parameter] for parameter in free])
        return solution, row_statistics - sums[:, None] / count

    def _solve_gaussian(self, free: Sequence[Parameter], rows: Array) -> tuple[Solution, Array]:
        """The estimate of the P `free` parameters, and the gradient (P, n) on each of the rows.

        With the sample covariance S, the precision matrix K, and its inverse C,

            loss                    = n (tr(K S) - log det K) / 2
            d loss / d K_ij         = n h_ij (S_ij - C_ij)
            d2 loss / d K_ij d K_kl = n h_ij h_kl (C_ik C_jl + C_il C_jk)

        h is half the number of times that a parameter stands in K.
        """
        count = self._moments.weight
        sample_covariance = self._moments.penalised(self._options.penalty) / count
        # Each parameter's row and column in K. For a mean, both are its sensor's.
        i = np.array([self._columns[parameter][0] for parameter in free])
        j = np.array([self._columns[parameter][-1] for parameter in free])
        is_mean = np.array([parameter.kind == "mean" for parameter in free])
        in_precision = ~is_mean
        half_count = np.where(i == j, 0.5, 1.0)
        half_count[is_mean] = 0.0
        variances = sample_covariance[i, i]
        # The sample mean is the estimate whatever K is. It joins in to get its standard error.
        hessian_of_means = np.diag(np.where(is_mean, count / variances, 0.0))

        def loss(point: Array) -> Evaluation:
            precision = np.eye(len(sample_covariance))
            precision[i[in_precision], j[in_precision]] = point[in_precision]
            precision[j[in_precision], i[in_precision]] = point[in_precision]
            try:
                cholesky = np.linalg.cholesky(precision)
            except np.linalg.LinAlgError:
                # Not positive definite. Newton's method reads only the value, and steps back.
                return Evaluation(math.inf, point, hessian_of_means)
            log_det = 2 * np.log(cholesky.diagonal()).sum()
            covariance = invert(precision)
            cross = covariance[np.ix_(i, j)]
            fisher = covariance[np.ix_(i, i)] * covariance[np.ix_(j, j)] + cross * cross.T
            value = count * ((half_count * point) @ sample_covariance[i, j] - 0.5 * log_det)
            gradient = count * half_count * (sample_covariance - covariance)[i, j]
            hessian = count * np.outer(half_count, half_count) * fisher + hessian_of_means
            return Evaluation(value, gradient, hessian)

        independent_precision = np.where(i == j, 1 / variances, 0.0)
        start = np.where(is_mean, self._moments.mean[i], independent_precision)
        solution = minimise(loss, start, tolerance=_TOLERANCE)

        centred = (rows - self._moments.mean).T
        products = centred[i] * centred[j]
        of_precisions = half_count[:, None] * (sample_covariance[i, j, None] - products)
        of_means = centred[i] / variances[:, None]
        return solution, np.where(is_mean[:, None], of_means, of_precisions)
