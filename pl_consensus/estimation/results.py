"""What a sensor says of one parameter, and what the owners agree on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pl_consensus.model.family import Values
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status

_SAMPLES_OF_A_MODEL_FILE = 1000
_FEW_SAMPLES, _FEW_OF_ALL = 100, 0.25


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


def doubted(estimate: Estimate, readings: Mapping[str, int]) -> Estimate:
    """Mark a sensor's own parameter if it rests on a few rows, and on few of its `readings`."""
    sensor, *others = estimate.parameter.sensors
    few = estimate.samples < min(_FEW_SAMPLES, _FEW_OF_ALL * readings.get(sensor, 0))
    doubtful = few and not others and estimate.status is Status.OK
    return estimate._replace(status=Status.FEW_SAMPLES) if doubtful else estimate


def stale(estimate: Estimate) -> Estimate:
    """Mark an estimate that rests on a sensor that has gone silent."""
    if math.isnan(estimate.value) or estimate.status in (Status.KNOWN, Status.SAVED):
        return estimate
    return estimate._replace(status=Status.STALE)


def or_saved(estimate: Estimate, saved: Mapping[Parameter, Estimate], half_life: float) -> Estimate:
    """A saved estimate stands until a new one rests on as many samples.

    The two are never pooled, since they may come from the same readings.
    """
    old = saved.get(estimate.parameter.key) if saved else None
    if old is None or estimate.status is Status.KNOWN:
        return estimate
    enough = min(old.samples or _SAMPLES_OF_A_MODEL_FILE, half_life or math.inf)
    if estimate.samples >= enough and not math.isnan(estimate.value):
        return estimate
    return old._replace(parameter=estimate.parameter, status=Status.SAVED)
