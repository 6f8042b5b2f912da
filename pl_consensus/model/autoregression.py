"""A neighbourhood's vector autoregression, from the moments of its rows.

For m members the moments have 3m columns, in three blocks:

    step     x_t - x_(t-1)
    level    x_(t-1)
    lead     x_(t-1) - s_(t-1), where s is the slow mean

The model is the regression  step = constant + B level + C lead + innovation.  With steps on the
left, and not readings, a ridge shrinks it towards "no change".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, scipy_linalg
from pl_consensus.model.linear_model import LinearModel, cautious_covariance, covariance_of
from pl_consensus.model.moments import Moments

#: In samples, on the regressors and on the noise that the filter inverts. A round figure: enough to
#: part sensors that copy each other, and far less than the data of any model.
RIDGE = 0.1
#: The least weight of rows for each member. A rule of thumb: a sensor has up to three regressors
#: for each member (now, level and lead), and the fourth row is left for the noise.
ROWS_PER_MEMBER = 4
#: The least ratio of the noise's variance to the levels'. A double has 16 digits, so this leaves
#: the filter's sums about 4.
LEAST_NOISE = 1e-12
#: From the filter's features (x_t, x_(t-1), s_(t-1)) to (step, level, lead).
FROM_FILTER = np.array([[1.0, -1, 0], [0, 1, 0], [0, 1, -1]])
# The slow mean counts half in a direction where it takes this share off the noise's variance. It
# lengthens the memory, which costs more in long gaps than a slight gain is worth. Measured: from 2%
# to 6.5% the errors on five data sets were within 0.5% of each other, and this is about the middle.
_SLOW_GAIN = 0.045
# m useless regressors of m steps, over n rows, gain up to about this many times m / n in their best
# direction: the upper edge (1 + 1)^2 of the Marchenko-Pastur law for a square matrix.
_CHANCE_GAIN = 4


def blocks(count: int) -> tuple[Array, Array, Array]:
    """The indices (m,) of the steps, the levels and the leads of m members."""
    steps = np.arange(count)
    return steps, steps + count, steps + 2 * count


class Summary(NamedTuple):
    """The moments of the columns in a mask: of the rows as they are, and weighted by their calm.

    The levels come from the first. The slopes and the noise come from the second, which a few
    storms cannot rule.
    """

    columns: Array
    plain: Moments
    calm: Moments

    @property
    def members(self) -> Array:
        """Mask of the neighbourhood's members that it has."""
        return self.columns[: len(self.columns) // 3]

    def select(self, columns: Array) -> Summary:
        """The summary of some of its columns, by a mask like its own."""
        kept = columns[self.columns]
        return Summary(columns, self.plain.select(kept), self.calm.select(kept))

    def innovations(self) -> tuple[Array, Moments]:
        """The map [I, -B, -C] (m, 3m) from a row to its innovation, and the innovations' moments.

        It blends two regressions of the steps: a short one on the levels, and a long one on the
        levels and the leads.

        The moments carry the readings' mean in place of their own, which is about 0. That is the
        family's `mean`, and the size against which a sensor counts as constant.
        """
        steps, levels, leads = blocks(len(self.plain.mean) // 3)
        weight = self.plain.weight
        varied = self.plain.varied()[levels]
        calm = self._calm_moments(varied)
        reading_mean = self.plain.mean[levels] + self.plain.mean[steps]

        def residuals_of(residual_map: Array) -> Moments:
            return Moments.of(weight, reading_mean, residual_map @ calm.scatter @ residual_map.T)

        short = calm.residual_map(levels, steps, RIDGE)
        long = calm.residual_map(np.concatenate([levels, leads]), steps, RIDGE)
        level_regressors = int(varied.sum())
        shares = _slow_shares(residuals_of(short), residuals_of(long), level_regressors)
        to_innovation = short + shares @ (long - short)

        # Residuals are smaller than new errors, by the degrees of freedom that the fit has used.
        degrees_of_freedom = max(weight - level_regressors - shares.trace(), weight / 2)
        innovations = residuals_of(to_innovation)
        innovations.scatter *= weight / degrees_of_freedom
        return to_innovation, innovations

    def _calm_moments(self, varied: Array) -> Moments:
        """The calm moments at the weight of the plain ones, with no spread outside `varied` (m,).

        Rounding gives a constant's steps and leads a spread, and only its level shows how slight.
        """
        kept = np.tile(varied, 3)
        scatter = self.calm.scatter * np.outer(kept, kept) * (self.plain.weight / self.calm.weight)
        return Moments.of(self.plain.weight, self.calm.mean, scatter)

    def model(self, members: Sequence[str]) -> LinearModel | None:
        """The autoregression, unless the rows are too few."""
        count = len(members)
        if self.plain.weight < ROWS_PER_MEMBER * count:
            return None
        _, levels, leads = blocks(count)
        to_innovation, innovations = self.innovations()
        readings = self.plain.select(levels)
        spread = covariance_of(readings, RIDGE)
        noise = covariance_of(innovations, RIDGE) + np.diag(LEAST_NOISE * spread.diagonal())

        # The drift is the regression's constant, once the levels are taken about their mean.
        centred_mean = self.calm.mean.copy()
        centred_mean[levels] -= readings.mean
        drift = to_innovation @ centred_mean

        # x_t = x_(t-1) + B x_(t-1) + C (x_(t-1) - s_(t-1)) = (I + B + C) x_(t-1) - C s_(t-1)
        level_slopes = -to_innovation[:, levels]
        lead_slopes = -to_innovation[:, leads]
        carry = np.hstack([np.eye(count) + level_slopes + lead_slopes, -lead_slopes])
        return LinearModel(tuple(members), readings.mean, spread, drift, carry, noise)

    def correlated_walks(self, members: Sequence[str]) -> LinearModel:
        """A model for rows that are too few for any slopes on the past.

        Each member keeps its last value, and moves with the others as far as their steps have
        gone together.
        """
        step_columns, level_columns, _ = blocks(len(members))
        steps = self.plain.select(step_columns)
        readings = self.plain.select(level_columns)
        # A walk expects no change, so its errors are the steps about 0, and not about their mean.
        squares = steps.scatter + steps.weight * np.outer(steps.mean, steps.mean)
        errors = Moments.of(steps.weight, readings.mean, squares)
        spread = cautious_covariance(readings)
        noise = cautious_covariance(errors) + np.diag(LEAST_NOISE * spread.diagonal())
        return _walk(members, readings.mean, spread, noise)


def _slow_shares(short: Moments, long: Moments, regressors: int) -> Array:
    """The map (m, m) that keeps the slow mean's effect in the directions where it gains enough.

    `short` and `long` are the residuals without and with it. Each solution of

        (short - long) v = gain long v

    is a direction v, and what the slow mean takes off the variance there. With g the gain beyond
    that of chance, the share g^2 / (g^2 + _SLOW_GAIN^2) of its effect is kept.
    """
    noise = covariance_of(long, RIDGE)
    # Solve in units of the noise, whatever the readings' own.
    unit = np.sqrt(noise.diagonal())
    scale = np.outer(unit, unit)
    correlation = noise / scale
    varied = long.varied()
    reduction = (short.scatter - long.scatter) * np.outer(varied, varied) / (scale * long.weight)
    gains, directions, failed = scipy_linalg().lapack.dsygvd(reduction, correlation)
    if failed or not np.isfinite(gains).all():  # Rounding can leave the noise indefinite.
        return np.zeros(noise.shape)
    real_gains = np.maximum(gains - _CHANCE_GAIN * regressors / long.weight, 0)
    odds = (real_gains / _SLOW_GAIN) ** 2
    kept = odds / (odds + 1)
    # The directions V have V' correlation V = I, so `correlation @ V` is the inverse of V'.
    shares = (correlation @ directions * kept) @ directions.T
    return shares * np.outer(unit, 1 / unit)


def random_walks(members: Sequence[str], rows: Array) -> LinearModel:
    """A model to start from, in which each member keeps its last value.

    Each column of the rows (n, m) needs a reading. A walk's variance grows in step with time, so
    its noise is the sum of its squared steps over the slots that they span, gaps included.
    """
    count = len(members)
    mean = np.empty(count)
    variances = np.empty(count)
    step_variances = np.empty(count)
    for member, column in enumerate(rows.T):
        slots = np.flatnonzero(~np.isnan(column))
        first = column[slots[0]]
        offsets = column[slots] - first  # These are exactly 0 for a constant.
        mean[member] = first + offsets.mean()
        variances[member] = offsets.var()
        step_variances[member] = (np.diff(offsets) ** 2).sum() / max(1, slots[-1] - slots[0])
    spread = covariance_of(Moments.of(1, mean, np.diag(variances)), 0)
    noise = covariance_of(Moments.of(1, mean, np.diag(step_variances)), 0)
    return _walk(members, mean, spread, noise)


def _walk(members: Sequence[str], mean: Array, spread: Array, noise: Array) -> LinearModel:
    """x_t = x_(t-1) + noise."""
    count = len(members)
    drift = np.zeros(count)
    carry = np.eye(count, 2 * count)
    return LinearModel(tuple(members), mean, spread, drift, carry, noise)
