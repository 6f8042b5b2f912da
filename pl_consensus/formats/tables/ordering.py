"""Puts a table's readings in order of time, with one row for each time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pl_consensus.formats.recording import Recording
from pl_consensus.formats.tables.timeline import Timeline, restarts, straightened
from pl_consensus.model.family import Array

#: A sensor's times and its readings, in the order of the file.
Series = tuple[Array, Array]
# Where this share of the rows that repeat a time differ, the clock is only too coarse to part them.
_COARSE = 0.2


class Ordered(NamedTuple):
    """`times` never go back. `column` gives a sensor's rows that have readings, and those."""

    times: Array
    column: Callable[[str], tuple[Array, Array]]
    timeline: Timeline
    #: Whether the rows are those of the file, as they stand.
    as_written: bool = False


def _compared(raw: Recording, first: Array, second: Array) -> tuple[Array, Array]:
    """For pairs of rows: whether some sensor is in both, and whether one differs."""
    shared, differ = np.zeros((2, len(first)), bool)
    for values in map(raw.column, raw.names) if len(first) else ():
        both = ~np.isnan(values[first] + values[second])
        shared |= both
        differ |= both & (values[first] != values[second])
    return shared, differ


def _repeats(notes: list[str], copies: int, clashes: int) -> None:
    notes += [f"{copies} repeated row(s) count once"] * bool(copies)
    notes += [f"{clashes} row(s) repeat a time with other readings, and are kept"] * bool(clashes)


def _oldest_first(times: Array) -> Array:
    """The rows as they stand, or else backwards if their times mostly fall."""
    rows = np.arange(len(times))
    return rows[::-1] if np.sign(np.diff(times)).sum() < 0 else rows


def ordered_rows(raw: Recording, times: Array, notes: list[str]) -> Ordered:
    """Rows of one time become one, unless they differ in a reading."""
    places = np.arange(len(times))
    timeline = Timeline()
    if not (np.diff(times) > 0).all():
        rising = _oldest_first(times)
        cuts = restarts(times[rising], lambda a, b: _compared(raw, rising[a], rising[b])[1])
        (steady,), timeline = straightened([times[rising]], times[rising], cuts)
        times = steady[rising]  # Either order is its own inverse.
        order = rising[np.argsort(steady, kind="stable")]
        notes += timeline.notes()
        if (np.diff(times) < 0).any():
            notes.append("the rows were sorted by time")
        tied = np.flatnonzero(np.diff(times[order]) == 0)
        shared, differ = _compared(raw, order[tied], order[tied + 1])
        apart = shared if differ.sum() > _COARSE * shared.sum() else differ
        _repeats(notes, int((shared & ~apart).sum()), int(apart.sum()))
        new = np.ones(len(times), bool)
        new[tied[~apart] + 1] = False
        times = times[order][new]
        places = (new.cumsum() - 1)[np.argsort(order)]

    def column(name: str) -> tuple[Array, Array]:
        values = raw.column(name)
        rows, first = np.unique(places[values == values], return_index=True)
        return rows, values[values == values][first]

    return Ordered(times, column, timeline, bool((places == np.arange(len(places))).all()))


def _on_one_timeline(series: Mapping[str, Series]) -> tuple[dict[str, Series], Timeline]:
    """The sensor with the most different readings shows best where the clock was set back."""
    rising = {}
    for name, (times, values) in series.items():
        order = _oldest_first(times)
        rising[name] = times[order], values[order]
    times, values = max(rising.values(), key=lambda own: len(np.unique(own[1][~np.isnan(own[1])])))
    cuts = restarts(times, lambda first, second: np.abs(values[first] - values[second]) > 0)
    steady, timeline = straightened([own for own, _ in rising.values()], times, cuts)
    return {
        name: (own, rising[name][1]) for name, own in zip(rising, steady, strict=True)
    }, timeline


def ordered_series(series: Mapping[str, Series], notes: list[str]) -> Ordered:
    """A sensor's second reading at one time goes into a second row. NaN only makes a row."""
    series, timeline = _on_one_timeline(series)
    notes += timeline.notes()
    keyed = {}
    copies = clashes = 0
    for name, (times, values) in series.items():
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[order]
        tied = np.diff(times, prepend=np.nan) == 0
        same = tied & (np.diff(values, prepend=np.nan) == 0)
        same &= (tied & ~same).sum() <= _COARSE * tied.sum()
        copies += int(same.sum())
        clashes += int((tied & ~same).sum())
        times = times[~same]
        values = values[~same]
        # Complex numbers sort by their real part first.
        keyed[name] = times + 1j * (np.arange(len(times)) - np.searchsorted(times, times)), values
    _repeats(notes, copies, clashes)
    rows = np.unique(np.concatenate([keys for keys, _ in keyed.values()]))

    def column(name: str) -> tuple[Array, Array]:
        keys, values = keyed[name]
        return np.searchsorted(rows, keys[values == values]), values[values == values]

    return Ordered(rows.real.copy(), column, timeline)
