"""A clock that is set back, at a reboot or the end of summer time, as one that runs on.

Each stretch between two such steps is a pass. It is shifted to begin a usual step after the one
before it, so no rows are invented, and results give the times as they were written:

    written   02:00  02:30  02:00  02:30  03:00
    steady    02:00  02:30  03:00  03:30  04:00
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pl_consensus.formats.tables.time_values import EPOCHS, usual_step
from pl_consensus.model.family import Array

# Rows. If time goes back more often than once in so many, the rows are merely out of order.
_LEAST_RUN = 8
# In usual steps. Two rows that are closer than this cannot both be of one steady clock.
_CROWDED = 0.75


class Timeline(NamedTuple):
    """The steady times at which the later passes begin, and each pass's shift in seconds."""

    starts: Sequence[float] = ()
    shifts: Sequence[float] = (0.0,)

    def as_written(self, steady: Array) -> Array:
        """What the clock showed at these times."""
        if not self.starts:
            return steady
        return steady - np.array(self.shifts)[np.searchsorted(self.starts, steady, "right")]

    def notes(self) -> list[str]:
        """For the user."""
        backs = np.count_nonzero(np.diff(self.shifts) > 0)
        return [f"time goes back {backs} time(s), so the rows stay as written"] if backs else []


def restarts(times: Array, differ: Callable[[Array, Array], Array]) -> Array:
    """The rows at which the clock was set. `differ` tells which pairs of rows differ in a reading.

    Time that goes back is no restart if sorting mends it, as with two exports that were joined.
    It is one if other readings then cover the same ground, or if it goes to another age.
    """
    steps = np.diff(times)
    backs = np.flatnonzero(steps < 0) + 1
    usual = usual_step(times)
    if not (usual and 0 < len(backs) < len(times) / _LEAST_RUN):
        return backs[:0]
    is_restart = _rows_on_old_ground(times, usual, differ)[1:] >= 2
    if times.max() < EPOCHS[0]:
        # A counter that starts again need not reach the earlier rows.
        hole = np.minimum.accumulate(times)[backs - 1] - np.maximum.reduceat(times, backs)
        is_restart |= hole > 2 * usual
    leaps = np.flatnonzero(np.abs(steps) > 2 * usual * len(times)) + 1
    if np.isin(leaps, backs).any():
        return np.union1d(backs[is_restart], leaps)
    return backs[is_restart]


def _rows_on_old_ground(
    times: Array, usual: float, differ: Callable[[Array, Array], Array]
) -> Array:
    """For each run of rising times, its rows that crowd other readings of the run before."""
    runs = np.r_[0, np.diff(times) < 0].cumsum()
    order = np.argsort(times, kind="stable")
    earlier = np.minimum(order[:-1], order[1:])
    later = np.maximum(order[:-1], order[1:])
    is_crowded = np.diff(times[order]) < _CROWDED * usual
    is_crowded &= runs[later] == runs[earlier] + 1
    is_crowded &= times[later] <= np.maximum.accumulate(times)[later - 1]
    rows = later[is_crowded][differ(earlier[is_crowded], later[is_crowded])]
    return np.bincount(runs[np.unique(rows)], minlength=runs[-1] + 1)


def straightened(series: Sequence[Array], lead: Array, cuts: Array) -> tuple[list[Array], Timeline]:
    """The steady times of each series, given that those of `lead` restart at the rows `cuts`."""
    if not len(cuts):
        return list(series), Timeline()
    usual = usual_step(lead)
    parts = [np.split(own, cuts if own is lead else _cuts_like(own, lead, cuts)) for own in series]
    passes = list(map(np.concatenate, zip(*parts, strict=True)))
    starts = []
    shifts = [0.0]
    for before, after in pairwise(passes):
        steps_back = round((before.max() - after.min()) / usual)
        shifts.append(shifts[-1] + usual * (steps_back + 1))
        starts.append(after.min() + shifts[-1] - usual / 4)
    steady = [np.concatenate(list(map(np.add, own, shifts))) for own in parts]
    return steady, Timeline(starts, shifts)


def _cuts_like(times: Array, lead: Array, cuts: Array) -> list[int]:
    """Where another sensor has the lead's steps, or else has got past them unawares."""
    usual = usual_step(times)
    steps = np.diff(times, prepend=times[0] - usual) - usual
    found = [0]
    for cut in cuts:
        has_step = steps[found[-1] :] / (lead[cut] - lead[cut - 1]) > 1 / 2
        has_step[:1] = False
        is_past = times[found[-1] :] > lead[cut - 1] + usual_step(lead)
        found.append(found[-1] + int(np.r_[has_step if has_step.any() else is_past, True].argmax()))
    return found[1:]
