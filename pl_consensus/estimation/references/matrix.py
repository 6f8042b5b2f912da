"""Matrix consensus, the paper's (7). It inverts a global matrix, so it is a central reference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.estimation.consensus.admm import joint_estimate
from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.consensus.neighbourhood import improve, shrinkage_of
from pl_consensus.estimation.references.joint import check_central_size
from pl_consensus.estimation.results import Estimate
from pl_consensus.estimation.scores import aligned, covariance
from pl_consensus.model.family import Array
from pl_consensus.model.linear import scipy_linalg, solve
from pl_consensus.model.network import Parameter


def hessian_rule(places: Array, hessians: Sequence[Array]) -> Array:
    """(7) with W = H, as a matrix (P, E). Stacked estimate e is of parameter `places[e]`."""
    gather = np.eye(places.max() + 1)[places].T
    weighted = gather @ scipy_linalg().block_diag(*hessians)
    return solve(weighted @ gather.T, weighted)


def all_differences(places: Array) -> Array:
    """(m, E): each estimate less the first estimate of the same parameter."""
    first = np.unique(places, return_index=True)[1][places]
    later = np.flatnonzero(first != np.arange(len(places)))
    return np.eye(len(places))[later] - np.eye(len(places))[first[later]]


def matrix_consensus(
    method: str, fits: Mapping[str, LocalFit], one_step: Mapping[Parameter, Estimate]
) -> dict[Parameter, Estimate]:
    """`matrix-hessian`, or `matrix-opt`: the optimum of (8), with estimated second moments."""
    votes, parts, hessians, ends = [], [], [], []
    for fit in fits.values():
        own = [index for index, parameter in enumerate(fit.free) if fit.votes[parameter].usable]
        if own and fit.scores:
            ends += [fit.free[index] for index in own]
            votes += [fit.votes[fit.free[index]] for index in own]
            parts.append(fit.scores.select(fit.free[index] for index in own))
            hessians.append(fit.hessian[np.ix_(own, own)])
    estimates = dict(one_step)
    if not ends:
        return estimates
    check_central_size(method, len(ends))
    index = {parameter: position for position, parameter in enumerate(dict.fromkeys(ends))}
    places = np.array([index[parameter] for parameter in ends])
    series = aligned(parts)
    moments, start = covariance(parts, series), hessian_rule(places, hessians)
    differences = all_differences(places)[: None if method == "matrix-opt" else 0]
    shrinkage = shrinkage_of(differences, series, votes, moments)
    rule, variances = improve(start, differences, moments, shrinkage)
    values = rule @ np.array([vote.value for vote in votes])
    # Each owner's own standard error says by how much time inflates the variance of its scores.
    errors = np.bincount(places, np.square([vote.std_error for vote in votes]))
    inflation = errors / np.maximum(np.bincount(places, moments.diagonal()), np.finfo(float).tiny)
    private = next(iter(fits.values())).private_kinds
    for parameter, at in index.items():
        if parameter.kind not in private:
            found = joint_estimate(one_step[parameter], float(values[at]), converged=True)
            estimates[parameter] = found._replace(
                std_error=float(variances[at] * inflation[at]) ** 0.5
            )
    return estimates
