"""The stretches of a recording that the report plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pl_consensus.formats.clock import Clock
from pl_consensus.formats.results.events import excerpt_entry
from pl_consensus.model.family import Array, Forecast

_ROWS = 240
_SENSORS = 4


class Excerpts:
    """Keeps the stretches that mix gaps and readings most, one for each of a few sensors."""

    def __init__(self, sensors: Sequence[str]) -> None:
        self._sensors = sensors
        self._rows = 0
        self._best: dict[int, tuple[float, int, Array]] = {}

    def add(self, rows: Array, forecast: Forecast) -> None:
        """Take the next rows (n, sensors)."""
        starts = np.arange(0, len(rows), _ROWS)
        shown = ~np.isnan(forecast.mean)
        gaps, readings = (
            np.add.reduceat(shown & mask, starts, dtype=float)
            for mask in (np.isnan(rows), ~np.isnan(rows))
        )
        merit = np.minimum(gaps, readings / 2) + (gaps + readings) / (2 * _ROWS)
        for column in np.argsort(-merit.max(axis=0), kind="stable")[:_SENSORS].tolist():
            at = int(merit[:, column].argmax())
            if merit[at, column] > self._best.get(column, (0,))[0]:
                part = slice(starts[at], starts[at] + _ROWS)
                series = np.array([a[part, column] for a in (rows, forecast.mean, forecast.spread)])
                self._best[column] = (merit[at, column], self._rows + int(starts[at]), series)
        ranked = sorted(self._best.items(), key=lambda item: -item[1][0])
        self._best = dict(ranked[:_SENSORS])
        self._rows += len(rows)

    def entries(self, clock: Clock) -> list[dict[str, Any]]:
        """The excerpts as `summary.json` holds them."""
        return [
            {"sensor": self._sensors[column], **excerpt_entry(clock, first, series)}
            for column, (_, first, series) in self._best.items()
        ]
