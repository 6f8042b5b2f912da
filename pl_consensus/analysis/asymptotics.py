"""Exact asymptotic covariances: the paper's Section 4, for a known model.

Every method is in the limit a linear map A of the sensors' stacked local estimates. If C is the
covariance of their scores, the method's covariance is A C A' (Theorem 4.1). The maps come from the
functions that combine real estimates.
"""

from __future__ import annotations

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.estimation.consensus.local_fit import LocalObjective
from pl_consensus.estimation.consensus.neighbourhood import improve, local_problem
from pl_consensus.estimation.consensus.one_step import shares
from pl_consensus.estimation.references.matrix import all_differences, hessian_rule
from pl_consensus.model.family import Array, Family, Values, keyed, parameters_of
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.population import population

_ROWS_AT_ONCE = 1 << 14
# The population stands for this many samples, beside which the least prior is nothing.
_SAMPLES = 1e9


class Asymptotics:
    """n times the covariance of each method's estimate, as n grows.

    Attributes:
        parameters: those that are estimated, in the order of every covariance matrix.
        ends: (sensor, parameter) of each stacked local estimate.
        moments: the covariance C of the ends' scores.
        hessians: each sensor's expected Hessian, in the order of `ends`.
    """

    def __init__(
        self, family: type[Family], network: Network, truth: Values, *, known_fields: bool = False
    ) -> None:
        given = keyed(truth)
        values = {p: given[p.key] for p in parameters_of(family, network)}
        self.parameters = [p for p in values if not (known_fields and p.kind == family.known_kind)]
        if not self.parameters:
            raise InputError("with known fields, this model has nothing to estimate")
        rows, weights, information = population(family, network.sensors, values)
        free = [list(values).index(parameter) for parameter in self.parameters]
        self._information = information[np.ix_(free, free)]
        self._private = family.private_kinds
        self.ends: list[tuple[str, Parameter]] = []
        self.hessians: dict[str, Array] = {}
        fitted = []
        for name in network.sensors:
            hood = network.neighbourhood(name)
            model = family(hood)
            own = [
                i for i, parameter in enumerate(model.parameters) if parameter in self.parameters
            ]
            if own:
                columns = [network.sensors.index(member) for member in hood.members]
                model.add(rows[:, columns], _SAMPLES * weights)
                theta = np.array([values[parameter] for parameter in model.parameters])
                objective = LocalObjective(model.loss(0.0), theta, np.array(own))
                self.hessians[name] = objective(theta[own]).hessian / _SAMPLES
                self.ends += [(name, model.parameters[index]) for index in own]
                fitted.append((objective, theta[own], invert(self.hessians[name]), columns))
        self.moments: Array = np.zeros((len(self.ends), len(self.ends)))
        for begin in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(begin, begin + _ROWS_AT_ONCE)
            scores = np.vstack([v @ f.scores(at, rows[part][:, c]).T for f, at, v, c in fitted])
            self.moments += (scores * weights[part]) @ scores.T
        self._weights = np.concatenate([1 / inverse.diagonal() for _, _, inverse, _ in fitted])
        self._places = np.array([self.parameters.index(parameter) for _, parameter in self.ends])

    def covariance(self, method: str) -> Array:
        """V, (P, P)."""
        if method == "mle":
            return invert(self._information)
        rule = self.rule(method)
        return rule @ self.moments @ rule.T

    def efficiency(self, method: str) -> float:
        """tr(V) / tr(V_mle). The best possible is 1."""
        return float(self.covariance(method).trace() / self.covariance("mle").trace())

    def rule(self, method: str) -> Array:
        """The method as a matrix (P, E) on the stacked local estimates."""
        if method in ("joint-mple", "admm", "matrix-hessian", "matrix-opt"):
            rule = hessian_rule(self._places, list(self.hessians.values()))
            if method == "matrix-opt":
                rule, _ = improve(rule, all_differences(self._places), self.moments)
            return rule
        if method == "neighbourhood":
            corrected, variances = self._corrections()
            return self._one_step("linear-diagonal", 1 / variances) @ corrected
        return self._one_step(method, self._weights)

    def _one_step(self, method: str, weights: Array) -> Array:
        rule = np.zeros((len(self.parameters), len(self.ends)))
        for index in range(len(self.parameters)):
            ends = sorted(np.flatnonzero(self._places == index), key=lambda end: self.ends[end][0])
            rule[index, ends] = shares(
                method, weights[ends].tolist(), self.moments[np.ix_(ends, ends)]
            )
        return rule

    def _corrections(self) -> tuple[Array, Array]:
        corrected, variances = np.eye(len(self.ends)), self.moments.diagonal().copy()
        for name, hessian in self.hessians.items():
            own = [end for end, (owner, _) in enumerate(self.ends) if owner == name]
            pairs = [
                (index, other)
                for index, end in enumerate(own)
                for other in np.flatnonzero(self._places == self._places[end]).tolist()
                if other != end
            ]
            seen = own + [other for _, other in pairs]
            parameters = [self.ends[end][1] for end in own]
            weights = self._weights[seen[len(own) :]].tolist()
            start, differences = local_problem(hessian, [index for index, _ in pairs], weights)
            rule, left = improve(start, differences, self.moments[np.ix_(seen, seen)])
            for index, end in enumerate(own):
                if parameters[index].kind not in self._private:
                    corrected[end, seen], variances[end] = rule[index], left[index]
        return corrected, variances
