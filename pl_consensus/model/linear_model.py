"""A neighbourhood as a linear Gaussian model, which predicts any member from those present."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, invert
from pl_consensus.model.moments import Moments

# Keeps the covariance of sensors that copy each other invertible, in samples.
_RIDGE = 1e-3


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
    def without_memory(cls, members: Sequence[str], moments: Moments) -> LinearModel:
        """The model of independent rows that have these moments."""
        spread, count = covariance_of(moments, _RIDGE), len(members)
        return cls(tuple(members), moments.mean, spread, np.zeros(count), spread[:, :0], spread)

    @classmethod
    def unpacked(cls, members: Sequence[str], numbers: Array) -> LinearModel:
        """The inverse of `packed`. Raises `ValueError` unless the numbers can be a model."""
        count = len(members)
        if not count or len(set(members)) < count or not np.isfinite(numbers).all():
            raise ValueError("a neighbourhood's model is empty, or not finite")
        table = numbers.reshape(count, -1)
        if table.shape[1] not in (2 + 2 * count, 2 + 4 * count):
            raise ValueError("a neighbourhood's model does not match its members")
        spread, noise, carry = np.split(table[:, 2:], [count, 2 * count], axis=1)
        if min(spread.diagonal().min(), noise.diagonal().min()) <= 0:
            raise ValueError("a neighbourhood's model has a variance that is not positive")
        return cls(tuple(members), table[:, 0], spread, table[:, 1], carry, noise)

    def packed(self) -> Array:
        """Every number: for each member its mean, drift, and rows of spread, noise and carry."""
        return np.c_[self.mean, self.drift, self.spread, self.noise, self.carry].ravel()

    def with_precision(self, row: Array) -> LinearModel:
        """The model in which member 0, given the others, has this row (m,) of a precision matrix.

        The other members' noise stays as it is, so the result is valid whatever the row.
        """
        slopes, noise = -row[1:] / row[0], self.noise.copy()
        noise[0, 1:] = noise[1:, 0] = slopes @ noise[1:, 1:]
        noise[0, 0] = noise[0, 1:] @ slopes + 1 / row[0]
        return self._replace(noise=noise)


def covariance_of(moments: Moments, ridge: float) -> Array:
    """A positive definite covariance, in which a constant is all but certain, and on its own."""
    varied = moments.varied()
    covariance = moments.penalised(ridge) * np.outer(varied, varied) / moments.weight
    return covariance + np.diag(~varied * 1e-4 * moments.resolution() ** 2)


def given_the_others(mean: Array, covariance: Array, rows: Array) -> tuple[Array, Array]:
    """For each cell of rows (n, m), the mean and the variance given the row's other readings."""
    means, variances = np.empty(rows.shape), np.empty(rows.shape)
    for at, present in _patterns(rows):
        crossed = covariance[present]
        inverse = invert(crossed[:, present])
        readings = rows[at][:, present]
        pull = (readings - mean[present]) @ inverse
        found = mean + pull @ crossed
        left = covariance.diagonal() - np.einsum("om,om->m", crossed, inverse @ crossed)
        left[present] = 1 / inverse.diagonal()
        found[:, present] = readings - pull * left[present]
        means[at], variances[at] = found, np.maximum(left, 1e-14 * covariance.diagonal())
    return means, variances


def _patterns(rows: Array) -> Iterator[tuple[Array, Array]]:
    """The indices of the rows that have the same columns present, and of those columns."""
    present = ~np.isnan(rows)
    bits = np.packbits(present, axis=1)
    order = np.lexsort(bits.T)
    ends = np.flatnonzero((bits[order[1:]] != bits[order[:-1]]).any(axis=1)) + 1
    for at in np.split(order, ends) if len(rows) else ():
        yield at, np.flatnonzero(present[at[0]])
