"""Drives every sensor's pipeline with the rows of one table, to judge and to predict them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pl_consensus.compat.surprise import Lasting, SurpriseRule
from pl_consensus.consensus.options import Options
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.network import Network
from pl_consensus.model.threads import in_threads
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.faults import Alarms
from pl_consensus.watchdog.pipeline import SensorPipeline, yield_to_sure
from pl_consensus.watchdog.prediction.filling import fill_gaps
from pl_consensus.watchdog.prediction.local_model import LocalModel
from pl_consensus.watchdog.prediction.predictor import Judged


class NetworkPredictor:
    """Takes rows (n, sensors), gives results of that shape, and learns nothing.

    Each sensor predicts a row by the first of `models` that can.
    """

    def __init__(
        self,
        family: type[Family],
        network: Network,
        models: Sequence[Mapping[str, LocalModel]],
        baselines: Mapping[str, Baseline] | None = None,
        *,
        options: Options | None = None,
        rule: SurpriseRule | None = None,
    ) -> None:
        self._baselines = baselines or {}
        self._rule = rule or SurpriseRule()
        options = replace(options or Options(), window=0)
        self._is_command = [name in options.commands for name in network.sensors]
        column = {name: index for index, name in enumerate(network.sensors)}
        self._pipelines = []
        #: For each sensor, the table's columns of its members.
        self._columns = []
        for name in network.sensors:
            neighbourhood = network.neighbourhood(name)
            pipeline = SensorPipeline(family, neighbourhood, options, rule=self._rule)
            own = (each[name] for each in models if name in each)
            usable = [model for model in own if model.values or model.linear]
            pipeline.predictor.use(usable, self._baselines.get(name))
            self._pipelines.append(pipeline)
            self._columns.append([column[member] for member in neighbourhood.members])
        self._judges = self._shared_judges()
        self.restart()

    def _shared_judges(self) -> dict[int, list[tuple[int, Array]]]:
        """Sensors with the same members and baseline, as in a complete graph, need one detector.

        Returns, for each sensor that runs one, whom it serves and the order of their members.
        """
        first_alike: dict[object, int] = {}
        served: dict[int, list[tuple[int, Array]]] = {}
        for index, pipeline in enumerate(self._pipelines):
            members = tuple(sorted(pipeline.neighbourhood.members))
            baseline = self._baselines.get(pipeline.neighbourhood.sensor)
            numbers = (baseline.members, baseline.packed().tobytes()) if baseline else None
            judge = first_alike.setdefault((members, numbers), index)
            order = [self._columns[judge].index(column) for column in self._columns[index]]
            served.setdefault(judge, []).append((index, np.array(order)))
        return served

    def restart(self) -> None:
        """The next rows follow no others."""
        for index in self._judges:
            pipeline = self._pipelines[index]
            baseline = self._baselines.get(pipeline.neighbourhood.sensor)
            pipeline.detector = pipeline.new_detector(baseline)
        for pipeline in self._pipelines:
            pipeline.predictor.restart()
            pipeline.predictor.lasting = Lasting(self._rule.memory)

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood from every reading, for rows that follow no others."""
        self.restart()
        forecasts = [
            pipeline.predictor.forecast(rows[:, columns])
            for pipeline, columns in zip(self._pipelines, self._columns, strict=True)
        ]
        return Forecast(*_side_by_side(forecasts))

    def judge(self, rows: Array) -> tuple[Judged, Alarms]:
        """What the sensors make of the next rows. Each predicts without its suspects."""
        verdicts = {}
        own = {}

        def judge_and_predict(judge: int) -> None:
            for index, alarms in self._alarms_around(judge, rows):
                near = rows[:, self._columns[index]]
                verdicts[index] = self._pipelines[index].predict(near, alarms)
                own[index] = _first_column(alarms)

        list(in_threads(judge_and_predict, self._judges, len(rows)))
        in_order = [verdicts[index] for index in sorted(verdicts)]
        forecast = Forecast(*_side_by_side([each.forecast for each in in_order]))
        found = Judged(forecast, *_side_by_side([each[1:] for each in in_order]))
        alarms = self._settled(own)
        if self._rule.decides:
            levels = np.where(self._is_command, 0, found.lasting).T
            blamed = [self._rule.blames(levels[c[0]], levels[c[1:]]) for c in self._columns]
            alarms = self._rule.alarms(alarms, found.lasting, np.transpose(blamed) & found.judged)
        return found, alarms

    @property
    def sets_aside(self) -> bool:
        """Whether a suspect reading counts as missing."""
        return bool(self._baselines) and not self._rule.decides

    def fill(self, blocks: Iterable[Array], *, judge: bool = True) -> Iterator[Array]:
        """The rows of consecutive blocks, with gaps filled in, and suspects if it may `judge`."""
        self.restart()
        if judge and self.sets_aside:
            blocks = map(self._without_suspects, blocks)
        predictors = [pipeline.predictor for pipeline in self._pipelines]
        return fill_gaps(predictors, self._columns, blocks)

    def _without_suspects(self, rows: Array) -> Array:
        found = (each for judge in self._judges for each in self._alarms_around(judge, rows))
        own = {index: _first_column(alarms) for index, alarms in found}
        return np.where(self._settled(own).suspect, np.nan, rows)

    def _alarms_around(self, judge: int, rows: Array) -> Iterator[tuple[int, Alarms]]:
        """The index of each sensor that a judge serves, with the alarms (n, members) around it."""
        alarms = self._pipelines[judge].judge(rows[:, self._columns[judge]], learn=False)
        for index, order in self._judges[judge]:
            yield index, alarms if index == judge else alarms.reordered(order)

    def _settled(self, own: Mapping[int, Alarms]) -> Alarms:
        """The sensors' own alarms side by side, once each has heard its neighbours'."""
        alarms = Alarms(*_side_by_side([own[index] for index in sorted(own)]))
        sure = alarms.suspect
        for index in np.flatnonzero((alarms.could_be >= 0).any(axis=0)):
            mine = alarms.at((slice(None), index))
            columns = np.array(self._columns[index])
            yield_to_sure(mine, sure[:, columns])
            mine.could_be[:] = np.where(mine.could_be >= 0, columns[mine.could_be], -1)
        return alarms


def _first_column(alarms: Alarms) -> Alarms:
    """A copy, so that the other columns can be freed."""
    return Alarms(*(array[:, 0].copy() for array in alarms))


def _side_by_side(each_sensor: Sequence[Sequence[Array]]) -> list[Array]:
    """From each sensor's arrays (n,) to as many arrays (n, sensors)."""
    return [np.array(arrays).T for arrays in zip(*each_sensor, strict=True)]
