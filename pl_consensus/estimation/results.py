"""What a sensor says of one parameter, and what the owners agree on."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pl_consensus.model.family import Values
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status


class Vote(NamedTuple):
    """One owner's estimate of a parameter. `weight` is n / V, the inverse of its variance."""

    value: float
    weight: float
    std_error: float
    samples: int
    status: Status

    @property
    def usable(self) -> bool:
        """Whether it can enter a combination."""
        return self.weight > 0 and math.isfinite(self.value)


class Estimate(NamedTuple):
    """One row of `estimates.csv`. `value` is NaN where `status` says why there is none."""

    parameter: Parameter
    value: float
    std_error: float
    samples: int
    status: Status


Votes = dict[Parameter, Vote]


def abstention(status: Status, samples: int = 0) -> Vote:
    """The vote of an owner that cannot estimate the parameter."""
    return Vote(math.nan, 0.0, math.nan, samples, status)


def squared_error(estimates: Iterable[Estimate], truth: Values) -> float:
    """The paper's error, the sum of squares, with a missing estimate counted as zero."""
    return sum(
        (truth.get(e.parameter.key, 0.0) - (0.0 if math.isnan(e.value) else e.value)) ** 2
        for e in estimates
    )


def stale(estimate: Estimate) -> Estimate:
    """Mark an estimate that rests on a sensor that has gone silent."""
    if math.isnan(estimate.value) or estimate.status is Status.KNOWN:
        return estimate
    return estimate._replace(status=Status.STALE)
