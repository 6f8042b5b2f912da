"""Every method of agreement, run in one process on all the sensors' local fits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping

from pl_consensus.estimation.consensus import admm
from pl_consensus.estimation.consensus.local_fit import Learner, LocalFit
from pl_consensus.estimation.consensus.neighbourhood import correct
from pl_consensus.estimation.consensus.one_step import combine
from pl_consensus.estimation.options import MATRIX, Options
from pl_consensus.estimation.references.joint import joint_mple
from pl_consensus.estimation.references.matrix import matrix_consensus
from pl_consensus.estimation.results import Estimate, Votes, abstention
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status

#: Told the number and the residual of each ADMM round.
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
    """Bring the sensors' local fits to one estimate of each parameter."""
    method = options.method
    votes: dict[str, Votes] = {name: fit.votes for name, fit in fits.items()}
    scores = {name: fit.scores for name, fit in fits.items() if fit.scores}
    if method == "neighbourhood":
        votes = {name: correct(fit, votes, scores) for name, fit in fits.items()}
    rule = admm.starting_rule(options.admm_variant) if method == "admm" else method
    nothing = abstention(Status.NO_DATA)
    estimates = {
        p: combine(
            rule, p, {s: votes.get(s, {}).get(p, nothing) for s in p.sensors}, scores, options.known
        )
        for p in parameters
    }
    if method == "joint-mple":
        return joint_mple(learners, fits, estimates, errors=errors)
    if method in MATRIX:
        return matrix_consensus(method, fits, estimates)
    if method != "admm":
        return estimates
    steps = itertools.islice(admm.rounds(fits, options.admm_variant), options.admm_rounds)
    for number, step in enumerate(steps, 1):
        if observer:
            observer(number, step.residual)
        converged = step.residual <= options.admm_tolerance
        if converged or number == options.admm_rounds:
            for parameter, value in step.consensus().items():
                estimates[parameter] = admm.joint_estimate(
                    estimates[parameter], value, converged=converged
                )
            break
    return estimates
