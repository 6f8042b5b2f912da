"""Every method of agreement, run in one process on all the sensors' local fits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping

from pl_consensus.consensus.estimators import lockstep
from pl_consensus.consensus.estimators.admm import starting_rule
from pl_consensus.consensus.estimators.local_fit import Learner, LocalFit
from pl_consensus.consensus.estimators.neighbourhood import correct
from pl_consensus.consensus.estimators.one_step import ballot_on, combine
from pl_consensus.consensus.options import MATRIX, Options
from pl_consensus.consensus.references.joint import joint_mple
from pl_consensus.consensus.references.matrix import matrix_consensus
from pl_consensus.model.estimates import Estimate, Votes, joint_estimate
from pl_consensus.model.network import Parameter

#: Called with the number and the residual of each ADMM round.
RoundObserver = Callable[[int, float], None]


def agree(
    parameters: Collection[Parameter],
    learners: Mapping[str, Learner],
    fits: Mapping[str, LocalFit],
    options: Options,
    *,
    errors: bool = True,
    observer: RoundObserver | None = None,
) -> dict[Parameter, Estimate]:
    """Bring the sensors' local fits to one estimate of each parameter.

    Every method begins with a one-step estimate. The joint methods then replace its values, and
    keep what it says of the parameters that cannot be estimated.
    """
    one_step = _one_step(parameters, fits, options)
    if options.method == "admm":
        return _admm(fits, one_step, options, observer)
    if options.method == "joint-mple":
        return joint_mple(learners, fits, one_step, errors=errors)
    if options.method in MATRIX:
        return matrix_consensus(options.method, fits, one_step)
    return one_step


def _one_step(
    parameters: Collection[Parameter], fits: Mapping[str, LocalFit], options: Options
) -> dict[Parameter, Estimate]:
    """The paper's (4) or (5) on each parameter."""
    votes: dict[str, Votes] = {name: fit.votes for name, fit in fits.items()}
    scores = {name: fit.scores for name, fit in fits.items() if fit.scores}
    rule = options.method
    if options.method == "admm":
        rule = starting_rule(options.admm_variant)
    elif options.method == "neighbourhood":
        votes = {name: correct(fit, votes, scores) for name, fit in fits.items()}

    estimates = {}
    for parameter in parameters:
        ballot = ballot_on(parameter, votes)
        estimates[parameter] = combine(rule, parameter, ballot, scores, options.known)
    return estimates


def _admm(
    fits: Mapping[str, LocalFit],
    one_step: Mapping[Parameter, Estimate],
    options: Options,
    observer: RoundObserver | None,
) -> dict[Parameter, Estimate]:
    """Run ADMM until its residual is under the tolerance, or `admm_rounds` are used up."""
    estimates = dict(one_step)
    rounds = itertools.islice(lockstep.rounds(fits, options.admm_variant), options.admm_rounds)
    for number, latest in enumerate(rounds, start=1):
        if observer:
            observer(number, latest.residual)
        converged = latest.residual <= options.admm_tolerance
        if converged or number == options.admm_rounds:
            for parameter, value in latest.consensus().items():
                estimate = joint_estimate(one_step[parameter], value, converged=converged)
                estimates[parameter] = estimate
            break
    return estimates
