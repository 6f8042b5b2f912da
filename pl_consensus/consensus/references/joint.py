"""The central joint pseudo-likelihood estimate, the paper's (2).

It is the solution of (6), which ADMM reaches without a centre. With sensor i's loss f_i,

    theta = argmin sum_i f_i(the entries of theta that i owns)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.estimators.local_fit import Learner, LocalFit
from pl_consensus.consensus.estimators.objective import LocalObjective
from pl_consensus.consensus.newton import Solution, minimise
from pl_consensus.consensus.uncertainty import long_run_variance
from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_CENTRAL_PARAMETERS
from pl_consensus.model.estimates import Estimate, joint_estimate
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Parameter

# Parameters whose scores are held at once: 17 MB with the default window. A round figure.
_PARAMETERS_AT_ONCE = 256


class _Term(NamedTuple):
    """One sensor's f_i, and the `places` of its free parameters in the joint vector."""

    fit: LocalFit
    objective: LocalObjective
    places: Array


def check_central_size(method: str, count: int) -> None:
    """Refuse a dense central problem that is too large."""
    if count > MAX_CENTRAL_PARAMETERS:
        raise InputError(
            f"{method} is limited to {MAX_CENTRAL_PARAMETERS} parameters and this model has "
            f"{count}: use admm, which reaches the joint-mple estimate"
        )


def joint_mple(
    learners: Mapping[str, Learner],
    fits: Mapping[str, LocalFit],
    one_step: Mapping[Parameter, Estimate],
    *,
    errors: bool = True,
) -> dict[Parameter, Estimate]:
    """Minimise the sum of the sensors' losses by Newton's method, from a one-step estimate."""
    start = _starting_values(fits, one_step)
    check_central_size("joint-mple", len(start))
    place_of = {parameter: place for place, parameter in enumerate(start)}
    terms = []
    for fit in fits.values():
        if fit.free and fit.objective:
            places = np.array([place_of[parameter] for parameter in fit.free])
            terms.append(_Term(fit, fit.objective, places))

    solution = minimise(partial(_total_loss, terms), np.array(list(start.values())))
    estimates = dict(one_step)
    converged = solution.converged
    for parameter, value in zip(start, solution.point.tolist(), strict=True):
        estimates[parameter] = joint_estimate(one_step[parameter], value, converged=converged)

    if errors and terms:
        std_errors = _standard_errors(terms, learners, solution)
        for parameter, std_error in zip(start, std_errors.tolist(), strict=True):
            if not np.isnan(estimates[parameter].value):
                estimates[parameter] = estimates[parameter]._replace(std_error=std_error)
    return estimates


def _starting_values(
    fits: Mapping[str, LocalFit], one_step: Mapping[Parameter, Estimate]
) -> dict[Parameter, float]:
    """For each parameter that some sensor fits: its one-step estimate, or else a local one."""
    start = {}
    for fit in fits.values():
        for parameter, local_value in zip(fit.free, fit.point, strict=True):
            value = one_step[parameter].value
            start[parameter] = local_value if np.isnan(value) else value
    return start


def _total_loss(terms: Sequence[_Term], point: Array) -> Evaluation:
    value = 0.0
    gradient = np.zeros(len(point))
    hessian = np.zeros((len(point), len(point)))
    for _, objective, places in terms:
        local = objective(point[places])
        value += local.value
        gradient[places] += local.gradient
        hessian[places[:, None], places] += local.hessian
    return Evaluation(value, gradient, hessian)


def _standard_errors(
    terms: Sequence[_Term], learners: Mapping[str, Learner], solution: Solution
) -> Array:
    """(P,) from the variance of Corollary 4.2, var[(sum H_i)^-1 sum grad l_i]."""
    windows = [learners[term.fit.sensor].window.rows() for term in terms]
    all_slots = np.unique(np.concatenate([slots for slots, _ in windows]))
    gradients = np.zeros((len(solution.point), len(all_slots)))
    observed_share = np.ones(len(solution.point))
    for (fit, objective, places), (slots, rows) in zip(terms, windows, strict=True):
        # Scaled so that their sum over the window varies as the weighted sum over all rows does.
        scale = fit.weight / np.sqrt(learners[fit.sensor].effective_samples * len(slots))
        cells = np.ix_(places, np.searchsorted(all_slots, slots))
        gradients[cells] += scale * objective.scores(solution.point[places], rows).T
        # A loss that fills in gaps counts more samples than were read.
        evidence = objective.loss.evidence()
        if evidence is not None:
            observed_share[places] = np.minimum(observed_share[places], evidence[objective.free])
    return sandwich(invert(solution.hessian), gradients) / np.sqrt(observed_share)


def sandwich(inverse_hessian: Array, gradients: Array) -> Array:
    """Standard errors (P,) from H^-1 J H^-1 (Section 2.2), and at least those from H^-1.

    `inverse_hessian` (P, P) is that of the summed loss. J is the variance of the sum of the
    `gradients` (P, n) over time, allowing for their correlation.
    """
    count = gradients.shape[1]
    pieces = 1 + len(inverse_hessian) // _PARAMETERS_AT_ONCE
    row_pieces = np.array_split(inverse_hessian, pieces)
    diagonal_pieces = np.array_split(inverse_hessian.diagonal(), pieces)
    variances = []
    for rows, model_variances in zip(row_pieces, diagonal_pieces, strict=True):
        influence = rows @ gradients
        long_run = long_run_variance(influence.T, model_variances / count)
        variances.append(count * long_run.variances)
    return np.sqrt(np.concatenate(variances))
