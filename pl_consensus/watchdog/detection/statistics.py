"""The test statistics of a member's residuals. A *level* is one in units of its threshold.

Every series here is (m, n), in standard deviations of the member's readings. Each depends only on
the last `REACH` slots, so a detector needs to keep no more than those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous
from pl_consensus.watchdog.baseline import Thresholds
from pl_consensus.watchdog.regression.features import MEMORY
from pl_consensus.watchdog.regression.relations import Implied

#: The windows of the moving means, in slots. Round figures: at 10 slots a second, the short one
#: shows a clear fault within a second, and the long one a weak fault within three.
SHORT = 6
LONG = 32
#: Blame looks back for the onset over two long windows, and the features a little further.
REACH = 2 * LONG + MEMORY
#: A difference under this many standard deviations of a sensor is no fault, however unheard of.
LEAST_SIZE = 0.25
#: A threshold is this many times the largest held-out value of its statistic. In the simulations
#: of `benchmark/false_alarms.py`, that is about the least which keeps the stated rate.
MARGIN = 1.4
#: The level that the history reached. Under it, nothing is unusual any more.
SEEN = 1 / MARGIN
#: A suspect is trusted again only well under that.
RELEASE = SEEN / 2
#: A normal variable passes so many standard deviations once in a thousand.
DEVIATIONS = 3.3
# A reading counts as at most so many thresholds in a moving mean, so that a glitch does not last.
_MOST_WEIGHT = 2.0
# So many fields, at the front of `Levels` and of `Thresholds`, are the statistics.
_STATISTICS = 6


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
    """The levels of the six statistics, and the highest of them, each (m, n).

    Attributes:
        spike, jump: a single residual, and its step.
        short, long: its means over the two windows.
        shift: the long mean less the one before it. It shows a step in a residual that wanders.
        noise: its steps' mean size.
        sudden, lasting: the highest of the first two, which need no time, and of the others.
    """

    spike: Array
    jump: Array
    short: Array
    long: Array
    shift: Array
    noise: Array
    sudden: Array
    lasting: Array

    @property
    def statistics(self) -> tuple[Array, ...]:
        """The six of them."""
        return self[:_STATISTICS]

    @property
    def is_decisive(self) -> Array:
        """Mask of an onset beyond any in the history, or of a level a margin past 1.

        A relation that wanders creeps just past a threshold now and then, without an onset.
        """
        onset = np.maximum.reduce([self.jump, self.shift, self.noise])
        return (onset > SEEN) | (np.maximum(self.sudden, self.lasting) > MARGIN)


def levels_of(
    residuals: Array, implied: Implied, window: Window, usual_noise: Array, limits: Thresholds
) -> Levels:
    """The levels of residuals r (m, n). The loop is in `kernels/statistics.hpp`.

    A statistic's limit L is its threshold times the expected error, and at least `LEAST_SIZE`:

        spike   |r_t| / L
        jump    |r_t - r_(t-1)| / L, if that leads away from 0
        short   |mean of r / L| over SHORT slots
        long    the same over LONG slots
        shift   |mean of (r_t - r_(t-LONG)) / L| over LONG slots, and at most |mean of r / L|
        noise   the mean of |r_t - r_(t-1)| over LONG slots: 0 if it is usual, and 1 at the limit

    Args:
        implied: the regressions that left the residuals, with their expected errors.
        window: the same slots, for the readings that repeat or are `spent`.
        usual_noise: (m,), the mean size of a residual's steps in the history, in expected errors.
        limits: the thresholds, at the present sensitivity.
    """
    # An alarm that has ended is no evidence of a new one.
    fresh = np.where(window.spent, np.nan, residuals) if window.spent.any() else residuals
    series = (residuals, fresh, implied.variances, implied.step_errors, implied.lasting_errors)
    count = len(Levels._fields)
    thresholds = np.array(limits[:_STATISTICS])
    constants = (SHORT, LONG, LEAST_SIZE, _MOST_WEIGHT)
    found = np.empty((count * len(residuals), residuals.shape[1]))
    _kernels.statistic_levels(
        *series, window.repeats, thresholds, contiguous(usual_noise), *constants, found
    )
    return Levels(*found.reshape(count, *residuals.shape))
