"""Every sensor's baseline, from one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.detector import FaultDetector
from pl_consensus.alarms.history import History
from pl_consensus.model.linear import Array
from pl_consensus.model.network import Network


class NetworkHistory:
    """Runs a detector for each sensor, as its node would.

    Unless `eager`, nobody needs their verdicts while learning. They then run only when a baseline
    is asked for, and only on the history's sample, which is all of it for up to 8,192 rows.
    """

    def __init__(
        self,
        network: Network,
        saved: Mapping[str, Baseline],
        *,
        eager: bool,
        binary: bool,
        half_life: float,
        sensitivity: float,
    ) -> None:
        self._network, self._saved = network, saved
        self._binary, self._half_life, self._sensitivity = binary, half_life, sensitivity
        self._column = {name: index for index, name in enumerate(network.sensors)}
        self._detectors = {name: self._detector(name) for name in network.sensors if eager}
        self._table = History(len(network.sensors), half_life, binary=binary)
        self._rows = 0
        #: Each sensor's own readings that were suspect, by cause.
        self.skipped = {name: Counter[str]() for name in network.sensors}

    def _detector(self, name: str) -> FaultDetector:
        members, saved = self._network.neighbourhood(name).members, self._saved.get(name)
        return FaultDetector(
            members,
            saved,
            binary=self._binary,
            half_life=self._half_life,
            sensitivity=self._sensitivity,
        )

    def _of(self, name: str, rows: Array) -> Array:
        return rows[:, [self._column[m] for m in self._network.neighbourhood(name).members]]

    def add(self, rows: Array) -> None:
        """Take the next rows (n, sensors). If `eager`, each sensor's `sound` must follow."""
        self._rows += len(rows)
        if not self._detectors:
            self._table.add(rows)

    def sound(self, name: str, rows: Array) -> Array:
        """The readings (n, members) of a sensor's neighbourhood, with NaN for the suspect."""
        rows = self._of(name, rows).astype(float)
        alarms = self._detectors[name].judge(rows, learn=True)
        self.skipped[name] += alarms.skipped(rows)
        return np.where(alarms.suspect, np.nan, rows)

    def baselines(self) -> dict[str, Baseline]:
        """Those of the sensors that have history enough."""
        sample, found = self._table.sample()[0], {}
        for name in self._network.sensors:
            if not (detector := self._detectors.get(name)):
                detector = self._detector(name)
                detector.judge(self._of(name, sample), learn=True)
            if baseline := detector.learnt():
                found[name] = baseline if self._detectors else baseline._replace(rows=self._rows)
        return found
