"""Release 0.1.0's surprise of a sensor, and its alarms by a fixed threshold on that.

The surprises are still columns of `predictions.csv` and fields of messages. The threshold decides
only if the user gives it, or for a model that has no learnt ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.slow_mean import exponential_means
from pl_consensus.watchdog.prediction.local_model import SavedModel
from pl_consensus.watchdog.verdicts import Alarms, Detection, Fault, Verdicts

#: The defaults of release 0.1.0: twice the usual lasting surprise, over so many readings.
THRESHOLD = 1.7
MEMORY = 20
# The mean of log(1 + z^2) for a standard normal z.
_USUAL_LOG_SURPRISE = 0.5335
# These two only keep the arithmetic finite.
_LARGEST_SURPRISE = 1e6
_LEAST_SPREAD = 1e-150


class Surprises(NamedTuple):
    """Arrays with a row for each time.

    Attributes:
        z: (reading - predicted) / spread, and NaN where either is missing.
        lasting: the level of `Lasting` after each row.
        counted: whether z went into that.
    """

    z: Array
    lasting: Array
    counted: Array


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

    def follow(self, readings: Array, means: Array, spreads: Array, trusted: Array) -> Surprises:
        """Take a sensor's next readings (n,), their forecast, and whether that is trusted."""
        z = (readings - means) / np.maximum(spreads, _LEAST_SPREAD)
        counted = np.isfinite(z) & trusted
        logs = np.log1p(np.minimum(np.abs(z[counted]), _LARGEST_SURPRISE) ** 2)
        moving_means = np.append(self._mean, exponential_means(logs, self._mean, 1 / self._memory))
        self._mean = float(moving_means[-1])
        return Surprises(z, np.sqrt(np.expm1(moving_means))[np.cumsum(counted)], counted)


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

    def heeded(self, detection: Detection) -> Detection:
        """What predictions go by: where this rule decides, they use every reading."""
        return detection.as_read() if self.decides else detection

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


class TableSurprises:
    """For `fit`: follows the verdicts (n, sensors) on one recording.

    `columns` are those of each sensor's members, with its own first.
    """

    def __init__(self, rule: SurpriseRule, columns: Iterable[list[int]]) -> None:
        self._rule = rule
        self._columns = list(columns)
        self._lasting = [Lasting(rule.memory) for _ in self._columns]

    def follow(self, verdicts: Verdicts) -> tuple[Verdicts, Surprises]:
        """The verdicts, with the rule's alarms if it decides, and the readings' surprises."""
        series = (each.T for each in (*verdicts.series, verdicts.trusted))
        each_sensor = list(map(Lasting.follow, self._lasting, *series))
        found = Surprises(*map(np.transpose, zip(*each_sensor, strict=True)))
        if not self._rule.decides:
            return verdicts, found
        levels = np.where(verdicts.is_command, 0, found.lasting).T
        blamed = [self._rule.blames(levels[own], levels[others]) for own, *others in self._columns]
        is_blamed = np.transpose(blamed) & found.counted
        alarms = self._rule.alarms(verdicts.alarms, found.lasting, is_blamed)
        return replace(verdicts, alarms=alarms), found


class SensorSurprises:
    """For a sensor node, which hears its neighbours' levels. Times are in seconds.

    Args:
        timeout: after so long without a reading that counts, its level is 0.
        patience: the blame must have been its own for so long, so that the neighbours have had
            their say.
    """

    def __init__(self, rule: SurpriseRule, timeout: float, patience: float) -> None:
        self.rule = rule
        self._timeout = timeout
        self._patience = patience
        self._lasting = Lasting(rule.memory)
        self._counted_at = -math.inf
        self._blamed_since = math.inf

    def level(self, now: float) -> float:
        """The lasting surprise, or 0 if no reading has counted lately."""
        return self._lasting.level if now - self._counted_at <= self._timeout else 0.0

    def follow(self, verdicts: Verdicts, now: float) -> Surprises:
        """Take the sensor's next verdicts (n,)."""
        found = self._lasting.follow(*verdicts.series, verdicts.trusted)
        if found.counted.any() and not verdicts.is_command:
            self._counted_at = now
        return found

    def overruled(
        self, verdicts: Verdicts, found: Surprises, neighbours: Iterable[float], now: float
    ) -> Verdicts:
        """The verdicts, with the rule's alarms if it decides. `neighbours` are their levels."""
        if not self.rule.decides:
            return verdicts
        if self.rule.blames(self.level(now), neighbours):
            self._blamed_since = min(self._blamed_since, now)
        else:
            self._blamed_since = math.inf
        is_blamed = found.counted & (now - self._blamed_since >= self._patience)
        return replace(verdicts, alarms=self.rule.alarms(verdicts.alarms, found.lasting, is_blamed))
