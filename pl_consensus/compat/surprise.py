"""How surprising a sensor has been of late, and the alarms of a fixed threshold on that.

Release 0.1.0 had no other alarms. `SurpriseRule` is all that the rest of the package knows of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.family import Array, Forecast
from pl_consensus.model.slow_mean import exponential_means
from pl_consensus.watchdog.faults import Alarms, Fault
from pl_consensus.watchdog.prediction.local_model import SavedModel

#: The defaults of release 0.1.0: twice the usual lasting surprise, over so many readings.
THRESHOLD = 1.7
MEMORY = 20
# The mean of log(1 + z^2) for a standard normal z.
_USUAL_LOG_SURPRISE = 0.5335
# These two only keep the arithmetic finite.
_LARGEST_SURPRISE = 1e6
_LEAST_SPREAD = 1e-150


def surprises(readings: Array, forecast: Forecast) -> Array:
    """z = (reading - predicted) / spread."""
    return (readings - forecast.mean) / np.maximum(forecast.spread, _LEAST_SPREAD)


class Lasting:
    """A robust root mean square of the surprises: sqrt(exp(moving mean of log(1 + z^2)) - 1).

    One glitch counts for little, and yet, unlike with a cap, a larger fault always scores higher,
    which is what tells a sensor from its neighbours.
    """

    def __init__(self, memory: float = MEMORY) -> None:
        self._memory = memory
        self._mean = _USUAL_LOG_SURPRISE

    @property
    def level(self) -> float:
        """The present value."""
        return math.sqrt(math.expm1(self._mean))

    def update(self, surprise: Array) -> Array:
        """Take finite surprises in order of time, and return the level after each."""
        if not len(surprise):
            return np.empty(0)
        logs = np.log1p(np.minimum(np.abs(surprise), _LARGEST_SURPRISE) ** 2)
        means = exponential_means(logs, self._mean, 1 / self._memory)
        self._mean = float(means[-1])
        return np.sqrt(np.expm1(means))


class SurpriseRule(NamedTuple):
    """The settings `surprise_threshold`, if the user gave it, and `surprise_memory`."""

    threshold: float | None = None
    memory: float = MEMORY

    @property
    def decides(self) -> bool:
        """Whether it takes the place of the learnt thresholds. No reading is then set aside."""
        return self.threshold is not None

    def for_model(self, saved: SavedModel) -> SurpriseRule:
        """The rule while a saved model is in force. One without learnt thresholds needs it."""
        lacks_thresholds = bool(saved.estimates) and not saved.baselines
        if lacks_thresholds and not self.decides:
            return self._replace(threshold=THRESHOLD)
        return self

    def blames(self, own: Any, neighbours: Iterable[Any]) -> Any:
        """Whether a sensor is to blame, for lasting surprises that are numbers or arrays.

        A fault also upsets the neighbours' predictions, but only by their partial correlation with
        the faulty sensor, which is under 1. So the faulty one has the highest level around.
        """
        blamed = own > self.threshold
        for level in neighbours:
            blamed = blamed & (own >= level)
        return blamed

    def alarms(self, learnt: Alarms, lasting: Array, blamed: Array) -> Alarms:
        """Alarms where `blamed`. Only their kinds and sizes come from the `learnt` thresholds."""
        assert self.threshold is not None
        kind = np.where(learnt.suspect, learnt.fault, Fault.OFFSET)
        otherwise = np.where(learnt.fault == Fault.SILENT, Fault.SILENT, Fault.NONE)
        fault = np.where(blamed, kind, otherwise)
        level = lasting / max(self.threshold, 1e-9)
        return Alarms(level, fault, learnt.size, could_be=np.full(fault.shape, -1))
