"""Keeps predictions to what the history supports.

A linear model extrapolates without limit, and its spread does not depend on its inputs. One that
was learnt at rest may answer a robot's first move with a thousand times any reading, and be sure.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from pl_consensus.model.columns import rearranged
from pl_consensus.model.linear import Array
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.prediction.second_opinion import Guess
from pl_consensus.watchdog.regression.running import delayed, latest

# In standard deviations from the mean. A normal reading is further out once in 16,000.
_USUAL_REACH = 4.0
# In standard deviations beyond a reading that was really made. A round figure.
_MARGIN = 1.0
# In standard deviations. It keeps a variance finite.
_FURTHEST = 1e12


class Support(NamedTuple):
    """Each (members,), in the readings' units, and NaN where nothing is known.

    A member's support reaches a margin beyond its readings in the baseline's history, and at least
    as far as normal readings would.
    """

    mean: Array
    deviation: Array
    low: Array
    high: Array

    @classmethod
    def of(
        cls, members: tuple[str, ...], models: Iterable[LinearModel], baseline: Baseline | None
    ) -> Support:
        """By the first of the models that knows each member."""
        moments = np.full((2, len(members)), np.nan)
        for model in models:
            own = np.array([model.mean, np.sqrt(model.spread.diagonal())])
            moments = np.where(np.isnan(moments), rearranged(own, model.members, members), moments)
        mean, deviation = moments
        low = mean - _USUAL_REACH * deviation
        high = mean + _USUAL_REACH * deviation
        if baseline is not None:
            usual = baseline.usual
            ends = (
                usual.centre + np.array([usual.low - _MARGIN, usual.high + _MARGIN]) * usual.unit.T
            )
            lowest, highest = rearranged(ends, baseline.members, members)
            low = np.fmin(low, lowest)
            high = np.fmax(high, highest)
        return cls(mean, deviation, low, high)


class Guard:
    """Follows the rows (n, members) of consecutive slots. Any value is one that `angles` can have.

    With a `memory`, a member that has itself left its support may be predicted where it is.
    """

    def __init__(self, members: tuple[str, ...], angles: Collection[str], *, memory: bool) -> None:
        self._is_angle = np.array([name in angles for name in members])
        self._memory = memory
        self.restart()

    def restart(self) -> None:
        """The next rows follow no others."""
        self._last_two: Array = np.full((2, len(self._is_angle)), np.nan)

    def guarded(self, rows: Array, guess: Guess, support: Support) -> Guess:
        """The guess (n, members) for the next rows. One within the support stays as it is.

        A mean that is e beyond the support has e^2 added to its variance, and is brought back to
        the edge. From there it moves towards the member's last level by the share
        e^2 / (e^2 + width^2), so a near miss stays near the edge and an absurd one falls back.
        """
        series = self._follow(rows)
        is_outside = ((guess.means < support.low) | (guess.means > support.high)) & ~self._is_angle
        if not is_outside.any():
            return guess
        furthest = _FURTHEST * support.deviation
        means = guess.means.clip(support.mean - furthest, support.mean + furthest)
        variances = guess.variances + (means - means.clip(support.low, support.high)) ** 2

        level = self._level(series, support.mean)
        margin = _MARGIN * support.deviation
        edge = means.clip(
            np.minimum(support.low, level - margin), np.maximum(support.high, level + margin)
        )
        excess = (means - edge) ** 2
        share = excess / (excess + (support.high - support.low) ** 2)
        means = edge + share * (level - edge)
        is_outside &= np.isfinite(means)
        return Guess(
            np.where(is_outside, means, guess.means),
            np.where(is_outside, variances, guess.variances),
        )

    def _follow(self, rows: Array) -> Array:
        """The rows, after each member's two latest readings before them."""
        if not self._memory:
            return self._last_two
        series = np.concatenate([self._last_two, rows])
        has_gap = np.isnan(series[-2:]).any()
        self._last_two = (_two_latest(series)[:, -1] if has_gap else series[-2:]).copy()
        return series

    def _level(self, series: Array, mean: Array) -> Array:
        """Of the two readings before a row, the one nearer to the mean, lest a glitch count."""
        if not self._memory:
            return mean
        last_two = _two_latest(series)[:, 1:-1]
        earlier, later = np.where(np.isnan(last_two), mean, last_two)
        return np.where(np.abs(earlier - mean) < np.abs(later - mean), earlier, later)


def _two_latest(rows: Array) -> Array:
    """(2, n, members): each member's two latest readings up to each row, or NaN."""
    read = ~np.isnan(rows.T)
    nothing = np.full(len(read), np.nan)
    last = latest(rows.T, read, nothing)
    return np.array([latest(delayed(last, 1), read, nothing).T, last.T])
