"""One-step consensus (Section 3.1), for a parameter with any number of owners.

    linear (4):  theta = sum_i w_i theta_i / sum_i w_i
    max (5):     theta = the theta_i with the largest w_i

Both are sum_i share_i theta_i, with shares that add up to 1. The methods differ in those alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pl_consensus.consensus.scores import Scores, covariance
from pl_consensus.model.estimates import NO_VOTE, Estimate, Vote, Votes
from pl_consensus.model.family import Array, Values
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status

# Weights within this ratio of the largest are tied, so that rounding does not choose the winner.
# A round figure, far above the rounding error of a double.
_TIE = 1e-9
# A difference of estimates with less than this share of their total variance is rounding error.
# A round figure.
_SINGULAR = 1e-10
# An estimate takes on a warning status if the votes with a warning have this share of it: half.
_FLAGGED_SHARE = 0.5
# Of the owners' reasons for having no estimate, the one that comes first here is reported.
_REASONS = (Status.SEPARATED, Status.COLLINEAR, Status.CONSTANT, Status.NO_DATA)


def shares(method: str, weights: Sequence[float], moments: Array | None = None) -> list[float]:
    """Each of k owners' share, given the inverse variances `weights` (k,) of their estimates.

        linear-uniform    1 / k
        linear-diagonal   in proportion to the weights (Proposition 4.7)
        linear-opt        in proportion to V^-1 1 (Proposition 4.6)
        max-diagonal      1 for the first owner with the largest weight (Proposition 4.4)

    V is `moments` (k, k), the covariance of the estimates. Without it `linear-opt` gives the
    shares of `linear-diagonal`, and so does any method with no rule of its own.
    """
    count = len(weights)
    if method == "linear-uniform":
        return [1 / count] * count
    if method == "max-diagonal":
        tied_from = max(weights) * (1 - _TIE)
        winner = next(index for index, weight in enumerate(weights) if weight >= tied_from)
        return [1.0 if index == winner else 0.0 for index in range(count)]
    total = sum(weights)
    diagonal = [weight / total for weight in weights]
    if method == "linear-opt" and moments is not None and count > 1:
        return _least_variance(np.array(diagonal), moments).tolist()
    return diagonal


def _least_variance(start: Array, moments: Array) -> Array:
    """The shares w (k,) that add up to 1 and minimise w' V w: Proposition 4.6.

    V is `moments` (k, k), and is singular if two owners have the same estimator. So in place of
    inverting it, move from the shares `start` along each uncorrelated contrast c (a vector that
    adds up to 0) by the best amount, -c' V start / c' V c. A contrast with no variance is skipped.
    """
    identity = np.eye(len(start))
    differences = identity[1:] - identity[0]
    variances, eigenvectors = np.linalg.eigh(differences @ moments @ differences.T)
    has_variance = variances > _SINGULAR * moments.trace()
    contrasts = eigenvectors.T[has_variance] @ differences
    slopes = contrasts @ moments @ start / variances[has_variance]
    return start - slopes @ contrasts


def ballot_on(parameter: Parameter, votes: Mapping[str, Votes]) -> dict[str, Vote]:
    """Each owner's vote, out of all the sensors'. One that learns without a co-owner has none."""
    return {owner: votes.get(owner, {}).get(parameter, NO_VOTE) for owner in parameter.sensors}


def combine(
    method: str,
    parameter: Parameter,
    votes: Mapping[str, Vote],
    scores: Mapping[str, Scores] | None = None,
    known: Values | None = None,
) -> Estimate:
    """(4) or (5) on the owners' votes. Every owner gets the same answer, ties included."""
    samples = max((vote.samples for vote in votes.values()), default=0)
    if known and parameter.key in known:
        return Estimate(parameter, known[parameter.key], 0.0, samples, Status.KNOWN)

    owners = sorted(owner for owner, vote in votes.items() if vote.usable)
    if not owners:
        reason = _reason_for_none(votes.values())
        return Estimate(parameter, math.nan, math.nan, samples, reason)
    usable = [votes[owner] for owner in owners]

    moments = None
    if method == "linear-opt" and scores and len(owners) > 1:
        moments = _covariance_of(parameter, owners, votes, scores)
    owner_shares = shares(method, [vote.weight for vote in usable], moments)

    value = sum(share * vote.value for share, vote in zip(owner_shares, usable, strict=True))
    std_error = _standard_error(owner_shares, usable, moments)
    return Estimate(parameter, value, std_error, samples, _status(owner_shares, usable))


def _reason_for_none(abstentions: Iterable[Vote]) -> Status:
    """Why a parameter has no estimate."""
    statuses = {vote.status for vote in abstentions}
    if not statuses:
        return Status.NO_DATA
    for reason in _REASONS:
        if reason in statuses:
            return reason
    return Status.FEW_SAMPLES


def _covariance_of(
    parameter: Parameter,
    owners: Sequence[str],
    votes: Mapping[str, Vote],
    scores: Mapping[str, Scores],
) -> Array | None:
    """V (k, k) of Proposition 4.6, or None unless each owner has a regular fit and its scores."""
    for owner in owners:
        if votes[owner].status not in (Status.OK, Status.FEW_SAMPLES):
            return None
        if owner not in scores or parameter not in scores[owner].parameters:
            return None
    return covariance([scores[owner].select([parameter]) for owner in owners])


def _standard_error(
    owner_shares: Sequence[float], votes: Sequence[Vote], moments: Array | None
) -> float:
    """The standard error of sum_i share_i theta_i.

    Without the covariance `moments` (k, k), the owners' errors count as perfectly correlated. That
    is an upper bound that needs no exchange, and a close one because the owners share their data.
    """
    if moments is None or not moments.diagonal().min() > 0:
        pairs = zip(owner_shares, votes, strict=True)
        return sum(abs(share) * vote.std_error for share, vote in pairs)
    weights = np.array(owner_shares)
    if_independent = math.sqrt(max(float(weights @ moments @ weights), 0.0))
    # The scores give the variance for independent samples. Each owner's own standard error says by
    # how much correlation in time inflates that.
    inflation = np.array([vote.std_error for vote in votes]) / np.sqrt(moments.diagonal())
    return if_independent * float(np.average(inflation, weights=np.abs(weights)))


def _status(owner_shares: Sequence[float], votes: Sequence[Vote]) -> Status:
    """OK, unless votes with a warning make up half of the estimate. Then the heaviest one's."""
    flagged = []
    flagged_share = 0.0
    for share, vote in zip(owner_shares, votes, strict=True):
        if vote.status is not Status.OK:
            flagged.append((abs(share), vote.status))
            flagged_share += abs(share)
    if flagged_share >= _FLAGGED_SHARE:
        _, status = max(flagged)
        return status
    return Status.OK
