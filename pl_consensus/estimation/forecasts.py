"""Every sensor's prediction from its neighbours, for a whole table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.estimation import surprise
from pl_consensus.model.family import Array, Family, Forecast, Values, keyed
from pl_consensus.model.network import Network


class Verdicts(NamedTuple):
    """Arrays (n, sensors). NaN where a reading or a neighbour's is missing."""

    forecast: Forecast
    surprises: Array
    lasting: Array
    suspect: Array


class TableForecaster:
    """Applies a model to rows (n, sensors). Calls to `judge` must follow each other in time."""

    def __init__(
        self,
        family: type[Family],
        network: Network,
        values: Values,
        threshold: float = surprise.THRESHOLD,
        memory: float = surprise.MEMORY,
    ) -> None:
        self._values, self._threshold = keyed(values), threshold
        column = {name: index for index, name in enumerate(network.sensors)}
        hoods = [network.neighbourhood(name) for name in network.sensors]
        self._models = [family(hood) for hood in hoods]
        self._members = [[column[member] for member in hood.members] for hood in hoods]
        self._lasting = [surprise.Lasting(memory) for _ in hoods]

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood, each (n, sensors)."""
        pairs = zip(self._models, self._members, strict=True)
        found = [model.predict(self._values, rows[:, members]) for model, members in pairs]
        return Forecast(*np.array(found).transpose(1, 2, 0))

    def judge(self, rows: Array) -> Verdicts:
        """The forecasts, with what a live sensor would make of them."""
        forecast = self.forecast(rows)
        surprises = surprise.surprises(rows, forecast)
        levels = np.empty(rows.shape[::-1])
        for level, lasting, series in zip(levels, self._lasting, surprises.T, strict=True):
            judged = np.isfinite(series)
            level[:] = np.r_[lasting.level, lasting.update(series[judged])][np.cumsum(judged)]
        blamed = [
            surprise.suspect(levels[m[0]], levels[m[1:]], self._threshold) for m in self._members
        ]
        return Verdicts(forecast, surprises, levels.T, np.array(blamed).T & np.isfinite(surprises))
