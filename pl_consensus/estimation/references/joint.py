"""The central joint pseudo-likelihood estimate, the paper's (2)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.estimation.consensus.admm import joint_estimate
from pl_consensus.estimation.consensus.local_fit import Learner, LocalFit
from pl_consensus.estimation.newton import minimise
from pl_consensus.estimation.results import Estimate
from pl_consensus.estimation.uncertainty import long_run_variance
from pl_consensus.limits import MAX_CENTRAL_PARAMETERS
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Parameter

_COLUMNS_AT_ONCE = 256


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
    parts = [(fit, fit.objective) for fit in fits.values() if fit.free and fit.objective]
    local = {p: v for fit, _ in parts for p, v in zip(fit.free, fit.point, strict=True)}
    check_central_size("joint-mple", len(local))
    index = {parameter: position for position, parameter in enumerate(local)}
    places = [np.array([index[parameter] for parameter in fit.free]) for fit, _ in parts]

    def total(point: Array) -> Evaluation:
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for (_, objective), place in zip(parts, places, strict=True):
            part = objective(point[place])
            value += part.value
            gradient[place] += part.gradient
            hessian[place[:, None], place] += part.hessian
        return Evaluation(value, gradient, hessian)

    start = np.array(
        [local[p] if np.isnan(one_step[p].value) else one_step[p].value for p in local]
    )
    point, hessian, converged = minimise(total, start)
    estimates = dict(one_step)
    for parameter, value in zip(local, point.tolist(), strict=True):
        estimates[parameter] = joint_estimate(one_step[parameter], value, converged=converged)
    if not errors or not parts:
        return estimates
    windows = [learners[fit.sensor].window.rows() for fit, _ in parts]
    slots = np.unique(np.concatenate([window[0] for window in windows]))
    gradients = np.zeros((len(point), len(slots)), order="C")
    shares = np.ones(len(point))
    for (fit, objective), place, (times, rows) in zip(parts, places, windows, strict=True):
        scale = fit.weight / np.sqrt(learners[fit.sensor].effective_samples * len(times))
        where = np.ix_(place, np.searchsorted(slots, times))
        gradients[where] += scale * objective.scores(point[place], rows).T
        if (evidence := objective.loss.evidence()) is not None:
            shares[place] = np.minimum(shares[place], evidence[objective.free])
    std_errors = sandwich(invert(hessian), gradients) / np.sqrt(shares)
    for parameter, std_error in zip(local, std_errors.tolist(), strict=True):
        if not np.isnan(estimates[parameter].value):
            estimates[parameter] = estimates[parameter]._replace(std_error=std_error)
    return estimates


def sandwich(inverse: Array, gradients: Array) -> Array:
    """Standard errors of `inverse` (P, P) times the sum of the `gradients` (P, n) over time."""
    count = gradients.shape[1]
    variances = [
        count * long_run_variance((rows @ gradients).T, floor / count).variances
        for rows, floor in zip(
            np.array_split(inverse, 1 + len(inverse) // _COLUMNS_AT_ONCE),
            np.array_split(inverse.diagonal(), 1 + len(inverse) // _COLUMNS_AT_ONCE),
            strict=True,
        )
    ]
    return np.sqrt(np.concatenate(variances))
