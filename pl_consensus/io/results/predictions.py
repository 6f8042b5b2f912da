"""`predictions.csv`, with a line for each row and sensor of a recording, and `filled.csv`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np

from pl_consensus.alarms.faults import FAULT_NAMES, Alarms
from pl_consensus.io.clock import Clock
from pl_consensus.io.results.estimates import csv_text
from pl_consensus.io.results.events import recording_cell
from pl_consensus.model.family import Array
from pl_consensus.prediction.predictor import Judged

COLUMNS = (
    "row",
    "sensor",
    "reading",
    "predicted",
    "spread",
    "surprise",
    "lasting",
    "suspect",
    "time",
    "alarm",
    "fault",
)
_LINES_AT_ONCE = 1 << 16


def write_filled(
    file: BinaryIO, sensors: Sequence[str], blocks: Iterable[Array], clock: Clock, *, dated: bool
) -> None:
    """Write blocks (n, sensors) as a table, with every digit. No block spans two recordings."""
    dated = dated and "time" not in sensors and bool(len(clock.times))
    done = 0
    file.write(csv_text([[*sensors, *["time"] * dated, *recording_cell(clock, 0)]]).encode())
    for block in blocks:
        rows = block.tolist()
        if dated:
            rows = [
                [*row, time] for row, time in zip(rows, clock.texts(done, len(rows)), strict=True)
            ]
        if clock.recordings:
            rows = [[*row, clock.recording(done)] for row in rows]
        file.write(csv_text(itertools.compress(rows, clock.shown(done, len(rows)))).encode())
        done += len(rows)


class PredictionWriter:
    """Rows count from 1. A number that cannot be had is empty."""

    def __init__(self, file: BinaryIO, sensors: Sequence[str], clock: Clock) -> None:
        self._file = file
        self._clock = clock
        self._done = 0
        self._names = [csv_text([[name]]).rstrip("\n") for name in sensors]
        file.write(csv_text([(*COLUMNS, *recording_cell(clock, 0))]).encode())

    def write(self, rows: Array, verdicts: Judged, alarms: Alarms) -> None:
        """Append the next rows (n, sensors), which are of one recording."""
        forecast, *judged, _ = verdicts
        found = (alarms.suspect, alarms.level, alarms.fault)
        table = np.stack([rows, forecast.mean, forecast.spread, *judged, *found], axis=-1)
        shown = self._clock.shown(self._done, len(rows))
        table = table[shown]
        times = [*itertools.compress(self._clock.texts(self._done, len(rows)), shown)]
        # The first of these rows that is shown, and what each line ends with.
        number = self._clock.number(self._done + int(shown.argmax()))
        ending = csv_text([["", self._clock.recording(self._done)]])
        ending = ending if self._clock.recordings else "\n"
        self._done += len(rows)
        size = max(1, _LINES_AT_ONCE // len(self._names))
        for begin in range(0, len(table), size):
            lines = []
            for row, time in zip(
                table[begin : begin + size].tolist(), times[begin : begin + size], strict=True
            ):
                for name, (x, mean, spread, z, lasting, suspect, alarm, fault) in zip(
                    self._names, row, strict=True
                ):
                    numbers = (
                        f"{x:.12g},{mean:.9g},{spread:.6g},{z:.4g},{lasting:.4g},"
                        f"{suspect:.0f},{time},{alarm:.4g}"
                    ).replace("nan", "")
                    lines.append(f"{number},{name},{numbers},{FAULT_NAMES[int(fault)]}{ending}")
                number += 1
            self._file.write("".join(lines).encode())
