"""From readings in order of time to evenly spaced rows."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Sequence

import numpy as np

from pl_consensus.io.clock import Clock
from pl_consensus.io.recording import Recording
from pl_consensus.io.rows import RowBuilder, usual_interval
from pl_consensus.io.tables.ordering import Ordered
from pl_consensus.model.family import Array
from pl_consensus.pipeline.learners import LONGEST_BLACKOUT
from pl_consensus.protocol.readings.sampling import Signal
from pl_consensus.settings.config import Config
from pl_consensus.text.cells import some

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
            by_chance, shared = len(rows) * has[rows[0] : rows[-1] + 1].mean(), has[rows].sum()
            if (by_chance > 0.5 and not shared) or (by_chance > 3 and shared < _SELDOM * by_chance):
                return True
    return False


def row_places(times: Array, *, gaps: bool) -> Array:
    """Where each row stands once every jump in time, if `gaps`, has its empty rows."""
    spacing, steps = spacing_of(times) if gaps else 0, np.diff(times)
    if not spacing:
        return np.arange(len(times))
    tick = usual_interval((times - times[0]) * 1e9)
    missed = (steps / tick).round().clip(1) - 1
    steps = np.where(steps < 0, LONGEST_BLACKOUT, 1 + (missed * tick / spacing).round())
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
    times = np.full(shape[1], np.nan)
    times[places] = table.times
    recording.clock, recording.rearranged = Clock(times, style), not table.as_written


def comes_on_change(times: Array, values: Array) -> bool:
    """Whether a sensor's readings come at odd times, and nearly each with news."""
    steps = np.diff(times)
    uneven = len(steps) < 3 or np.quantile(steps, 0.8) > 3 * np.quantile(steps, 0.2)
    return bool(uneven and (values[1:] != values[:-1]).sum() >= 0.9 * len(steps))


def write_slots(
    table: Ordered, config: Config, held: Collection[str], recording: Recording, style: str
) -> float:
    """Line the readings up as those of a bag, and return the period."""
    names, period = recording.names, config.period
    samplings = ["hold" if name in held else config.sensor(name).sampling for name in names]
    if not period:
        steady = [name for name, way in zip(names, samplings, strict=True) if way != "hold"]
        intervals = [
            usual_interval(table.times[table.column(name)[0]] * 1e9) for name in steady or names
        ]
        chosen = max(intervals) if steady else min(filter(None, intervals), default=0)
        period = max(1e-6, float(f"{chosen or 1:.3g}"))
    recording.notes.append(f"readings are lined up every {period:g} s (--period changes that)")
    recording.notes += [f"held from one change to the next: {some(held)}"] * bool(held)
    with RowBuilder(config, period, samplings) as rows:
        for name, slotter in zip(names, rows.slotters, strict=True):
            (places, values), own = table.column(name), config.sensor(name)
            slotter.signal = Signal(own.wrap)
            stamps = ((table.times[places] + own.offset) * 1e6).round()
            for begin in range(0, len(values), _READINGS_AT_ONCE):
                part = slice(begin, begin + _READINGS_AT_ONCE)
                for stamp, value in zip(stamps[part].tolist(), values[part].tolist(), strict=True):
                    slotter.add(1000 * int(stamp), value)
                rows.store()
        rows.finish(recording, style)
    return period
