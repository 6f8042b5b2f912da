"""The `neighbourhood` method, this project's extension. `docs/paper.md` derives it.

Stack a sensor's P estimates and its neighbours' m estimates of the shared parameters in a vector
e of length E = P + m, with covariance C. The m differences D e between two estimates of one
parameter have mean zero. So a consistent rule A0 e stays consistent if B D e is subtracted, and
its variance is least when B is the regression of A0 e on D e:

    A = A0 - B D,    B = A0 C D' (D C D')^-1

That solves the paper's (8) over the estimates that one sensor can see.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.scores import Scores, aligned, covariance
from pl_consensus.model.estimates import Vote, Votes
from pl_consensus.model.family import Array
from pl_consensus.model.linear import solve
from pl_consensus.model.network import Parameter

# The ridge on a difference, in samples. Chosen on simulations of the paper's four graphs.
_SHRINKAGE = 15.0
# Two estimates whose difference has less than this share of their variance are the same estimate.
# A round figure.
_SINGULAR = 1e-10
# A difference of more standard deviations is not noise. A right model gives 0.3% of them that size.
_MOST_DEVIATIONS = 3.0
# A corrected vote keeps at least this share of its variance, so that its weight stays finite.
# A round figure.
_LEAST_VARIANCE_SHARE = 1e-6


def correct(fit: LocalFit, votes: Mapping[str, Votes], scores: Mapping[str, Scores]) -> Votes:
    """A sensor's votes, corrected by whatever votes and scores its neighbours have sent."""
    own = fit.usable()
    parameters = [fit.free[index] for index in own]
    second_opinions = _second_opinions(fit.sensor, parameters, votes, scores)
    if not second_opinions or fit.scores is None or fit.objective is None:
        return fit.votes

    # Stack e, with the scores behind each entry.
    stacked_votes = [fit.votes[parameter] for parameter in parameters]
    stacked_scores = [fit.scores.select(parameters)]
    for index, owner in second_opinions:
        stacked_votes.append(votes[owner][parameters[index]])
        stacked_scores.append(scores[owner].select([parameters[index]]))
    series = aligned(stacked_scores)
    moments = covariance(stacked_scores, series)

    # Find A0 and D, and then A.
    shared = [index for index, _ in second_opinions]
    their_weights = [vote.weight for vote in stacked_votes[len(own) :]]
    start, differences = local_problem(fit.hessian[np.ix_(own, own)], shared, their_weights)
    shrinkage = shrinkage_of(differences, series, stacked_votes, moments)
    rule, variances = improve(start, differences, moments, shrinkage)
    values = rule @ np.array([vote.value for vote in stacked_votes])

    # On data far from the model the step can leave the valid parameters, as with a negative K_ii.
    point = fit.point.copy()
    point[own] = values
    if not np.isfinite(variances).all() or not math.isfinite(fit.objective(point).value):
        return fit.votes

    corrected = dict(fit.votes)
    for index, parameter in enumerate(parameters):
        if parameter.kind not in fit.private_kinds:
            corrected[parameter] = _corrected_vote(
                fit.votes[parameter],
                value=float(values[index]),
                variance=float(variances[index]),
                variance_before=float(moments[index, index]),
            )
    return corrected


def _second_opinions(
    sensor: str,
    parameters: Sequence[Parameter],
    votes: Mapping[str, Votes],
    scores: Mapping[str, Scores],
) -> list[tuple[int, str]]:
    """(index into `parameters`, other owner) for each usable vote that has come with scores."""
    found = []
    for index, parameter in enumerate(parameters):
        for owner in sorted(parameter.sensors):
            if owner == sensor or owner not in scores:
                continue
            if parameter in scores[owner].parameters and votes[owner][parameter].usable:
                found.append((index, owner))
    return found


def _corrected_vote(vote: Vote, *, value: float, variance: float, variance_before: float) -> Vote:
    """A vote with a new value. Its standard error shrinks as the scores say its variance has."""
    variance = max(variance, _LEAST_VARIANCE_SHARE / vote.weight)
    share_left = variance / max(variance, variance_before)
    std_error = vote.std_error * math.sqrt(share_left)
    return vote._replace(value=value, weight=1 / variance, std_error=std_error)


