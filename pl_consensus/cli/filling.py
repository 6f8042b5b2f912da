"""The rows of `filled.csv`: the readings as measured, and for each gap a value of their kind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.formats.progress import progress_bar
from pl_consensus.model.family import Array
from pl_consensus.signals.angles import start_of_turn
from pl_consensus.signals.switches import SwitchReadings
from pl_consensus.watchdog.regression.running import latest

#: From one recording's blocks of coded rows to the same rows without gaps, in any blocks.
Fill = Callable[[Iterable[Array]], Iterable[Array]]


def filled(fleet: Fleet, fill: Fill) -> Iterator[Array]:
    """Blocks (n, sensors), with each gap filled from its own recording."""
    if not (fleet.turns and fleet.recording and fleet.recording.unwrapped):
        yield from _filled(fleet, fleet, fill)
        return
    # Unwrapping cannot be undone, as it makes one number of 0 and 360. So the data are read again,
    # with a turn that no reading completes. The mean of a slot's angles does need the true turn.
    sensors = dict(fleet.config.sensors)
    for name in fleet.turns:
        sensors[name] = replace(sensors[name], wrap=math.inf)
    with open_fleet(replace(fleet.config, sensors=sensors, start_from="")) as wrapped:
        yield from _filled(fleet, wrapped, fill)


def _filled(fleet: Fleet, wrapped: Fleet, fill: Fill) -> Iterator[Array]:
    """`wrapped` is the same fleet, with its angles as they were measured."""
    as_readings = _Decoder(fleet, wrapped)
    own = [fleet.config.sensor(name) for name in fleet.network.sensors]
    commands = [column for column, sensor in enumerate(own) if sensor.command]
    averaged = [
        column for column, sensor in enumerate(own) if sensor.turn and sensor.sampling == "mean"
    ]
    done = 0
    with progress_bar("filling gaps", unit=" rows") as advance:
        for recording in fleet.recordings:
            measured = _RowQueue(map(fleet.coding.in_range, wrapped.rows(recording)))
            unwrapped = _RowQueue(fleet.rows(recording))
            last_commands = np.full(len(commands), np.nan)
            for guesses in fill(fleet.coded_rows(recording)):
                if not len(guesses):
                    continue
                rows = measured.take(len(guesses))
                if averaged:
                    means = as_readings.on_own_turn(unwrapped.take(len(guesses)))
                    rows[:, averaged] = means[:, averaged]
                commanded = rows[:, commands].T
                held = latest(commanded, ~np.isnan(commanded), last_commands).T
                last_commands = held[-1]
                rows = np.where(np.isnan(rows), as_readings(guesses), rows)
                rows[:, commands] = held
                yield rows
                done += len(rows)
                advance(done, fleet.length)


class _RowQueue:
    """Gives the rows of some blocks in blocks of other sizes."""

    def __init__(self, blocks: Iterator[Array]) -> None:
        self._blocks = blocks
        self._waiting: list[Array] = []

    def take(self, count: int) -> Array:
        while sum(map(len, self._waiting)) < count:
            self._waiting.append(next(self._blocks))
        rows = np.concatenate(self._waiting)
        self._waiting = [rows[count:]]
        return rows[:count]


class _Decoder:
    """From the model's values (n, sensors) to values such as the sensors give."""

    def __init__(self, fleet: Fleet, wrapped: Fleet) -> None:
        self._fleet = fleet
        sensors = fleet.network.sensors
        self._switches = SwitchReadings(len(sensors))
        for rows in fleet.rows() if fleet.config.family.binary else ():
            self._switches.add(rows, fleet.coding.coded(rows))

        lowest = np.full(len(sensors), np.nan)
        highest = np.full(len(sensors), np.nan)
        for rows in wrapped.rows() if fleet.turns else ():
            lowest = np.fmin(lowest, np.fmin.reduce(rows))
            highest = np.fmax(highest, np.fmax.reduce(rows))
        #: For each angle's column, where its turn begins and how long that is.
        self._turns = {}
        for name, turn in fleet.turns.items():
            column = sensors.index(name)
            self._turns[column] = (start_of_turn(lowest[column], highest[column], turn), turn)

    def __call__(self, values: Array) -> Array:
        if self._fleet.config.family.binary:
            values = self._switches.of(values)
        return self._fleet.coding.nearest_valid(self.on_own_turn(values))

    def on_own_turn(self, values: Array) -> Array:
        """With each angle on the turn that its sensor uses, like 0 to 360."""
        values = values.copy()
        for column, (start, turn) in self._turns.items():
            values[:, column] -= turn * np.floor((values[:, column] - start) / turn)
        return values
