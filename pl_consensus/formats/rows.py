"""Rows from readings that each have their own time, as a live fleet would line them up."""

from __future__ import annotations

import sqlite3
import tempfile
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from pl_consensus.consensus.learning.learners import LONGEST_BLACKOUT
from pl_consensus.errors import InputError
from pl_consensus.formats.clock import SECONDS, Clock, times_of_rows
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.limits import MAX_HELD_SLOTS
from pl_consensus.model.family import Array
from pl_consensus.signals.slots import NEVER
from pl_consensus.signals.slots.slotter import Slotter

_ROWS_AT_ONCE = 1024


def usual_interval(stamps: Array) -> float:
    """Seconds between stamps in nanoseconds, or 0 if there is only one."""
    if not len(steps := np.diff(np.unique(stamps)) / 1e9):
        return 0.0
    usual = np.median(steps)
    mean = steps[steps <= np.quantile(steps, 0.95)].mean()
    # Messages that are recorded in bursts have a median far under their real interval.
    return float(usual if usual > mean / 2 else mean)


class RowBuilder:
    """Has a `Slotter` for each column, and sorts their slots on disk."""

    def __init__(self, config: Config, period: float, samplings: Sequence[str]) -> None:
        self.dropped: Counter[str] = Counter()
        self._period = round(period * 1e9)
        delay = round(config.max_delay * 1e9)
        self.slotters = [
            Slotter(self._period, delay, self.dropped, sampling, MAX_HELD_SLOTS)
            for sampling in samplings
        ]
        #: For each column, how often its time has gone back, and how far it has got.
        self.passes = [0] * len(samplings)
        self._throughs = [NEVER] * len(samplings)
        self._has_memory = config.family.has_memory
        self._cells = sqlite3.connect("")
        self._cells.execute("CREATE TABLE cells (pass, slot, sensor, value)")

    def __enter__(self) -> RowBuilder:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._cells.close()
        if isinstance(error, sqlite3.OperationalError):
            raise InputError(
                f"cannot sort the readings in {tempfile.gettempdir()}: {error}: "
                "set TMPDIR to a folder with more room"
            ) from None

    def store(self) -> None:
        """Move the slots that have been decided to the disk."""
        for column, slotter in enumerate(self.slotters):
            for slots, values, through, jumped in slotter.drain():
                self._throughs[column] = through
                self.passes[column] += jumped
                self._cells.executemany(
                    f"INSERT INTO cells VALUES ({self.passes[column]}, ?, {column}, ?)",
                    zip(slots, values, strict=True),
                )

    def finish(self, recording: Recording, style: str = SECONDS) -> None:
        """Append a row for each slot with a reading, and empty ones between them."""
        for slotter in self.slotters:
            slotter.flush(final=True)
        self.store()
        end = max(self._throughs)
        for slotter, through in zip(self.slotters, self._throughs, strict=True):
            if through < end:
                slotter.hold_until(end * self._period)
                slotter.flush(final=True)
        self.store()
        with closing(self._cells.execute("SELECT * FROM cells ORDER BY pass, slot")) as cells:
            self._append(cells, recording, style)
        recording.dropped += self.dropped
        recording.unwrapped |= any(slotter.signal.has_unwrapped for slotter in self.slotters)

    def _append(self, cells: sqlite3.Cursor, recording: Recording, style: str) -> None:
        between_passes = LONGEST_BLACKOUT if self._has_memory else 1
        block = np.full((_ROWS_AT_ONCE + LONGEST_BLACKOUT + 1, len(recording.names)), np.nan)
        row = -1
        passes, slots, places = array("q"), array("q"), array("q")
        for number, slot, column, value in cells:
            if not slots or slot != slots[-1] or number != passes[-1]:
                if row >= _ROWS_AT_ONCE:
                    recording.append(block[: row + 1])
                    block[:] = np.nan
                    row = -1
                if not slots:
                    row += 1
                elif number == passes[-1]:
                    row += min(slot - slots[-1], LONGEST_BLACKOUT)
                else:
                    row += between_passes
                passes.append(number)
                slots.append(slot)
                places.append(recording.rows + row)
            block[row, column] = value
        recording.append(block[: row + 1])
        if slots:
            recording.clock = self._clock(
                np.array(passes), np.array(slots), np.array(places), style
            )
        recording.rearranged = True

    def _clock(self, passes: Array, slots: Array, places: Array, style: str) -> Clock:
        """The empty rows are shown only if the family has a memory, and so can fill them."""
        times = times_of_rows(slots.astype(float), places, 1) * self._period / 1e9
        for last in np.flatnonzero(np.diff(passes)):
            times[places[last] + 1 : places[last + 1]] = np.nan
        absent = np.isnan(times) | (not self._has_memory)
        absent[places] = False
        return Clock(times, style, absent)
