"""A neighbourhood as a linear Gaussian model, which predicts any member from those present."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.conditioning import condition
from pl_consensus.model.linear import Array
from pl_consensus.model.moments import Moments

#: The least share of its variance that conditioning leaves a member. The subtraction's rounding
#: error is about 1e-16 of it, and this is a hundred times that.
LEAST_VARIANCE = 1e-14
# In samples. It keeps the covariance of sensors that copy each other invertible, and is a round
# figure too small to show in any other.
_RIDGE = 1e-3
# A constant's standard deviation, as a share of `Moments.resolution`. Any figure well under 1 does.
_CONSTANT_DEVIATION = 0.01
# The least `window` that may be set, and so the most latest rows that a model may wait for.
_SMALLEST_WINDOW = 16


class LinearModel(NamedTuple):
    """x_t - mean = drift + carry (x_(t-1) - mean, s_(t-1) - mean) + noise, for m members.

    s is a moving average of x. Without a memory `carry` has no columns, and `noise` is `spread`.

    Attributes:
        mean, spread: (m,) and (m, m), the mean and the covariance of the readings.
        drift, carry: (m,), and (m, 2m) or (m, 0).
        noise: (m, m), the covariance given the past.
    """

    members: tuple[str, ...]
    mean: Array
    spread: Array
    drift: Array
    carry: Array
    noise: Array

    @classmethod
    def without_memory(
        cls, members: Sequence[str], moments: Moments, latest_rows: int
    ) -> LinearModel | None:
        """The model of independent rows that have these moments, or None while more must come.

        A half-life or a window caps the moments' weight, perhaps under what the members need. So
        the wait ends with the number of rows in the window, whatever their weight.
        """
        count = len(members)
        if determines_covariance(moments.weight, count):
            spread = covariance_of(moments, _RIDGE)
        elif determines_covariance(latest_rows, count) or latest_rows >= _SMALLEST_WINDOW:
            spread = cautious_covariance(moments)
        else:
            return None
        drift = np.zeros(count)
        carry = np.empty((count, 0))
        return cls(tuple(members), moments.mean, spread, drift, carry, noise=spread)

    @classmethod
    def unpacked(cls, members: Sequence[str], numbers: Array) -> LinearModel:
        """The inverse of `packed`. Raises `ValueError` unless the numbers can be a model."""
        count = len(members)
        if not count or len(set(members)) < count or not np.isfinite(numbers).all():
            raise ValueError("a neighbourhood's model is empty, or not finite")
        table = numbers.reshape(count, -1)
        width_without_carry = 2 + 2 * count
        if table.shape[1] not in (width_without_carry, width_without_carry + 2 * count):
            raise ValueError("a neighbourhood's model does not match its members")
        mean = table[:, 0]
        drift = table[:, 1]
        spread, noise, carry = np.split(table[:, 2:], [count, 2 * count], axis=1)
        if min(spread.diagonal().min(), noise.diagonal().min()) <= 0:
            raise ValueError("a neighbourhood's model has a variance that is not positive")
        return cls(tuple(members), mean, spread, drift, carry, noise)

    def packed(self) -> Array:
        """Every number: for each member its mean, drift, and rows of spread, noise and carry."""
        return np.column_stack([self.mean, self.drift, self.spread, self.noise, self.carry]).ravel()

    def with_precision(self, row: Array) -> LinearModel:
        """The model in which member 0, given the others, has this row (m,) of a precision matrix.

        That is x_0 = slopes . x_others + error, with slopes -row[1:] / row[0] and an error of the
        variance 1 / row[0]. The others' noise stays as it is, so any row gives a valid model.
        """
        slopes = -row[1:] / row[0]
        cross_covariance = slopes @ self.noise[1:, 1:]
        noise = self.noise.copy()
        noise[0, 1:] = cross_covariance
        noise[1:, 0] = cross_covariance
        noise[0, 0] = cross_covariance @ slopes + 1 / row[0]
        return self._replace(noise=noise)


def determines_covariance(weight: float, count: int) -> bool:
    """Whether rows of this weight give the covariance of m members, with something to spare.

    It takes m + 1 rows to make it invertible, since the mean uses one.
    """
    return weight > count + 1


def covariance_of(moments: Moments, ridge: float) -> Array:
    """A positive definite covariance, in which a constant is all but certain, and on its own."""
    varied = moments.varied()
    covariance = moments.penalised(ridge) * np.outer(varied, varied) / moments.weight
    constant_variances = (_CONSTANT_DEVIATION * moments.resolution()) ** 2
    return covariance + np.diag(np.where(varied, 0.0, constant_variances))


def cautious_covariance(moments: Moments) -> Array:
    """A covariance to predict with, from rows that weigh too little for their m columns.

    Much of such rows' correlations r is chance. With n their weight, each r is shrunk by
    n / (n + k), as if there were k more rows, all uncorrelated. As a rule of thumb, k is m times
    the mean 1 - r^2 of a pair: a row for each column, and less where the correlations are too
    strong to be chance.

    All is then widened by (n + 1) / (n - 1), the ratio of a new row's squared distance from the
    rows' mean to their own.
    """
    weight = moments.weight
    covariance = covariance_of(moments, _RIDGE)
    variances = covariance.diagonal()
    deviations = np.sqrt(variances)
    correlations = covariance / np.outer(deviations, deviations)
    uncorrelated_rows = (1 - correlations**2).sum() / max(len(variances) - 1, 1)
    kept = weight / (weight + uncorrelated_rows)
    shrunk = kept * covariance + (1 - kept) * np.diag(variances)
    return shrunk * (weight + 1) / max(weight - 1, 1)


def given_the_others(mean: Array, covariance: Array, rows: Array) -> tuple[Array, Array]:
    """For each cell of rows (n, m), the mean and the variance given the row's other readings.

    A missing cell is conditioned on all the readings. A cell that was read is left out of them:
    with P their precision, its variance is 1 / P_ii, and its error (P (x - mean))_i / P_ii.
    """
    means = np.empty(rows.shape)
    variances = np.empty(rows.shape)
    least_variances = LEAST_VARIANCE * covariance.diagonal()
    for alike, observed in rows_by_pattern(rows):
        precision, gain, remaining = condition(covariance, observed)
        readings = rows[alike][:, observed]
        innovations = readings - mean[observed]
        pattern_means = mean + innovations @ gain
        pattern_variances = remaining.diagonal().copy()

        left_out_variances = 1 / precision.diagonal()
        pattern_means[:, observed] = readings - innovations @ (precision * left_out_variances)
        pattern_variances[observed] = left_out_variances

        means[alike] = pattern_means
        variances[alike] = np.maximum(pattern_variances, least_variances)
    return means, variances


def rows_by_pattern(rows: Array) -> Iterator[tuple[Array, Array]]:
    """The indices of the rows that have the same columns present, and of those columns."""
    if len(rows) == 0:
        return
    present = ~np.isnan(rows)
    patterns = np.packbits(present, axis=1)
    order = np.lexsort(patterns.T)
    in_order = patterns[order]
    changes = np.flatnonzero((in_order[1:] != in_order[:-1]).any(axis=1)) + 1
    for alike in np.split(order, changes):
        yield alike, np.flatnonzero(present[alike[0]])
