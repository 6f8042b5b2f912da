"""The kinds of fault, and what the watchdog makes of some rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.family import Array, Forecast


class Fault(IntEnum):
    """`docs/alarms.md` describes each."""

    NONE = 0
    SPIKE = 1
    OFFSET = 2
    NOISE = 3
    STUCK = 4
    SILENT = 5
    UNUSUAL = 6


#: Each fault's name in files and messages, by its number.
FAULT_NAMES = tuple(fault.name.lower() if fault else "" for fault in Fault)
#: Those that make a reading suspect.
SUSPECT_NAMES = FAULT_NAMES[Fault.SPIKE : Fault.SILENT]
# NumPy takes twenty times as long to compare with a member of an enum.
_SILENT = int(Fault.SILENT)


class Alarms(NamedTuple):
    """Arrays of one shape, with a row for each time."""

    #: 1 is the threshold. NaN where there is none yet.
    level: Array
    #: A `Fault`.
    fault: Array
    #: The reading less what the neighbours imply.
    size: Array
    #: The column of the sensor that could be the faulty one instead, or -1.
    could_be: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Alarms:
        """Nothing has been judged."""
        level, size = (np.full(shape, np.nan, order="F") for _ in range(2))
        return cls(level, np.zeros(shape, np.int8, "F"), size, np.full(shape, -1, np.int16, "F"))

    def at(self, index: Any) -> Alarms:
        """The same part of each array."""
        return Alarms(*(array[index] for array in self))

    @classmethod
    def joined(cls, parts: Sequence[Alarms]) -> Alarms:
        """The rows of one after those of the other."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @property
    def suspect(self) -> Array:
        """Mask of the readings that are not to be used."""
        return is_suspect(self.fault)

    def yield_to(self, sure: Array) -> None:
        """Take back each of a sensor's alarms (n,) that could be another's who is sure of it.

        `sure` (n, sensors) marks the sensors that blame themselves, and nobody else.
        """
        doubtful = np.flatnonzero(self.could_be >= 0)
        excused = doubtful[sure[doubtful, self.could_be[doubtful]]]
        self.fault[excused] = Fault.NONE
        self.could_be[excused] = -1
        self.level[excused] = np.minimum(self.level[excused], 1)


class Detection(NamedTuple):
    """Some rows, once their faults are known and before anything is predicted.

    Attributes:
        readings, alarms: (n, sensors).
        faults: (n, members), the `Fault` that each neighbourhood finds in each of its members.
    """

    readings: Array
    alarms: Alarms
    faults: Array

    def at(self, rows: slice) -> Detection:
        """Some of the rows."""
        return Detection(self.readings[rows], self.alarms.at(rows), self.faults[rows])

    def as_read(self) -> Detection:
        """The same, for predictions that are to use the suspect readings too."""
        return self._replace(faults=np.zeros_like(self.faults))

    @classmethod
    def joined(cls, parts: Sequence[Detection]) -> Detection:
        """The rows of one after those of the other."""
        if len(parts) == 1:
            return parts[0]
        readings, alarms, faults = zip(*parts, strict=True)
        return cls(np.concatenate(readings), Alarms.joined(alarms), np.concatenate(faults))


@dataclass(frozen=True)
class Verdicts:
    """What a `Watchdog` makes of some rows. Each array is (n, sensors), or (n,) for one sensor.

    Attributes:
        readings, predicted: within the sensors' valid ranges, and NaN where there is none.
        coded, forecast: the same as the model has them, before they were brought into range.
        trusted: whether that model has learnt enough for its surprises to count.
        is_command: for each sensor, whether it is an input, which is never replaced.
    """

    readings: Array
    predicted: Array
    alarms: Alarms
    coded: Array
    forecast: Forecast
    trusted: Array
    is_command: Array

    @property
    def spread(self) -> Array:
        """The standard deviation of a reading about its prediction."""
        return self.forecast.spread

    @property
    def series(self) -> tuple[Array, Array, Array]:
        """The coded readings, their predictions and the spreads, as an event's excerpt has them."""
        return self.coded, self.forecast.mean, self.spread

    @property
    def alarm(self) -> Array:
        """1 is the threshold. NaN for a sensor that is not judged."""
        return self.alarms.level

    @property
    def fault(self) -> Array:
        """The name of each reading's fault, or an empty text."""
        return np.array(FAULT_NAMES, object)[self.alarms.fault]

    @property
    def suspect(self) -> Array:
        """Mask of the readings that are not to be used."""
        return self.alarms.suspect

    @property
    def clean(self) -> Array:
        """The readings, with the prediction in the place of each that is suspect or missing."""
        is_replaced = (np.isnan(self.readings) | self.suspect) & ~self.is_command
        return np.where(is_replaced, self.predicted, self.readings)


def is_suspect(faults: Array) -> Array:
    """Mask of the `Fault`s that make a reading suspect."""
    return (faults > 0) & (faults < _SILENT)


def suspect_counts(readings: Array, faults: Array) -> Counter[str]:
    """How many of a sensor's readings (n,) have faults (n,) that make them suspect, by counter."""
    faults = faults[is_suspect(faults) & ~np.isnan(readings)]
    spikes = int((faults == Fault.SPIKE).sum())
    return +Counter(outlier=spikes, suspect=len(faults) - spikes)
