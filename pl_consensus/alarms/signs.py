"""The signs of a fault in a member's residuals, each in units of its threshold.

Every series here is (m, n), in standard deviations of the member's readings. Each depends only on
the last `REACH` slots, so a detector needs to keep no more than those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.alarms.baseline import Thresholds
from pl_consensus.model.linear import Array
from pl_consensus.regression.features import MEMORY
from pl_consensus.regression.relations import Implied
from pl_consensus.regression.running import moving_mean, zero_for_nan

#: The windows of the moving means, in slots. Round figures: at 10 slots a second, the short one
#: shows a clear fault within a second, and the long one a weak fault within three.
SHORT = 6
LONG = 32
#: Blame looks back for the onset over two long windows, and the features a little further.
REACH = 2 * LONG + MEMORY
#: A difference under this many standard deviations of a sensor is no fault, however unheard of.
LEAST_SIZE = 0.25
#: A threshold is this many times the largest held-out value of its sign. In the simulations of
#: `benchmark/false_alarms.py`, that is about the least which keeps the stated rate.
MARGIN = 1.4
#: A normal variable passes so many standard deviations once in a thousand.
DEVIATIONS = 3.3
# A reading counts as at most so many thresholds in a moving mean, so that a glitch does not last.
_MOST_WEIGHT = 2.0


class Window(NamedTuple):
    """Series (m, n) of consecutive slots. The first `REACH` of them have been judged before.

    Attributes:
        readings: in the members' own units.
        repeats, gaps: for how many slots the reading has been the same, and missing.
        spent: the readings of alarms that have ended.
    """

    readings: Array
    repeats: Array
    gaps: Array
    spent: Array

    def at(self, slots: slice) -> Window:
        """Some of the slots."""
        return Window(*(series[:, slots] for series in self))


class Levels(NamedTuple):
    """The signs, each (m, n).

    Attributes:
        spike, jump: a single residual, and its step.
        short, long: its means over the two windows.
        shift: the long mean less the one before it. It shows a step in a residual that wanders.
        noise: its steps' mean size.
    """

    spike: Array
    jump: Array
    short: Array
    long: Array
    shift: Array
    noise: Array

    @property
    def sudden(self) -> Array:
        """The higher of the signs that need no time."""
        return np.maximum(self.spike, self.jump)

    @property
    def lasting(self) -> Array:
        """The highest of the others."""
        return np.maximum(np.maximum(self.short, self.long), np.maximum(self.shift, self.noise))

    @property
    def is_decisive(self) -> Array:
        """Mask of an onset beyond any in the history, or of a sign a margin past its threshold.

        A relation that wanders creeps just past a threshold now and then, without an onset.
        """
        onset = np.maximum.reduce([self.jump, self.shift, self.noise])
        return (onset > 1 / MARGIN) | (np.maximum(self.sudden, self.lasting) > MARGIN)


def levels(
    residuals: Array, implied: Implied, window: Window, usual_noise: Array, limits: Thresholds
) -> Levels:
    """The signs in residuals (m, n), each of which has a threshold of `limits` times its spread."""

    def sized(threshold: Array, spreads: Array, least: float = LEAST_SIZE) -> Array:
        return np.maximum(threshold[:, None] * spreads, least)

    def lasting(series: Array, window: int) -> Array:
        return moving_mean(series.clip(-_MOST_WEIGHT, _MOST_WEIGHT), window)

    # Noise is judged by its excess over what is usual. A reading that repeats itself has none.
    most_noise = usual_noise + limits.noise
    usual_share = (usual_noise / most_noise)[:, None]
    steps = np.abs(residuals - implied.earlier(residuals, 1))
    steps[window.repeats > 0] = 0
    excess = steps / sized(most_noise, implied.step_spreads, LEAST_SIZE / 2) - usual_share

    # An alarm that has ended is no evidence of a new one.
    fresh = np.where(window.spent, np.nan, residuals) if window.spent.any() else residuals
    # A step back towards what the others imply is the end of a fault, and not the start of one.
    before = implied.earlier(fresh, 1)
    jumps = np.where(np.abs(fresh) > np.abs(before), np.abs(fresh - before), 0)
    spreads = implied.spreads
    # Likewise, a shift counts only as far as it has led away from there.
    shift_limit = sized(limits.shift, implied.lasting_spreads)
    moved = np.abs(lasting((fresh - implied.earlier(fresh, LONG)) / shift_limit, LONG))
    away = np.abs(lasting(fresh / shift_limit, LONG))
    return Levels(
        spike=zero_for_nan(np.abs(fresh) / sized(limits.spike, spreads)),
        jump=zero_for_nan(jumps / sized(limits.jump, implied.step_spreads)),
        short=np.abs(lasting(fresh / sized(limits.short, spreads), SHORT)),
        long=np.abs(lasting(fresh / sized(limits.long, implied.lasting_spreads), LONG)),
        shift=np.minimum(moved, away),
        noise=lasting(excess, LONG) / np.maximum(1 - usual_share, 1e-9),
    )
