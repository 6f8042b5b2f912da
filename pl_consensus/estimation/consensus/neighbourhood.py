"""The `neighbourhood` method, this project's extension. `docs/neighbourhood.md` derives it.

Stack a sensor's estimates and its neighbours' estimates of the shared parameters in a vector e.
Their differences D e have mean zero, so any rule A0 e stays consistent if a multiple of them is
subtracted, and the best multiple is the regression of A0 e on D e.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.results import Vote, Votes
from pl_consensus.estimation.scores import Scores, aligned, covariance
from pl_consensus.model.family import Array
from pl_consensus.model.linear import solve

# The ridge on a difference, in samples. Chosen on simulations of the paper's four graphs.
_SHRINKAGE = 15.0
# Two estimates whose difference has less than this share of their variance are the same estimate.
_SINGULAR = 1e-10
_MOST_DEVIATIONS = 3.0
_LEAST_VARIANCE_SHARE = 1e-6


def improve(
    rule: Array, differences: Array, moments: Array, shrinkage: Array | float = 0.0
) -> tuple[Array, Array]:
    """The rule (P, E) less its regression on the differences (m, E), and the variances left.

    `moments` (E, E) is the covariance of e. `shrinkage` (m,) is a ridge, as a share of each
    difference's variance, that holds the result towards `rule`.
    """
    if not len(differences):
        return rule, np.einsum("pe,pe->p", rule @ moments, rule)
    crossed = differences @ moments
    spread = crossed @ differences.T
    floor = _SINGULAR * (np.abs(differences) @ moments.diagonal()) + np.finfo(float).tiny
    ridge = shrinkage * spread.diagonal() + floor
    slopes = solve(spread + np.diag(ridge), crossed @ rule.T)
    better = rule - slopes.T @ differences
    return better, np.einsum("pe,pe->p", better @ moments, better) + ridge @ slopes**2


def shrinkage_of(differences: Array, series: Array, votes: Sequence[Vote], moments: Array) -> Array:
    """How little each difference can be trusted as a regressor, from the `aligned` scores (E, n).

    The ridge grows where few independent samples carry the difference's variance, as at a hub, and
    where the difference is too large to be noise, which shows that the model is wrong there.
    """
    first, second = differences.argmax(axis=1), differences.argmin(axis=1)
    values, weights, std_errors = np.array([vote[:3] for vote in votes]).T
    variances = np.maximum(moments.diagonal(), 1 / weights)
    # Half the autocorrelation time, so that its noise on independent samples changes nothing.
    time = np.fmax(0.5 * std_errors**2 / variances, 1.0)
    time = np.maximum(time[first], time[second])
    squares = np.square((series[first] - series[second]) / np.sqrt(variances[first, None]))
    fourth = np.einsum("mn,mn->m", squares, squares) + _SINGULAR**2
    carriers = np.maximum(squares.sum(axis=1) ** 2 / fourth / time, 1.0)
    spread = moments[first, first] + moments[second, second] - 2 * moments[first, second]
    spread = np.maximum(spread, _SINGULAR * variances[first])
    excess = (values[first] - values[second]) ** 2 / (spread * time * _MOST_DEVIATIONS**2) - 1
    return _SHRINKAGE / carriers + np.maximum(excess, 0.0)


def local_problem(
    hessian: Array, shared: Sequence[int], weights: Sequence[float]
) -> tuple[Array, Array]:
    """One sensor's starting rule and differences.

    e is its own P estimates, then a neighbour's estimate of parameter `shared[k]`, with inverse
    variance `weights[k]`, for each k. The rule is (7) on these alone, with diagonal weights for the
    neighbours. It needs no scores, and for a single parameter it is `linear-diagonal`.
    """
    pick = np.eye(len(hessian))[list(shared)]
    pull = pick.T * np.array(weights)
    rule = solve(hessian + pull @ pick, np.hstack([hessian, pull]))
    return rule, np.hstack([pick, -np.eye(len(pick))])


def correct(fit: LocalFit, votes: Mapping[str, Votes], scores: Mapping[str, Scores]) -> Votes:
    """A sensor's votes, corrected by whatever votes and scores its neighbours have sent."""
    own = [index for index, parameter in enumerate(fit.free) if fit.votes[parameter].usable]
    parameters = [fit.free[index] for index in own]
    pairs = [
        (index, owner)
        for index, parameter in enumerate(parameters)
        for owner in sorted(parameter.sensors)
        if owner != fit.sensor and owner in scores and parameter in scores[owner].parameters
        if votes[owner][parameter].usable
    ]
    if not (pairs and fit.scores and fit.objective):
        return fit.votes
    cast = [fit.votes[p] for p in parameters] + [votes[o][parameters[i]] for i, o in pairs]
    parts = [fit.scores.select(parameters), *(scores[o].select([parameters[i]]) for i, o in pairs)]
    series, shared = aligned(parts), [index for index, _ in pairs]
    moments = covariance(parts, series)
    weights, values = [vote.weight for vote in cast], np.array([vote.value for vote in cast])
    start, differences = local_problem(fit.hessian[np.ix_(own, own)], shared, weights[len(own) :])
    shrinkage = shrinkage_of(differences, series, cast, moments)
    rule, variances = improve(start, differences, moments, shrinkage)
    point = fit.point.copy()
    point[own] = rule @ values
    # On data far from the model the step can leave the valid parameters, as with a negative K_ii.
    if not (np.isfinite(variances).all() and math.isfinite(fit.objective(point).value)):
        return fit.votes
    corrected = dict(fit.votes)
    for index, (parameter, vote) in enumerate(zip(parameters, cast, strict=False)):
        if parameter.kind not in fit.private_kinds:
            variance = max(float(variances[index]), _LEAST_VARIANCE_SHARE / vote.weight)
            left = variance / max(variance, float(moments[index, index]))
            corrected[parameter] = vote._replace(
                value=float(point[own[index]]),
                weight=1 / variance,
                std_error=vote.std_error * math.sqrt(left),
            )
    return corrected
