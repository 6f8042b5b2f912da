"""One-step consensus: the paper's (4) and (5), for a parameter with any number of owners."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.estimation.results import Estimate, Vote
from pl_consensus.estimation.scores import Scores, covariance
from pl_consensus.model.family import Array, Values
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status

_TIE = 1e-9
_SINGULAR = 1e-10
# Of the owners' reasons for having no estimate, the one that comes first here is reported.
_REASONS = (Status.SEPARATED, Status.COLLINEAR, Status.CONSTANT, Status.NO_DATA)


def shares(method: str, weights: Sequence[float], moments: Array | None = None) -> list[float]:
    """Each owner's share, summing to 1, given the inverse variances `weights`.

    `linear-opt` needs the covariance `moments` of the owners' estimates; without it, and for any
    method with no rule of its own, the shares are those of `linear-diagonal`.
    """
    if method == "linear-uniform":
        return [1 / len(weights)] * len(weights)
    if method == "max-diagonal":
        least = max(weights) * (1 - _TIE)
        winner = next(index for index, weight in enumerate(weights) if weight >= least)
        return [float(index == winner) for index in range(len(weights))]
    total = sum(weights)
    diagonal = [weight / total for weight in weights]
    if method == "linear-opt" and moments is not None and len(weights) > 1:
        return _least_variance(np.array(diagonal), moments).tolist()
    return diagonal


def _least_variance(start: Array, moments: Array) -> Array:
    """Proposition 4.6, as a move from `start`, so that a singular matrix leaves it where it is."""
    moves = np.eye(len(start))[1:] - np.eye(len(start))[0]
    spread, directions = np.linalg.eigh(moves @ moments @ moves.T)
    real = spread > _SINGULAR * moments.trace()
    moves = directions.T[real] @ moves
    return start - (moves @ moments @ start / spread[real]) @ moves


def combine(
    method: str,
    parameter: Parameter,
    votes: Mapping[str, Vote],
    scores: Mapping[str, Scores] | None = None,
    known: Values | None = None,
) -> Estimate:
    """Combine the owners' votes. Every owner gets the same answer, ties included.

    The standard error takes the owners' errors as perfectly correlated, an upper bound that needs
    no exchange and is close because they share their data. With `scores` it uses the correlation.
    """
    samples = max((vote.samples for vote in votes.values()), default=0)
    if known and parameter.key in known:
        return Estimate(parameter, known[parameter.key], 0.0, samples, Status.KNOWN)
    owners = sorted(owner for owner, vote in votes.items() if vote.usable)
    if not owners:
        given = {vote.status for vote in votes.values()} or {Status.NO_DATA}
        reason = next((status for status in _REASONS if status in given), Status.FEW_SAMPLES)
        return Estimate(parameter, math.nan, math.nan, samples, reason)
    cast = [votes[owner] for owner in owners]
    moments = None
    if (
        method == "linear-opt"
        and scores
        and len(cast) > 1
        and all(vote.status in (Status.OK, Status.FEW_SAMPLES) for vote in cast)
        and all(owner in scores and parameter in scores[owner].parameters for owner in owners)
    ):
        moments = covariance([scores[owner].select([parameter]) for owner in owners])
    share = shares(method, [vote.weight for vote in cast], moments)
    pairs = list(zip(share, cast, strict=True))
    std_error = sum(abs(part) * vote.std_error for part, vote in pairs)
    if moments is not None and moments.diagonal().min() > 0:
        # The scores give the variance for independent samples. Each owner's own standard error
        # says by how much time inflates that.
        inflation = np.array([vote.std_error for vote in cast]) / np.sqrt(moments.diagonal())
        blend = np.array(share)
        spread = math.sqrt(max(float(blend @ moments @ blend), 0.0))
        std_error = spread * float(np.average(inflation, weights=np.abs(blend)))
    flagged = [(abs(part), vote.status) for part, vote in pairs if vote.status is not Status.OK]
    status = max(flagged)[1] if sum(part for part, _ in flagged) >= 0.5 else Status.OK
    value = sum(part * vote.value for part, vote in pairs)
    return Estimate(parameter, value, std_error, samples, status)
