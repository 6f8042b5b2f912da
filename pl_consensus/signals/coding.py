"""From rows as measured to rows as a family models them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array, Family, coded, takes_any_number
from pl_consensus.model.linear import transposed
from pl_consensus.signals.angles import RowTurns
from pl_consensus.signals.ranges import ValidRange
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.sampling import Signal


class Coding:
    """For rows (n, sensors), in the order of `sensors`.

    `unwrapped` names the angles whose readings were held to their range before they were unwrapped.

    Attributes:
        ranges: the valid range of each sensor that has been given one.
    """

    def __init__(
        self, family: type[Family], sensors: Mapping[str, SensorConfig], unwrapped: Collection[str]
    ) -> None:
        self._family = family
        self._takes_any_number = takes_any_number(family)
        self._sensors = sensors
        self.ranges = {
            name: own.valid_range
            for name, own in sensors.items()
            if own.minimum > -MAX_MAGNITUDE or own.maximum < MAX_MAGNITUDE
        }
        checked = {name: own for name, own in self.ranges.items() if name not in unwrapped}
        #: Whether `in_range` can drop a reading.
        self.is_limited = bool(checked)
        self._low, self._high, _ = np.transpose([checked.get(n, ValidRange()) for n in sensors])

    def in_range(self, rows: Array) -> Array:
        """The rows, with NaN for the readings outside their sensor's range."""
        if not self.is_limited:
            return rows
        return np.where((rows >= self._low) & (rows <= self._high), rows, np.nan)

    def coded(self, rows: Array) -> Array:
        """The readings that are `in_range`, as the family models them."""
        rows = self.in_range(rows)
        if self._takes_any_number:
            return rows
        thresholds = [float(own.threshold or math.nan) for own in self._sensors.values()]
        columns = zip(transposed(rows, float), thresholds, strict=True)
        return np.array([coded(self._family, *column) for column in columns]).T

    def nearest_valid(self, rows: Array) -> Array:
        """A copy of the rows, with each value brought into its sensor's range."""
        rows = rows.copy()
        for column, name in enumerate(self._sensors):
            if name in self.ranges:
                rows[:, column] = self.ranges[name].nearest(rows[:, column])
        return rows


class RowPreparer:
    """Takes the rows of consecutive slots to those that a saved model knows.

    Args:
        learnt: gives a sensor's mean in the model, by which an angle gets its turn.
        read: from what a user gives to a new array (n, sensors).
    """

    def __init__(
        self,
        family: type[Family],
        sensors: Mapping[str, SensorConfig],
        learnt: Callable[[str], float],
        read: Callable[[Any], Array],
    ) -> None:
        turns = {name: own.turn for name, own in sensors.items() if own.turn}
        self._read = read
        self._coding = Coding(family, sensors, turns)
        self._turns = RowTurns(list(sensors), {} if family.binary else turns, learnt)
        self._angles = {
            column: Signal(own.turn, valid=own.valid_range)
            for column, own in enumerate(sensors.values())
            if own.turn
        }

    def restart(self) -> None:
        """The next rows follow no others."""
        self._turns.restart()
        for angle in self._angles.values():
            angle.restart()

    def of_measured(self, data: Any) -> Array:
        """For a user's rows, in which angles wrap round."""
        rows = self._read(data)
        for column, angle in self._angles.items():
            values = rows[:, column].tolist()
            rows[:, column] = [math.nan if angle.refuses(x) else angle(0, x) for x in values]
        return self.of_unwrapped(rows)

    def of_unwrapped(self, rows: Array) -> Array:
        """For rows (n, sensors) that slotters have made. They may be changed in place."""
        return self._coding.coded(self._turns.shifted(rows))
