"""What a sensor says of one parameter, and what the owners agree on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pl_consensus.model.family import Values
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import UNBOUNDED, Status

# The rows that a saved estimate counts for if its file does not say. A round figure: with more,
# new readings take longer to replace it.
_SAMPLES_OF_A_MODEL_FILE = 1000
# An estimate rests on few rows if they are fewer than this, a round figure...
_FEW_SAMPLES = 100
# ...and also under this share of its sensor's readings, so that a short table is not marked. A
# round figure too.
_FEW_OF_ALL = 0.25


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


#: Stands for a vote that was never cast, or has not arrived.
NO_VOTE = abstention(Status.NO_DATA)


def joint_estimate(one_step: Estimate, value: float, *, converged: bool) -> Estimate:
    """Put a joint value in place of a one-step estimate, whose error bar and status it keeps."""
    if math.isnan(one_step.value) or one_step.status is Status.KNOWN:
        return one_step
    status = one_step.status
    if not converged and status not in UNBOUNDED:
        status = Status.NOT_CONVERGED
    return Estimate(one_step.parameter, value, one_step.std_error, one_step.samples, status)


def squared_error(estimates: Iterable[Estimate], truth: Values) -> float:
    """The error of the paper's Section 5, |theta - theta*|^2. What is missing counts as zero."""
    total = 0.0
    for estimate in estimates:
        value = 0.0 if math.isnan(estimate.value) else estimate.value
        true_value = truth.get(estimate.parameter.key, 0.0)
        total += (true_value - value) ** 2
    return total


def doubted(estimate: Estimate, readings: Mapping[str, int]) -> Estimate:
    """Mark a sensor's own parameter if it rests on a few rows, and on few of its `readings`."""
    sensor, *other_owners = estimate.parameter.sensors
    if other_owners or estimate.status is not Status.OK:
        return estimate
    enough = min(_FEW_SAMPLES, _FEW_OF_ALL * readings.get(sensor, 0))
    if estimate.samples < enough:
        return estimate._replace(status=Status.FEW_SAMPLES)
    return estimate


def stale(estimate: Estimate) -> Estimate:
    """Mark an estimate that rests on a sensor that has gone silent."""
    if math.isnan(estimate.value) or estimate.status in (Status.KNOWN, Status.SAVED):
        return estimate
    return estimate._replace(status=Status.STALE)


def or_saved(estimate: Estimate, saved: Mapping[Parameter, Estimate], half_life: float) -> Estimate:
    """A saved estimate stands until a new one rests on as many samples, or on a half-life of them.

    The two are never pooled, since they may come from the same readings.
    """
    if not saved or estimate.status is Status.KNOWN:
        return estimate
    old = saved.get(estimate.parameter.key)
    if old is None:
        return estimate
    enough: float = old.samples or _SAMPLES_OF_A_MODEL_FILE
    if half_life:
        enough = min(enough, half_life)
    if estimate.samples >= enough and not math.isnan(estimate.value):
        return estimate
    return old._replace(parameter=estimate.parameter, status=Status.SAVED)
