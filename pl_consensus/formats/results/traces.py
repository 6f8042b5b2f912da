"""`report_traces.json`: every sensor's readings and predictions, few enough for the report."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.formats.clock import Clock
from pl_consensus.formats.files import read_versioned, write_text
from pl_consensus.model.family import Array, Forecast
from pl_consensus.model.linear import zero_for_nan

TRACES = "report_traces.json"
_VERSION = 1
# The points of all the sensors together, at 8 bytes each, and those of any one.
_MOST_CELLS = 100_000
_MOST_POINTS = 12_000
# A trace's furthest value from its centre becomes this. Half precision reaches 65,504.
_FURTHEST = 60_000


class Traces:
    """Takes the rows of all the recordings in order. A point stands for `stride` of them."""

    def __init__(self, sensors: Sequence[str], recordings: Sequence[range]) -> None:
        self._sensors = sensors
        self._recordings = recordings
        points = min(_MOST_POINTS, _MOST_CELLS // len(sensors))
        self._stride = max(1, math.ceil(sum(map(len, recordings)) / points))
        #: The row at which each point begins. None spans two recordings.
        self._starts = np.concatenate([rows[:: self._stride] for rows in recordings])
        self._rows = 0
        shape = (len(self._starts), len(sensors))
        self._lows = np.full(shape, np.nan)
        self._highs = np.full(shape, np.nan)
        self._spreads = np.full(shape, np.nan)
        # Of the predictions.
        self._sums = np.zeros(shape)
        self._counts = np.zeros(shape)

    def add(self, rows: Array, forecast: Forecast) -> None:
        """Take the next rows (n, sensors)."""
        first, last = np.searchsorted(
            self._starts, self._rows + np.array([0, len(rows) - 1]), "right"
        )
        points = slice(first - 1, last)
        starts = np.maximum(self._starts[points] - self._rows, 0)
        self._rows += len(rows)
        self._lows[points] = np.fmin(self._lows[points], np.fmin.reduceat(rows, starts))
        self._highs[points] = np.fmax(self._highs[points], np.fmax.reduceat(rows, starts))
        self._spreads[points] = forecast.spread[starts]
        known = ~np.isnan(forecast.mean)
        self._sums[points] += np.add.reduceat(zero_for_nan(forecast.mean), starts)
        self._counts[points] += np.add.reduceat(known, starts, dtype=np.int32)

    def write(self, folder: Path, clock: Clock) -> None:
        """Write the file. Merged rows have their lowest and highest reading, and no spread."""
        predicted = self._sums / np.where(self._counts, self._counts, np.nan)
        series = {"lows": self._lows, "highs": self._highs, "predicted": predicted}
        if self._stride == 1:
            series = {"readings": self._lows, "predicted": predicted, "spreads": self._spreads}
        by_sensor = np.transpose(list(series.values()), (2, 0, 1))
        parts = []
        for rows in self._recordings:
            points = slice(*np.searchsorted(self._starts, [rows.start, rows.stop]))
            parts.append(
                {
                    "recording": clock.recording(rows.start),
                    "when": clock.axis(rows[:: self._stride])._asdict(),
                    "traces": [_packed(list(series), own[:, points]) for own in by_sensor],
                }
            )
        content = {"version": _VERSION, "stride": self._stride, "sensors": self._sensors}
        write_text(folder / TRACES, json.dumps({**content, "parts": parts}) + "\n")


def _packed(names: Sequence[str], series: Array) -> dict[str, Any]:
    """One sensor's series (3, k) as (value - centre) / scale in half precision, in Base64.

    That keeps three digits of a value's distance from the median reading. Spreads have no centre.
    """
    readings = series[0][np.isfinite(series[0])]
    centre = float(np.median(readings)) if len(readings) else 0.0
    offsets = series - np.array([[0 if name == "spreads" else centre] for name in names])
    scale = float(np.abs(offsets).max(initial=0, where=np.isfinite(offsets))) / _FURTHEST or 1.0
    halves = (offsets / scale).astype("<f2")
    texts = (base64.b64encode(each.tobytes()).decode() for each in halves)
    return {"centre": centre, "scale": scale, "series": dict(zip(names, texts, strict=True))}


def read_traces(folder: Path) -> dict[str, Any]:
    """Read the file."""
    return read_versioned(folder / TRACES, _VERSION, "traces")