def local_problem(
    hessian: Array, shared: Sequence[int], weights: Sequence[float]
) -> tuple[Array, Array]:
    """One sensor's starting rule A0 (P, E) and its differences D (m, E).

    Entry P + k of e is a neighbour's estimate of parameter `shared[k]`, and has the inverse
    variance `weights[k]`. With the sensor's Hessian H (P, P), W = diag(weights), and S (m, P)
    selecting the shared parameters,

        A0 = (H + S' W S)^-1 [H, S' W],    D = [S, -I]

    A0 is the paper's (7) within one neighbourhood. It needs no scores, and for a single parameter
    it is `linear-diagonal`.
    """
    selection = np.eye(len(hessian))[list(shared)]
    weighted_selection = selection.T * np.array(weights)
    total_weight = hessian + weighted_selection @ selection
    rule = solve(total_weight, np.hstack([hessian, weighted_selection]))
    differences = np.hstack([selection, -np.eye(len(selection))])
    return rule, differences


def improve(
    rule: Array, differences: Array, moments: Array, shrinkage: Array | float = 0.0
) -> tuple[Array, Array]:
    """The best rule A = A0 - B D (P, E), and the variances (P,) of A e.

    Args:
        rule: A0 (P, E).
        differences: D (m, E).
        moments: C (E, E), the covariance of e.
        shrinkage: (m,) a ridge, as a share of each difference's variance, that holds A towards
            A0. The variances include the ridge's penalty.
    """
    if not len(differences):
        return rule, _variances(rule, moments)
    cross_covariance = differences @ moments
    difference_covariance = cross_covariance @ differences.T
    least_ridge = _SINGULAR * (np.abs(differences) @ moments.diagonal()) + np.finfo(float).tiny
    ridge = shrinkage * difference_covariance.diagonal() + least_ridge
    slopes = solve(difference_covariance + np.diag(ridge), cross_covariance @ rule.T)  # B'
    best = rule - slopes.T @ differences
    return best, _variances(best, moments) + ridge @ slopes**2


def _variances(rule: Array, moments: Array) -> Array:
    """The diagonal of A C A'."""
    return np.einsum("pe,pe->p", rule @ moments, rule)


def shrinkage_of(differences: Array, series: Array, votes: Sequence[Vote], moments: Array) -> Array:
    """The ridge (m,) on each difference, from the `aligned` scores `series` (E, n) of the `votes`.

        ridge = 15 tau / rows + max(0, z^2 / (3^2 tau) - 1)

    The first term is large where few rows carry the difference's variance, as at a hub. The second
    acts where the difference, z standard deviations, is too large to be noise, which shows that
    the model is wrong there. tau allows for correlation in time.
    """
    # Each row of D has a +1 at its first estimate and a -1 at its second.
    first = differences.argmax(axis=1)
    second = differences.argmin(axis=1)
    values = np.array([vote.value for vote in votes])
    weights = np.array([vote.weight for vote in votes])
    std_errors = np.array([vote.std_error for vote in votes])
    variances = np.maximum(moments.diagonal(), 1 / weights)

    # Half the autocorrelation time, so that its noise on independent samples changes nothing.
    half_times = np.fmax(0.5 * std_errors**2 / variances, 1.0)
    tau = np.maximum(half_times[first], half_times[second])

    # rows = (sum d^2)^2 / sum d^4, for the difference d of the two scores in each row.
    squares = np.square((series[first] - series[second]) / np.sqrt(variances[first, None]))
    fourth_powers = np.einsum("mn,mn->m", squares, squares) + _SINGULAR**2
    carrying_rows = squares.sum(axis=1) ** 2 / fourth_powers
    effective_rows = np.maximum(carrying_rows / tau, 1.0)

    gap = values[first] - values[second]
    gap_variance = moments[first, first] + moments[second, second] - 2 * moments[first, second]
    gap_variance = np.maximum(gap_variance, _SINGULAR * variances[first])
    misfit = gap**2 / (gap_variance * tau * _MOST_DEVIATIONS**2) - 1
    return _SHRINKAGE / effective_rows + np.maximum(misfit, 0.0)
