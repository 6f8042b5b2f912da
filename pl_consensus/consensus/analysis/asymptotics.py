"""Exact asymptotic covariances: the paper's Section 4, for a known model.

Every method is in the limit a linear map A of the sensors' stacked local estimates. If C is the
covariance of their scores, the method's covariance is A C A' (Theorem 4.1). The maps come from the
functions that combine real estimates.

Expectations are sums over the model's `population`, a set of rows with their probabilities.
Shapes: P parameters, and E stacked local estimates, one for each owner of each parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.estimators.neighbourhood import improve, local_problem
from pl_consensus.consensus.estimators.objective import LocalObjective
from pl_consensus.consensus.estimators.one_step import shares
from pl_consensus.consensus.references.matrix import all_differences, hessian_rule
from pl_consensus.errors import InputError
from pl_consensus.model.family import Array, Family, Values, keyed, parameters_of
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.population import population

# Rows whose scores are held at once: 128 KiB for each local estimate. A round figure.
_ROWS_AT_ONCE = 1 << 14
# The population stands for this many samples. A round figure, beside which the least prior is
# nothing.
_SAMPLES = 1e9


class _LocalEstimator(NamedTuple):
    """One sensor's (3) at the true parameters. `columns` are its members' in the population."""

    sensor: str
    parameters: list[Parameter]
    objective: LocalObjective
    true_point: Array
    hessian: Array
    inverse_hessian: Array
    columns: list[int]

    def scores(self, rows: Array) -> Array:
        """s = H^-1 grad l (own parameters, n) on rows (n, sensors)."""
        gradients = self.objective.scores(self.true_point, rows[:, self.columns])
        return self.inverse_hessian @ gradients.T


class Asymptotics:
    """n times the covariance of each method's estimate, as n grows.

    Attributes:
        parameters: the P that are estimated, in the order of every covariance matrix.
        ends: (sensor, parameter) of each of the E stacked local estimates.
        moments: the covariance C (E, E) of the ends' scores.
        hessians: each sensor's expected Hessian, in the order of `ends`.
    """

    def __init__(
        self, family: type[Family], network: Network, truth: Values, *, known_fields: bool = False
    ) -> None:
        given = keyed(truth)
        values = {parameter: given[parameter.key] for parameter in parameters_of(family, network)}
        self.parameters = list(values)
        if known_fields:
            self.parameters = [p for p in self.parameters if p.kind != family.known_kind]
        if not self.parameters:
            raise InputError("with known fields, this model has nothing to estimate")
        self._private_kinds = family.private_kinds

        rows, probabilities, information = population(family, network.sensors, values)
        free = [list(values).index(parameter) for parameter in self.parameters]
        self._fisher_information = information[np.ix_(free, free)]

        estimators = self._local_estimators(family, network, values, rows, probabilities)
        self.hessians = {local.sensor: local.hessian for local in estimators}
        self.ends = [(local.sensor, p) for local in estimators for p in local.parameters]
        self.moments = _score_covariance(estimators, rows, probabilities)
        #: (E,) each: an end's weight 1 / V_aa, and the index of its parameter.
        self._weights = 1 / np.concatenate([e.inverse_hessian.diagonal() for e in estimators])
        self._places = np.array([self.parameters.index(parameter) for _, parameter in self.ends])

    def _local_estimators(
        self,
        family: type[Family],
        network: Network,
        values: Values,
        rows: Array,
        probabilities: Array,
    ) -> list[_LocalEstimator]:
        """Those of the sensors that have something to estimate, with the population for data."""
        estimators = []
        for sensor in network.sensors:
            neighbourhood = network.neighbourhood(sensor)
            model = family(neighbourhood)
            free = [index for index, p in enumerate(model.parameters) if p in self.parameters]
            if not free:
                continue
            columns = [network.sensors.index(member) for member in neighbourhood.members]
            model.add(rows[:, columns], _SAMPLES * probabilities)
            theta = np.array([values[parameter] for parameter in model.parameters])
            objective = LocalObjective(model.loss(0.0), theta, np.array(free))
            hessian = objective(theta[free]).hessian / _SAMPLES
            estimator = _LocalEstimator(
                sensor=sensor,
                parameters=[model.parameters[index] for index in free],
                objective=objective,
                true_point=theta[free],
                hessian=hessian,
                inverse_hessian=invert(hessian),
                columns=columns,
            )
            estimators.append(estimator)
        return estimators

    def covariance(self, method: str) -> Array:
        """V (P, P): A C A', or for the MLE the inverse of the Fisher information."""
        if method == "mle":
            return invert(self._fisher_information)
        rule = self.rule(method)
        return rule @ self.moments @ rule.T

    def efficiency(self, method: str) -> float:
        """tr(V) / tr(V_mle). The best possible is 1."""
        return float(self.covariance(method).trace() / self.covariance("mle").trace())

    def rule(self, method: str) -> Array:
        """The method as a matrix A (P, E) on the stacked local estimates."""
        if method in ("joint-mple", "admm", "matrix-hessian"):  # Alike by Corollary 4.2.
            return hessian_rule(self._places, list(self.hessians.values()))
        if method == "matrix-opt":
            start = self.rule("matrix-hessian")
            rule, _ = improve(start, all_differences(self._places), self.moments)
            return rule
        if method == "neighbourhood":
            correction, variances = self._corrections()
            return self._one_step("linear-diagonal", 1 / variances) @ correction
        return self._one_step(method, self._weights)

    def _ends_of(self, place: int) -> list[int]:
        """The ends that estimate parameter number `place`."""
        return np.flatnonzero(self._places == place).tolist()

    def _one_step(self, method: str, weights: Array) -> Array:
        """(4) or (5) as a rule (P, E), given the ends' weights (E,)."""
        rule = np.zeros((len(self.parameters), len(self.ends)))
        for place in range(len(self.parameters)):
            # By the owner's name, which is how `combine` breaks a tie.
            ends = sorted(self._ends_of(place), key=lambda end: self.ends[end][0])
            moments = self.moments[np.ix_(ends, ends)]
            rule[place, ends] = shares(method, weights[ends].tolist(), moments)
        return rule

    def _corrections(self) -> tuple[Array, Array]:
        """`neighbourhood.correct` at every sensor, as a matrix (E, E), and the variances (E,)."""
        correction = np.eye(len(self.ends))
        variances = self.moments.diagonal().copy()
        for sensor, hessian in self.hessians.items():
            own_ends = [end for end, (owner, _) in enumerate(self.ends) if owner == sensor]
            shared, their_ends = self._second_opinions(own_ends)
            visible = own_ends + their_ends
            start, differences = local_problem(hessian, shared, self._weights[their_ends].tolist())
            moments = self.moments[np.ix_(visible, visible)]
            rule, corrected_variances = improve(start, differences, moments)
            for index, end in enumerate(own_ends):
                _, parameter = self.ends[end]
                if parameter.kind not in self._private_kinds:
                    correction[end, visible] = rule[index]
                    variances[end] = corrected_variances[index]
        return correction, variances

    def _second_opinions(self, own_ends: Sequence[int]) -> tuple[list[int], list[int]]:
        """For each other end of a sensor's parameters: the index into `own_ends`, and that end."""
        shared = []
        their_ends = []
        for index, end in enumerate(own_ends):
            for other in self._ends_of(self._places[end]):
                if other != end:
                    shared.append(index)
                    their_ends.append(other)
        return shared, their_ends


def _score_covariance(
    estimators: Sequence[_LocalEstimator], rows: Array, probabilities: Array
) -> Array:
    """C (E, E), the expectation of s s'. At the true parameters the scores s have mean zero."""
    end_count = sum(len(estimator.parameters) for estimator in estimators)
    moments = np.zeros((end_count, end_count))
    for begin in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(begin, begin + _ROWS_AT_ONCE)
        scores = np.vstack([estimator.scores(rows[part]) for estimator in estimators])
        moments += (scores * probabilities[part]) @ scores.T
    return moments
