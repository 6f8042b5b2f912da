"""Matrix consensus, the paper's (7). It inverts a global matrix, so it is a central reference.

    theta = (sum_i W_i)^-1 sum_i W_i theta_i

Here the sensors' local estimates stand end to end in one vector e of length E, in which entry k
estimates parameter number `places[k]` of P. A choice of weights is then a matrix (P, E), a "rule".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.neighbourhood import improve, shrinkage_of
from pl_consensus.consensus.references.joint import check_central_size
from pl_consensus.consensus.scores import Scores, aligned, covariance
from pl_consensus.model.estimates import Estimate, Vote, joint_estimate
from pl_consensus.model.family import Array
from pl_consensus.model.linear import scipy_linalg, solve
from pl_consensus.model.network import Parameter


def hessian_rule(places: Array, hessians: Sequence[Array]) -> Array:
    """(7) with W_i = H_i, as a rule (P, E). In the limit it is the joint MPLE (Corollary 4.2)."""
    parameter_count = places.max() + 1
    membership = np.eye(parameter_count)[places].T  # (P, E): 1 where an entry is of a parameter.
    weights = membership @ scipy_linalg().block_diag(*hessians)
    total_weight = weights @ membership.T
    return solve(total_weight, weights)


def all_differences(places: Array) -> Array:
    """(E - P, E): each entry of e less the first entry of the same parameter."""
    _, first_of_parameter = np.unique(places, return_index=True)
    first = first_of_parameter[places]
    later = np.flatnonzero(first != np.arange(len(places)))
    identity = np.eye(len(places))
    return identity[later] - identity[first[later]]


class _StackedEstimates:
    """The usable local estimates e: each entry's parameter and vote, and each sensor's blocks."""

    def __init__(self, fits: Mapping[str, LocalFit]) -> None:
        self.parameters: list[Parameter] = []
        self.votes: list[Vote] = []
        self.scores: list[Scores] = []
        self.hessians: list[Array] = []
        for fit in fits.values():
            own = fit.usable()
            if own and fit.scores:
                parameters = [fit.free[index] for index in own]
                self.parameters += parameters
                self.votes += [fit.votes[parameter] for parameter in parameters]
                self.scores.append(fit.scores.select(parameters))
                self.hessians.append(fit.hessian[np.ix_(own, own)])


def matrix_consensus(
    method: str, fits: Mapping[str, LocalFit], one_step: Mapping[Parameter, Estimate]
) -> dict[Parameter, Estimate]:
    """`matrix-hessian`, or `matrix-opt`: the optimum of (8), with estimated second moments.

    `matrix-opt` is the `neighbourhood` method's regression, on all the differences at once.
    """
    estimates = dict(one_step)
    stacked = _StackedEstimates(fits)
    if not stacked.parameters:
        return estimates
    check_central_size(method, len(stacked.parameters))
    distinct = dict.fromkeys(stacked.parameters)
    place_of = {parameter: place for place, parameter in enumerate(distinct)}
    places = np.array([place_of[parameter] for parameter in stacked.parameters])
    series = aligned(stacked.scores)
    moments = covariance(stacked.scores, series)

    start = hessian_rule(places, stacked.hessians)
    no_differences = np.empty((0, len(places)))
    differences = all_differences(places) if method == "matrix-opt" else no_differences
    shrinkage = shrinkage_of(differences, series, stacked.votes, moments)
    rule, variances = improve(start, differences, moments, shrinkage)
    values = rule @ np.array([vote.value for vote in stacked.votes])
    variances = variances * _inflation(places, stacked.votes, moments)

    private_kinds = next(iter(fits.values())).private_kinds
    for parameter, place in place_of.items():
        if parameter.kind not in private_kinds:
            estimate = joint_estimate(one_step[parameter], float(values[place]), converged=True)
            estimates[parameter] = estimate._replace(std_error=float(variances[place]) ** 0.5)
    return estimates


def _inflation(places: Array, votes: Sequence[Vote], moments: Array) -> Array:
    """(P,) the factor by which correlation in time inflates each parameter's variance.

    The owners' standard errors allow for it, and the scores' `moments` (E, E) do not.
    """
    with_correlation = np.bincount(places, np.square([vote.std_error for vote in votes]))
    if_independent = np.bincount(places, moments.diagonal())
    return with_correlation / np.maximum(if_independent, np.finfo(float).tiny)
