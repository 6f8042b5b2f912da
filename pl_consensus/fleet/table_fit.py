"""A whole network in one process: what `fit` computes, and what a fleet must agree with."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.agreement import RoundObserver, agree
from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.learning.table import TableLearner
from pl_consensus.consensus.options import WITH_SCORES, Options
from pl_consensus.errors import InputError
from pl_consensus.model.estimates import Estimate, doubted
from pl_consensus.model.family import Array, Family, parameters_of
from pl_consensus.model.mapping import Mapper
from pl_consensus.model.network import Network
from pl_consensus.signals.ranges import ValidRange
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.learning.history import CAPACITY, History
from pl_consensus.watchdog.learning.network import network_baselines
from pl_consensus.watchdog.prediction.local_model import Context
from pl_consensus.watchdog.verdicts import Detection, suspect_counts
from pl_consensus.watchdog.watchdog import Watchdog

# A table's history keeps four times the rows of a node's, as far as they hold no more readings than
# this, which take 32 MB.
_MOST_ROWS = 4 * CAPACITY
_MOST_READINGS = 1 << 22


class _Learnt(NamedTuple):
    """A table that has learnt some rows, and what came of judging them first.

    Attributes:
        skipped: each sensor's own readings that were suspect, and so not learnt from, by cause.
        detections: of each recording among the rows that waited, if there were baselines.
    """

    table: TableLearner
    skipped: dict[str, Counter[str]]
    detections: list[Detection]


class CentralFit:
    """Learns every sensor's model and baseline from the rows of a table.

    The learning data are believed: a row is judged only by a baseline that has seen it, and the
    rows after it too. So where suspect readings are skipped, the rows wait until they would fill
    the history, or until a result is wanted. Saved `baselines` take the place of the learnt ones.

    Without `errors` there are no standard errors, and no check for separation under a prior.
    """

    def __init__(
        self,
        family: type[Family],
        network: Network,
        options: Options,
        *,
        errors: bool = True,
        baselines: Mapping[str, Baseline] | None = None,
        mapper: Mapper = map,
    ) -> None:
        if not errors and options.method not in (*WITH_SCORES, "mle"):
            options = replace(options, window=0)
        if options.method == "mle" and options.skip_suspects == "true":
            raise InputError("mle learns from every complete row: leave skip_suspects out")
        self.options = options
        self.parameters = parameters_of(family, network)
        self.rows = 0
        self._family = family
        self._network = network
        self._errors = errors
        self._mapper = mapper
        self._saved = dict(baselines or {})
        width = len(network.sensors)
        self._capacity = max(CAPACITY, min(_MOST_ROWS, _MOST_READINGS // width))
        self._history = History(
            width, options.half_life, binary=family.binary, capacity=self._capacity
        )
        self._table = TableLearner(family, network, options, mapper)
        self._skipped = {name: Counter[str]() for name in network.sensors}
        #: The rows that wait, as a list of pieces for each recording.
        self._waiting: list[list[Array]] = [[]]
        # Both are worked out when they are wanted, and hold until the next rows.
        self._caught_up: _Learnt | None = None
        self._baselines: dict[str, Baseline] | None = None

    def add(self, readings: Array) -> None:
        """Learn from rows (n, sensors) that follow the earlier ones in time. NaN is missing."""
        if not self.options.skips(self._family):
            self._note(readings)
            self._table.add(readings)
            return
        while len(readings):
            part = readings[: self._capacity - self.rows % self._capacity]
            readings = readings[len(part) :]
            self._note(part)
            self._waiting[-1].append(part.astype(float))
            if self.rows % self._capacity == 0:
                self._skipped = self._learn_waiting(self._table).skipped
                self._waiting = [[]]

    def _note(self, readings: Array) -> None:
        self.rows += len(readings)
        self._history.add(readings)
        self._caught_up = None
        self._baselines = None

    def interrupt(self) -> None:
        """End a recording. The next rows follow no others, and are screened afresh."""
        self._history.interrupt()
        if any(self._waiting):
            self._waiting.append([])
        else:
            self._table.interrupt()

    def _learn_waiting(self, table: TableLearner) -> _Learnt:
        baselines = self._saved or self.baselines()
        watchdog = network_watchdog(self._family, self._network, self.options, baselines)
        learnt = _Learnt(table, copy.deepcopy(self._skipped), [])
        for index, pieces in enumerate(self._waiting):
            if index:
                table.interrupt()
            if not pieces:
                continue
            rows = np.concatenate(pieces)
            if not baselines:
                table.add(rows)
                continue
            watchdog.restart_detection()
            detection = watchdog.detect(rows)
            learnt.detections.append(detection)
            for column, counts in enumerate(learnt.skipped.values()):
                counts += suspect_counts(rows[:, column], detection.alarms.fault[:, column])
            table.add(rows, partial(watchdog.suspects_around, detection=detection))
        return learnt

    def _current(self) -> _Learnt:
        """Of every row so far."""
        if not any(self._waiting):
            return _Learnt(self._table, self._skipped, [])
        if self._caught_up is None:
            self._caught_up = self._learn_waiting(copy.deepcopy(self._table))
        return self._caught_up

    def detections(self, baselines: Mapping[str, Baseline]) -> list[Detection]:
        """Each recording's faults, if learning has judged all the rows by just these baselines."""
        detections = self._current().detections
        if not detections or self.rows >= self._capacity:
            return []
        used = self._saved or self.baselines()
        is_same = used.keys() == baselines.keys() and all(used[n] is baselines[n] for n in used)
        return detections if is_same else []

    @property
    def learners(self) -> dict[str, Learner]:
        """The learner in force at each sensor that has given a reading."""
        return self._current().table.learners

    @property
    def skipped(self) -> dict[str, Counter[str]]:
        """Each sensor's own readings that were suspect, and so not learnt from, by cause."""
        return self._current().skipped

    def baselines(self) -> dict[str, Baseline]:
        """Those of the rows so far, for the sensors that have history enough."""
        if self._baselines is None:
            sample = self._history.sample()
            self._baselines = network_baselines(
                self._network,
                sample,
                self.options.commands,
                binary=self._family.binary,
                mapper=self._mapper,
            )
        return self._baselines

    def contexts(self, *, baselines: bool = True) -> dict[str, Context]:
        """Each sensor's own view of its neighbourhood. The `baselines` take much longer."""
        found = self.baselines() if baselines else {}
        return {
            name: Context(*each.context(), found.get(name)) for name, each in self.learners.items()
        }

    def estimates(self, observer: RoundObserver | None = None) -> list[Estimate]:
        """The estimates of `options.method` on the rows so far."""
        table = self._current().table
        learners = table.learners
        fits = {name: learner.fit(errors=self._errors) for name, learner in learners.items()}
        found = agree(
            self.parameters, learners, fits, self.options, errors=self._errors, observer=observer
        )
        if table.likelihood:
            found = table.likelihood.current().estimates(found)
        readings = dict(zip(self._network.sensors, (self.rows - table.gaps).tolist(), strict=True))
        return [doubted(estimate, readings) for estimate in found.values()]


def network_watchdog(
    family: type[Family],
    network: Network,
    options: Options,
    baselines: Mapping[str, Baseline],
    ranges: Mapping[str, ValidRange] | None = None,
) -> Watchdog:
    """One that watches every sensor of a network, and has no models to predict with yet."""
    watchdog = Watchdog(
        family,
        network.sensors,
        map(network.neighbourhood, network.sensors),
        commands=options.commands,
        turns=options.wraps,
        ranges=ranges or {},
        sensitivity=options.sensitivity,
    )
    watchdog.use_baselines(baselines)
    return watchdog
