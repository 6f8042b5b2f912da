"""From readings in order of time to evenly spaced rows."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Sequence

import numpy as np

from pl_consensus.consensus.learning.learners import LONGEST_BLACKOUT
from pl_consensus.formats.clock import Clock, times_of_rows
from pl_consensus.formats.period import period_of_table
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.rows import RowBuilder, usual_interval
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.tables.ordering import Ordered
from pl_consensus.model.family import Array
from pl_consensus.signals.cells import some
from pl_consensus.signals.slots.sampling import Signal

# Two sensors are interleaved if they share under this part of the rows that chance would give.
_SELDOM = 0.25
_CELLS_AT_ONCE = 1 << 19
_READINGS_AT_ONCE = 1 << 15


def spacing_of(times: Array) -> float:
    """Seconds from one row to the next, or 0. Rows that share a time divide its step."""
    distinct = np.unique(times)
    return usual_interval((distinct - distinct[0]) * 1e9) / max(
        1, round(len(times) / len(distinct))
    )


def is_interleaved(table: Ordered, names: Sequence[str]) -> bool:
    """Whether some sensor has its readings between those of the one that has most."""
    fullest = max((table.column(name)[0] for name in names), key=len)
    if not 0 < len(fullest) < len(table.times):
        return False
    has = np.zeros(len(table.times), bool)
    has[fullest] = True
    for rows, _ in map(table.column, names):
        if len(rows := rows[(rows > fullest[0]) & (rows < fullest[-1])]):
            by_chance = len(rows) * has[rows[0] : rows[-1] + 1].mean()
            shared = has[rows].sum()
            if (by_chance > 0.5 and not shared) or (by_chance > 3 and shared < _SELDOM * by_chance):
                return True
    return False


def row_places(times: Array) -> Array:
    """Where each row stands once every jump in time has its empty rows."""
    spacing = spacing_of(times)
    if not spacing:
        return np.arange(len(times))
    tick = usual_interval((times - times[0]) * 1e9)
    missed_ticks = (np.diff(times) / tick).round().clip(1) - 1
    steps = 1 + (missed_ticks * tick / spacing).round()
    return np.r_[0, steps.clip(1, LONGEST_BLACKOUT).cumsum()].astype(int)


def write_rows(table: Ordered, places: Array, recording: Recording, style: str) -> None:
    """Append the table's rows at their places."""
    shape = (len(recording.names), int(places[-1]) + 1)
    with tempfile.TemporaryFile() as file:
        for rows, values in map(table.column, recording.names):
            column = np.full(shape[1], np.nan)
            column[places[rows]] = values
            file.write(column.tobytes())
        step = max(1, _CELLS_AT_ONCE // shape[0])
        for begin in range(0, shape[1], step):
            block = np.empty((shape[0], min(step, shape[1] - begin)))
            for index, part in enumerate(block):
                file.seek(8 * (index * shape[1] + begin))
                part[:] = np.frombuffer(file.read(part.nbytes))
            recording.append(block.T)
    times = times_of_rows(table.times, places, spacing_of(table.times))
    absent = np.ones(len(times), bool)
    absent[places] = False
    recording.clock = Clock(table.timeline.as_written(times), style, absent)
    recording.rearranged = not table.as_written


def write_slots(
    table: Ordered, config: Config, held: Collection[str], recording: Recording, style: str
) -> float:
    """Line the readings up as those of a bag, and return the period."""
    names = recording.names
    samplings = ["hold" if name in held else config.sensor(name).sampling for name in names]
    own_stamps = (table.times[rows] * 1e9 for rows, _ in map(table.column, names))
    period = config.period or period_of_table(own_stamps, samplings)
    recording.notes.append(f"readings are lined up every {period:g} s (--period changes that)")
    if held:
        recording.notes.append(f"held from one change to the next: {some(held)}")
    with RowBuilder(config, period, samplings) as rows:
        for name, slotter in zip(names, rows.slotters, strict=True):
            (places, values), own = table.column(name), config.sensor(name)
            slotter.signal = Signal(own.wrap, valid=own.valid_range)
            stamps = ((table.times[places] + own.offset) * 1e6).round()
            for begin in range(0, len(values), _READINGS_AT_ONCE):
                part = slice(begin, begin + _READINGS_AT_ONCE)
                for stamp, value in zip(stamps[part].tolist(), values[part].tolist(), strict=True):
                    slotter.add(1000 * int(stamp), value)
                rows.store()
        rows.finish(recording, style)
    recording.clock.times = table.timeline.as_written(recording.clock.times)
    return period
