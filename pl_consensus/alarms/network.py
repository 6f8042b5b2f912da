"""Every sensor's baseline, from one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.detector import GROWTH, FaultDetector
from pl_consensus.alarms.history import History
from pl_consensus.model.linear import Array
from pl_consensus.model.network import Network

# Where early baselines serve only to keep faults out of the last one, fewer will do.
_HASTY_GROWTH = 3.0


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
        self._network, self._saved, self._eager = network, saved, eager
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
            growth=GROWTH if self._eager else _HASTY_GROWTH,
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
        # Sensors with the same members, as all have in a complete graph, learn the same.
        known: dict[object, Baseline | None] = {}
        for name in self._network.sensors:
            members = self._network.neighbourhood(name).members
            if self._detectors:
                baseline = self._detectors[name].learnt()
            else:
                if (key := name if name in self._saved else frozenset(members)) not in known:
                    (detector := self._detector(name)).judge(self._of(name, sample), learn=True)
                    known[key] = detector.learnt()
                baseline = (same := known[key]) and same.of(members)._replace(rows=self._rows)
            if baseline:
                found[name] = baseline
        return found
