"""Puts a table's readings in order of time, with one row for each time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pl_consensus.io.recording import Recording
from pl_consensus.model.family import Array

#: A sensor's times and its readings, in the order of the file.
Series = tuple[Array, Array]
# Where this share of the rows that repeat a time differ, the clock is only too coarse to part them.
_COARSE = 0.2
_LEAST_RUN = 8


class Ordered(NamedTuple):
    """`column` gives the rows at which a sensor has readings, and the readings."""

    times: Array
    column: Callable[[str], tuple[Array, Array]]
    #: Whether the rows are those of the file, as they stand.
    as_written: bool = False


def _compared(raw: Recording, first: Array, second: Array) -> tuple[Array, Array]:
    """For pairs of rows: whether some sensor is in both, and whether one differs."""
    shared, differ = np.zeros((2, len(first)), bool)
    for values in map(raw.column, raw.names) if len(first) else ():
        both = ~np.isnan(values[first] + values[second])
        shared, differ = shared | both, differ | (both & (values[first] != values[second]))
    return shared, differ


def _starts_again(raw: Recording, times: Array, order: Array) -> bool:
    """Whether time goes back to cover the same ground with other readings, as after a restart."""
    steps = np.diff(times)
    backs, runs = int((steps < 0).sum()), np.r_[0, steps < 0].cumsum()[order]
    if not 0 < backs < len(times) / _LEAST_RUN or not (steps > 0).any():
        return False
    crowded = (np.diff(times[order]) < 0.75 * np.median(steps[steps > 0])) & (np.diff(runs) != 0)
    return bool(_compared(raw, order[:-1][crowded], order[1:][crowded])[1].sum() >= 2 * backs)


def _repeats(notes: list[str], copies: int, clashes: int) -> None:
    notes += [f"{copies} repeated row(s) count once"] * bool(copies)
    notes += [f"{clashes} row(s) repeat a time with other readings, and are kept"] * bool(clashes)


def ordered_rows(raw: Recording, times: Array, notes: list[str]) -> Ordered:
    """Rows of one time become one, unless they differ in a reading."""
    steps, places = np.diff(times), np.arange(len(times))
    if not (steps > 0).all():
        falling = (steps < 0).sum() > (steps > 0).sum()
        order = (
            places[::-1][np.argsort(times[::-1], kind="stable")]
            if falling
            else np.argsort(times, kind="stable")
        )
        if _starts_again(raw, times, order):
            notes.append(f"time goes back {(steps < 0).sum()} time(s), so the rows stay as written")
            order = places
        elif (steps < 0).any():
            notes.append("the rows were sorted by time")
        tied = np.flatnonzero(np.diff(times[order]) == 0)
        shared, differ = _compared(raw, order[tied], order[tied + 1])
        apart = shared if differ.sum() > _COARSE * shared.sum() else differ
        _repeats(notes, int((shared & ~apart).sum()), int(apart.sum()))
        new = np.ones(len(times), bool)
        new[tied[~apart] + 1] = False
        times, places = times[order][new], (new.cumsum() - 1)[np.argsort(order)]

    def column(name: str) -> tuple[Array, Array]:
        values = raw.column(name)
        rows, first = np.unique(places[values == values], return_index=True)
        return rows, values[values == values][first]

    return Ordered(times, column, bool((places == np.arange(len(places))).all()))


def ordered_series(series: Mapping[str, Series], notes: list[str]) -> Ordered:
    """A sensor's second reading at one time goes into a second row. NaN only makes a row."""
    keyed, copies, clashes = {}, 0, 0
    for name, (times, values) in series.items():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        tied = np.diff(times, prepend=np.nan) == 0
        same = tied & (np.diff(values, prepend=np.nan) == 0)
        same &= (tied & ~same).sum() <= _COARSE * tied.sum()
        copies, clashes = copies + int(same.sum()), clashes + int((tied & ~same).sum())
        times, values = times[~same], values[~same]
        # Complex numbers sort by their real part first.
        keyed[name] = times + 1j * (np.arange(len(times)) - np.searchsorted(times, times)), values
    _repeats(notes, copies, clashes)
    rows = np.unique(np.concatenate([keys for keys, _ in keyed.values()]))

    def column(name: str) -> tuple[Array, Array]:
        keys, values = keyed[name]
        return np.searchsorted(rows, keys[values == values]), values[values == values]

    return Ordered(rows.real.copy(), column)
