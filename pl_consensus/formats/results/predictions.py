"""`predictions.csv`, with a line for each row and sensor of a recording, and `filled.csv`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np

from pl_consensus.compat.surprise import Surprises
from pl_consensus.formats.clock import Clock
from pl_consensus.formats.results.estimates import csv_text
from pl_consensus.formats.results.events import recording_cell
from pl_consensus.model.family import Array
from pl_consensus.model.mapping import Mapper
from pl_consensus.signals.cells import guard
from pl_consensus.watchdog.verdicts import FAULT_NAMES, Verdicts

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
_READINGS_AT_ONCE = 1 << 13
# The columns from `reading` to `suspect`.
_FORMAT = "%.12g,%.9g,%.6g,%.4g,%.4g,%d"
_FAULT_CELLS = np.array(FAULT_NAMES, object)


def write_filled(
    file: BinaryIO,
    sensors: Sequence[str],
    blocks: Iterable[Array],
    clock: Clock,
    *,
    dated: bool,
    mapper: Mapper = map,
) -> None:
    """Write blocks (n, sensors) as a table, with every digit. No block spans two recordings."""
    dated = dated and "time" not in sensors and bool(len(clock.times))
    file.write(csv_text([[*sensors, *["time"] * dated, *recording_cell(clock, 0)]]).encode())

    def text_of(part: tuple[int, Array]) -> bytes:
        first, rows = part
        lines = [",".join(map(repr, row)).replace("nan", "") for row in rows.tolist()]
        if dated:
            times = map(guard, clock.texts(first, len(rows)))
            lines = list(map(",".join, zip(lines, times, strict=True)))
        ending = _ending(clock, first)
        # A line of one empty cell has quotes, lest it be taken for no line at all.
        shown = itertools.compress(lines, clock.shown(first, len(rows)))
        return "".join((line or '""') + ending for line in shown).encode()

    size = max(1, _READINGS_AT_ONCE // len(sensors))
    done = 0
    for block in blocks:
        begins = range(0, len(block), size)
        file.writelines(mapper(text_of, [(done + at, block[at : at + size]) for at in begins]))
        done += len(block)


class PredictionWriter:
    """Rows count from 1. A number that cannot be had is empty."""

    def __init__(
        self, file: BinaryIO, sensors: Sequence[str], clock: Clock, mapper: Mapper
    ) -> None:
        self._file = file
        self._mapper = mapper
        self._clock = clock
        self._done = 0
        self._names = [csv_text([[name]]).rstrip("\n") for name in sensors]
        file.write(csv_text([(*COLUMNS, *recording_cell(clock, 0))]).encode())

    def write(self, verdicts: Verdicts, surprises: Surprises) -> None:
        """Append the next rows (n, sensors), which are of one recording."""
        rows = verdicts.readings
        alarms = verdicts.alarms
        shown = np.flatnonzero(self._clock.shown(self._done, len(rows)))
        times = np.array(self._clock.texts(self._done, len(rows)), object)
        first_number = self._clock.number(self._done + shown[0]) if len(shown) else 0
        ending = _ending(self._clock, self._done)
        self._done += len(rows)
        predictions = (verdicts.predicted, verdicts.spread)
        numbers = (rows, *predictions, surprises.z, surprises.lasting, alarms.suspect)
        size = max(1, _READINGS_AT_ONCE // len(self._names))

        def text_from(begin: int) -> bytes:
            part = shown[begin : begin + size]
            row_numbers = map(str, range(first_number + begin, first_number + begin + len(part)))
            columns = [
                np.array(list(row_numbers), object).repeat(len(self._names)).tolist(),
                self._names * len(part),
                _texts(np.stack([each[part] for each in numbers], axis=2), _FORMAT),
                times[part].repeat(len(self._names)).tolist(),
                _texts(alarms.level[part, :, None], "%.4g"),
                _FAULT_CELLS[alarms.fault[part].ravel()].tolist(),
            ]
            lines = map(",".join, zip(*columns, strict=True))
            return (ending.join(lines) + ending).encode()

        self._file.writelines(self._mapper(text_from, range(0, len(shown), size)))


def _ending(clock: Clock, row: int) -> str:
    """What a row's lines end with: its recording's cell, if there are several, and a line feed."""
    return csv_text([["", clock.recording(row)]]) if clock.recordings else "\n"


def _texts(values: Array, form: str) -> list[str]:
    """A text for each k of the values (rows, sensors, k), with nothing for NaN.

    One format for them all is quicker than one for each.
    """
    text = (f"{form};" * values[..., 0].size) % tuple(values.ravel().tolist())
    return text.replace("nan", "").split(";")[:-1]
