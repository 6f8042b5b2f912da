"""From rows to verdicts. `fit`, the library, `watch` and each sensor node all use this class."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.network import Neighbourhood
from pl_consensus.model.threads import in_threads
from pl_consensus.signals.coding import RowPreparer
from pl_consensus.signals.ranges import ValidRange
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.detection.detector import Detector
from pl_consensus.watchdog.detection.stack import Layer, Stack, stackable
from pl_consensus.watchdog.prediction.filling import fill_gaps
from pl_consensus.watchdog.prediction.local_model import LocalModel
from pl_consensus.watchdog.prediction.predictor import Predictor
from pl_consensus.watchdog.verdicts import Alarms, Detection, Verdicts, is_suspect


class Watchdog:
    """Judges the rows (n, sensors) of consecutive time slots. `load_watchdog` gives a learnt one.

    It learns nothing, and its results do not depend on how the rows are batched. `judge` takes two
    steps, which a caller may also take apart:

    1. `detect` finds the faults of all the neighbourhoods at once, by their baselines.
    2. `predict` says what each sensor should read without its suspects, by its models.

    Args:
        sensors: the names of a row's columns.
        neighbourhoods: of the sensors that it watches. A sensor node gives only its own, and its
            neighbours then have the alarms that this one finds for them.
        commands: the sensors that are inputs, and are never judged or replaced.
        turns: the turn of each sensor that is an angle.
        ranges: of the sensors whose values are limited.
        sensitivity: divides the thresholds. It may be changed at any time.
    """

    def __init__(
        self,
        family: type[Family],
        sensors: Sequence[str],
        neighbourhoods: Iterable[Neighbourhood],
        *,
        commands: Collection[str],
        turns: Mapping[str, float],
        ranges: Mapping[str, ValidRange],
        sensitivity: float,
    ) -> None:
        self.family = family
        self.sensors = tuple(sensors)
        self.commands = commands
        self.sensitivity = sensitivity
        #: While it is muted, nothing is a fault.
        self.muted = False
        #: Without one, `judge` takes rows that are coded as the model knows them.
        self.preparer: RowPreparer | None = None
        self._turns = turns
        self._ranges = ranges
        self._column = {name: column for column, name in enumerate(sensors)}

        #: By the watched sensor: its predictor, and its members' columns in a row.
        self.predictors: dict[str, Predictor] = {}
        self.columns: dict[str, list[int]] = {}
        for each in neighbourhoods:
            self.predictors[each.sensor] = Predictor(family, each, turns)
            self.columns[each.sensor] = [self._column[name] for name in each.members]
        self._detectors: list[Detector] = []
        self.use_baselines({})

    def use_models(self, models: Sequence[Mapping[str, LocalModel]]) -> None:
        """Each sensor predicts a row by the first of its models that can."""
        for name, predictor in self.predictors.items():
            own = (each[name] for each in models if name in each)
            usable = [model for model in own if model.values or model.linear]
            predictor.use(usable, predictor.baseline)

    def use_baselines(self, baselines: Mapping[str, Baseline]) -> None:
        """Each sensor judges by its baseline, and without one not at all.

        Where the members stay the same, so do the recent rows and the suspects.
        """
        layers = {}
        for name, predictor in self.predictors.items():
            predictor.use(predictor.models, baselines.get(name))
            if name in baselines:
                own = {self.sensors[column]: column for column in self.columns[name]}
                columns = tuple(own.get(member, -1) for member in baselines[name].members)
                layers[name] = Layer(baselines[name], columns)
        groups, firsts = stackable(layers)
        stacks = [Stack(group, self.commands, self._turns) for group in groups]
        if [stack.members for stack in stacks] == [d.stack.members for d in self._detectors]:
            for detector, stack in zip(self._detectors, stacks, strict=True):
                detector.adopt(stack)
        else:
            self._detectors = list(map(Detector, stacks))
        self._lay_out({name: (firsts[name], layer.columns) for name, layer in layers.items()})

    def _lay_out(self, stacked: Mapping[str, tuple[int, Sequence[int]]]) -> None:
        """Find each sensor's alarms among those of the stacks' members.

        `stacked` has each baseline's first member there, and its members' columns in a row. With
        the edges a-b and b-c, and so the stacked members a b, a b c, b c:

            _own_members     a: 0      b: 3         c: 6
            _fault_members   0 1       3 2 4        6 5       (a neighbourhood's own sensor first)
            _fault_columns   a: 0 1    b: 2 3 4     c: 5 6

        Neighbourhoods with one baseline and the same members share their fault columns. A member
        without a baseline is -1, which in `detect` picks a last column that has no faults.
        """
        #: The stacked member behind each sensor's alarms, or -1.
        self._own_members = np.full(len(self.sensors), -1)
        #: The one behind each column of `Detection.faults`, and each neighbourhood's columns there.
        self._fault_members: list[int] = []
        self._fault_columns: dict[str, list[int]] = {}
        shared: dict[object, dict[int, int]] = {}
        for name, around in self.columns.items():
            first, judged = stacked.get(name, (-1, ()))
            member = {column: first + index for index, column in enumerate(judged)}
            key = (first, frozenset(around))
            if key not in shared:
                shared[key] = {c: len(self._fault_members) + i for i, c in enumerate(around)}
                self._fault_members += [member.get(column, -1) for column in around]
            self._fault_columns[name] = [shared[key][column] for column in around]
            for column in around:
                if column == around[0] or self.sensors[column] not in self.columns:
                    self._own_members[column] = member.get(column, -1)

    @property
    def members(self) -> int:
        """How many members its stacks have in all, which is what a call of `detect` costs."""
        return sum(len(detector.stack.members) for detector in self._detectors)

    def watches(self, sensor: str) -> bool:
        """Whether it has thresholds for a sensor's readings."""
        baseline = self.predictors[sensor].baseline
        if baseline is None or sensor not in baseline.members:
            return False
        return bool(baseline.usual.scale[baseline.members.index(sensor)] > 0)

    def restart(self) -> None:
        """The next rows follow no others."""
        self.restart_detection()
        if self.preparer:
            self.preparer.restart()
        for predictor in self.predictors.values():
            predictor.restart()

    def restart_detection(self) -> None:
        """Forget the suspects and the rows that they rest on."""
        self._detectors = [Detector(each.stack) for each in self._detectors]

    def judge(self, rows: Any) -> Verdicts:
        """The verdicts on the next rows (n, sensors), in which NaN is a missing reading."""
        if self.preparer:
            rows = self.preparer.of_measured(rows)
        return self.predict(self.detect(rows))

    def detect(self, rows: Array) -> Detection:
        """The faults of the next rows (n, sensors), which are coded as the model knows them."""
        if self.muted:
            self.restart_detection()

        def alarms_of(detector: Detector) -> Alarms:
            if self.muted:
                return Alarms.none((len(rows), len(detector.stack.members)))
            return detector.detect(rows, self.sensitivity)

        alarms = Alarms.none(rows.shape)
        faults = []
        first = 0
        for found in in_threads(alarms_of, self._detectors, len(rows)):
            end = first + found.fault.shape[1]
            columns = np.flatnonzero((first <= self._own_members) & (self._own_members < end))
            for own, of_members in zip(alarms, found, strict=True):
                own[:, columns] = of_members[:, self._own_members[columns] - first]
            faults.append(found.fault)
            first = end
        self._settle(alarms)
        unjudged = np.zeros((len(rows), 1), np.int8)
        return Detection(rows, alarms, np.hstack([*faults, unjudged])[:, self._fault_members])

    def _settle(self, alarms: Alarms) -> None:
        """A watched sensor takes back an alarm that could be another's who is sure of it."""
        in_doubt = np.flatnonzero((alarms.could_be >= 0).any(axis=0))
        if not len(in_doubt):
            return
        is_watched = np.array([name in self.columns for name in self.sensors])
        sure = alarms.suspect & is_watched
        for column in in_doubt[is_watched[in_doubt]]:
            alarms.at(np.s_[:, column]).yield_to(sure)

    def suspects_around(self, sensor: str, detection: Detection) -> Array:
        """(n, members): the readings that a sensor's neighbourhood sets aside."""
        return is_suspect(detection.faults[:, self._fault_columns[sensor]])

    def predict(self, detection: Detection) -> Verdicts:
        """The verdicts (n, sensors) of a watchdog that watches every sensor."""
        each_sensor = list(
            in_threads(
                lambda name: self.predict_for(name, detection),
                self.sensors,
                len(detection.readings),
            )
        )
        forecasts = np.array([own.forecast for own in each_sensor])
        return Verdicts(
            readings=np.transpose([own.readings for own in each_sensor]),
            predicted=np.transpose([own.predicted for own in each_sensor]),
            alarms=detection.alarms,
            coded=detection.readings,
            forecast=Forecast(*forecasts.transpose(1, 2, 0)),
            trusted=np.transpose([own.trusted for own in each_sensor]),
            is_command=np.array([own.is_command for own in each_sensor]),
        )

    def predict_for(
        self, sensor: str, detection: Detection, *, neighbours: bool = False
    ) -> Verdicts:
        """One sensor's verdicts (n,), on the rows that follow those of its last ones.

        With `neighbours`, its predictor also gives the means of their `missing` readings.
        """
        rows = detection.readings[:, self.columns[sensor]]
        faults = detection.faults[:, self._fault_columns[sensor]]
        forecast, trusted, _ = self.predictors[sensor].predict(rows, faults, neighbours=neighbours)
        readings = detection.readings[:, self._column[sensor]]
        return Verdicts(
            readings=self.nearest_valid(sensor, readings),
            predicted=self.nearest_valid(sensor, forecast.mean),
            alarms=detection.alarms.at(np.s_[:, self._column[sensor]]),
            coded=readings,
            forecast=forecast,
            trusted=trusted,
            is_command=np.array(sensor in self.commands),
        )

    def nearest_valid(self, sensor: str, values: Array) -> Array:
        """A sensor's values, brought into its range."""
        return self._ranges[sensor].nearest(values) if sensor in self._ranges else values

    def fill(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The rows of one recording's blocks, with each gap filled from both of its sides."""
        for predictor in self.predictors.values():
            predictor.restart()
        return fill_gaps(list(self.predictors.values()), list(self.columns.values()), blocks)
