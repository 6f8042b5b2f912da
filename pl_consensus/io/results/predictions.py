"""`predictions.csv`, with a line for each row and sensor of a recording, and `filled.csv`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np

from pl_consensus.estimation.prediction import Verdicts
from pl_consensus.io.results.estimates import csv_text
from pl_consensus.model.family import Array

COLUMNS = ("row", "sensor", "reading", "predicted", "spread", "surprise", "lasting", "suspect")
_LINES_AT_ONCE = 1 << 16


def write_filled(file: BinaryIO, sensors: Sequence[str], blocks: Iterable[Array]) -> None:
    """Write blocks (n, sensors) as a table, with every digit of each number."""
    file.write(csv_text([sensors]).encode())
    for block in blocks:
        file.write(csv_text(block.tolist()).encode())


class PredictionWriter:
    """Rows count from 1. A number that cannot be had is empty."""

    def __init__(self, file: BinaryIO, sensors: Sequence[str]) -> None:
        self._file, self._rows = file, 0
        self._names = [csv_text([[name]]).rstrip("\n") for name in sensors]
        file.write(csv_text([COLUMNS]).encode())

    def write(self, rows: Array, verdicts: Verdicts, suspect: Array) -> None:
        """Append the next rows (n, sensors)."""
        forecast, *judged, _ = verdicts
        table = np.stack([rows, forecast.mean, forecast.spread, *judged, suspect], axis=-1)
        for part in np.array_split(table, 1 + rows.size // _LINES_AT_ONCE):
            lines = []
            for row in part.tolist():
                self._rows += 1
                for name, (x, mean, spread, z, level, blamed) in zip(self._names, row, strict=True):
                    numbers = f"{x:.12g},{mean:.9g},{spread:.6g},{z:.4g},{level:.4g},{blamed:.0f}"
                    lines.append(f"{self._rows},{name},{numbers.replace('nan', '')}\n")
            self._file.write("".join(lines).encode())
