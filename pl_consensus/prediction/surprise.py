"""How surprising a sensor has been of late, and the alarms of a fixed threshold on that."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pl_consensus.alarms.faults import Alarms, Fault
from pl_consensus.alarms.running import smoothed
from pl_consensus.model.family import Array, Forecast

THRESHOLD = 1.7
MEMORY = 20
# The mean of log(1 + z^2) for a standard normal z.
_CALM = 0.5335
_MOST = 1e6


def surprises(readings: Array, forecast: Forecast) -> Array:
    """(reading - predicted) / spread."""
    return (readings - forecast.mean) / np.maximum(forecast.spread, 1e-150)


class Lasting:
    """A robust root mean square of the surprises z, over about `memory` readings.

    It averages log(1 + z^2). One glitch then counts for little, and yet, unlike with a cap, a
    larger fault always scores higher, which is what tells a sensor from its neighbours.
    """

    def __init__(self, memory: float = MEMORY) -> None:
        self._memory, self._mean = memory, _CALM

    @property
    def level(self) -> float:
        """The present value."""
        return math.sqrt(math.expm1(self._mean))

    def update(self, surprise: Array) -> Array:
        """Take finite surprises in order of time, and return the level after each."""
        means = np.log1p(np.square(np.minimum(np.abs(surprise), _MOST)))
        if len(means):
            means = smoothed(means[:, None], np.array([self._mean]), self._memory)[:, 0]
            self._mean = float(means[-1])
        return np.sqrt(np.expm1(means))


def fixed_alarms(learnt: Alarms, lasting: Array, blamed: Array, threshold: float) -> Alarms:
    """Alarms where `blamed`. Only their kinds and sizes come from the `learnt` thresholds."""
    kinds = np.where(learnt.suspect, learnt.fault, Fault.OFFSET)
    fault = np.where(blamed, kinds, learnt.fault * ~learnt.suspect)
    return Alarms(lasting / max(threshold, 1e-9), fault, learnt.size, np.full(fault.shape, -1))


def suspect(own: Any, neighbours: Iterable[Any], threshold: float) -> Any:
    """Whether a sensor is to blame, for levels that are numbers or arrays.

    A fault also upsets the neighbours' predictions, but only by their partial correlation with the
    faulty sensor, which is under 1. So the faulty one has the highest level around.
    """
    blamed = own > threshold
    for level in neighbours:
        blamed = blamed & (own >= level)
    return blamed
