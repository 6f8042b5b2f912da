"""Cross-validation: which inputs and features each member's regression gets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.regression.features import KINDS, Features
from pl_consensus.watchdog.regression.relations import Design, ridged

# A member is regressed on at most so many others. An arm's current needs about five.
_MOST_INPUTS = 6
# A large neighbourhood gets fewer kinds of feature, so that there are at most so many in all.
_MOST_FEATURES = 200
# Of the regressions whose held-out error is within this factor of the best, the smallest is taken.
_AS_GOOD = 1.05
# Features beyond the readings must cut the held-out error by so many of its standard errors, which
# are about 1 / sqrt(independent samples) of it. The choice is made on the folds that also give the
# thresholds, so a gain by chance would flatter them.
_SIGNIFICANT = 2.0


class Folds(NamedTuple):
    """The moments of the features in each of k folds.

    Attributes:
        counts: (k,), the rows.
        means: (k, f).
        products: (k, f, f), the means of the products about 0.
    """

    counts: Array
    means: Array
    products: Array

    @classmethod
    def of(cls, readings: Array, folds: Array) -> Folds:
        """Of readings (m, n), and each row's fold (n,). A row in a fold has every reading."""
        count = len(readings)
        kinds = max(k for k in KINDS if k == 1 or k * count <= _MOST_FEATURES)
        found = Features(np.arange(kinds * count), count).of(readings)
        # At the start of a recording nothing has changed yet.
        found[count:][np.isnan(found[count:])] = 0
        parts = [found.compress(folds == fold, axis=1) for fold in range(folds.max() + 1)]
        return cls(
            np.array([part.shape[1] for part in parts]),
            np.array([part.mean(axis=1) for part in parts]),
            np.array([part @ part.T / part.shape[1] for part in parts]),
        )

    def select(self, columns: Array) -> Folds:
        """The moments of some features."""
        products = self.products[:, columns[:, None], columns]
        return Folds(self.counts, self.means[:, columns], products)

    def pooled(self, taken: Array) -> tuple[Array, Array]:
        """The means (j, f) and the covariances (j, f, f) of the folds in each of j masks (j, k)."""
        weights = taken * self.counts
        weights = weights / weights.sum(axis=1, keepdims=True)
        means = weights @ self.means
        products = np.tensordot(weights, self.products, axes=1)
        return means, products - means[:, :, None] * means[:, None, :]

    def whole(self) -> tuple[Array, Array]:
        """The mean and the covariance of all the rows."""
        means, covariances = self.pooled(np.ones((1, len(self.counts))))
        return means[0], covariances[0]

    def without_each(self) -> tuple[Array, Array]:
        """For each fold, the mean and the covariance of all the others."""
        return self.pooled(1 - np.eye(len(self.counts)))


def choose_design(folds: Folds, usable: Array, samples: Array) -> Design:
    """The regression of each member that is `usable` (m,), on others that are.

    The inputs are put in order by the error that they leave in the fitted rows. The error in the
    held-out rows then says how many to keep, and with which kinds of feature. `samples` (m,) are
    the independent ones among each member's readings.
    """
    count = len(usable)
    _, covariance = folds.whole()
    covariance = ridged(covariance)
    uses = np.zeros((count, len(covariance)), bool)
    for member in np.flatnonzero(usable).tolist():
        others = np.flatnonzero(usable & (np.arange(count) != member))
        options = []
        for kinds in (k for k in KINDS if k * count <= len(covariance)):
            blocks = others[:, None] + count * np.arange(kinds)
            columns = _in_order_of_gain(covariance, member, blocks).ravel()
            errors = _held_out_errors(folds.select(np.append(columns, member)))
            if kinds > 1:
                errors[1:] *= 1 + _SIGNIFICANT / np.sqrt(max(samples[member], 1))
            options += [(errors[k], columns[:k]) for k in range(0, len(columns) + 1, kinds)]
        least = min(error for error, _ in options)
        good = [columns for error, columns in options if error <= _AS_GOOD * least]
        uses[member, min(good, key=len)] = True
    needed = uses.any(axis=0) | (np.arange(uses.shape[1]) < count)
    return Design(np.flatnonzero(needed), uses[:, needed])


def _in_order_of_gain(
    covariance: Array, member: int, blocks: Array, most: int = _MOST_INPUTS
) -> Array:
    """Forward selection among blocks (j, kinds) of features. Returns the first few, in order."""
    if len(blocks) <= 1:
        return blocks
    inner = covariance[blocks[:, :, None], blocks[:, None, :]]
    cross = covariance[member, blocks]
    gains = (cross * np.linalg.solve(inner, cross[:, :, None])[:, :, 0]).sum(axis=1)
    best = gains.argmax()
    rest = blocks[np.arange(len(blocks)) != best]
    if most == 1:
        return blocks[[best]]
    if len(rest) > 1:  # They are compared by the covariance given the best block.
        known = covariance[blocks[best]]
        covariance = covariance - known.T @ (np.linalg.inv(inner[best]) @ known)
    return np.vstack([blocks[best], _in_order_of_gain(covariance, member, rest, most - 1)])


def _held_out_errors(folds: Folds) -> Array:
    """(f,): the last feature's held-out error, when regressed on the first 0, 1, ... others.

    With the Cholesky factor C_xx = L L' and W = L^-1, the slopes on the first i features are the
    sum of the first i rows of W, each times its entry of W C_xy. So one factor serves every i.
    """
    means, covariances = folds.without_each()
    size = means.shape[1]
    # A row of `weights` turns the features into one regression's residual.
    weights = np.zeros((len(means), size, size))
    weights[:, :, -1] = 1
    if size > 1:
        inverse = np.linalg.inv(np.linalg.cholesky(ridged(covariances[:, :-1, :-1])))
        weights[:, 1:, :-1] = -np.cumsum(inverse * (inverse @ covariances[:, :-1, -1:]), axis=1)
    bias = (weights @ (folds.means - means)[:, :, None])[:, :, 0]
    own = folds.products - folds.means[:, :, None] * folds.means[:, None, :]
    squares = ((weights @ own) * weights).sum(axis=2) + bias**2
    # The mean of the folds' root mean squares, which one odd fold sways less than that of all rows.
    return folds.counts @ np.sqrt(np.maximum(squares, 0)) / folds.counts.sum()
