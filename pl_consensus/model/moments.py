"""The mean and the scatter matrix of a stream of rows, and regressions from them."""

from __future__ import annotations

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.linear import Array, solve

# Keeps the scatter matrix of collinear sensors invertible, as a share of its diagonal. A round
# figure, which leaves the inverse about 5 of a double's 16 digits.
_LEAST_RIDGE = 1e-11
# A spread this small against the mean is rounding error. A round figure: some 450 times a double's
# precision, to allow for long sums.
_CONSTANT_SPREAD = 1e-13


class Moments:
    """Weighted mean and scatter matrix of a stream of rows, merged without cancellation.

    Attributes:
        weight: the sum of the rows' weights w.
        mean: (width,).
        scatter: (width, width), the sum of w (x - mean) (x - mean)'.
    """

    def __init__(self, width: int) -> None:
        self.weight = 0.0
        self.mean: Array = np.zeros(width)
        self.scatter: Array = np.zeros((width, width))

    @classmethod
    def of(cls, weight: float, mean: Array, scatter: Array) -> Moments:
        """Moments that are known already."""
        moments = cls(0)
        moments.weight = weight
        moments.mean = mean
        moments.scatter = scatter
        return moments

    def select(self, columns: Array) -> Moments:
        """The moments of some of the columns, by index or by mask."""
        return Moments.of(self.weight, self.mean[columns], self.scatter[columns][:, columns])

    def mapped(self, matrix: Array) -> Moments:
        """The moments of `matrix @ row`, for a matrix (k, width)."""
        return Moments.of(self.weight, matrix @ self.mean, matrix @ self.scatter @ matrix.T)

    def add(self, rows: Array, weights: Array | None = None) -> None:
        """Add rows (n, width), with weights (n,) that are 1 by default."""
        origin = rows[0]
        shifted = rows - origin
        if weights is None:
            weights = np.ones(len(rows))
            squares = shifted.T @ shifted
        else:
            squares = shifted.T @ (shifted * weights[:, None])
        self.merge(float(weights.sum()), origin, weights @ shifted, squares)

    def merge(self, weight: float, origin: Array, sums: Array, squares: Array) -> None:
        """Add other rows, given as their sums and products after `origin` was subtracted.

        Two sets of the weights a and b, whose means differ by d, have the scatter within each and
        d d' a b / (a + b) between them.
        """
        shifted_mean = sums / weight
        difference = origin - self.mean + shifted_mean
        share = weight / (self.weight + weight)
        within = squares - sums[:, None] * shifted_mean
        between = difference[:, None] * (difference * (self.weight * share))
        # New arrays, since copies and losses share the old ones.
        self.scatter = self.scatter + within + between
        self.mean = self.mean + difference * share
        self.weight += weight

    def resolution(self) -> Array:
        """For each column, the spread under which it counts as constant."""
        return _CONSTANT_SPREAD * np.abs(self.mean) + 1 / MAX_MAGNITUDE

    def varied(self) -> Array:
        """Mask of the columns that are not constant."""
        return self.scatter.diagonal() > self.weight * self.resolution() ** 2

    def residual_map(self, given: Array, wanted: Array, ridge: float) -> Array:
        """The map (wanted, width) from a row to the residuals of some columns on others, by index.

        With S the scatter, the slopes are S_gg^-1 S_gw, where S_gg is `penalised` by the ridge.
        A constant gets the slope 0.
        """
        regressors = given[self.varied()[given]]
        to_residuals = np.eye(len(self.mean))[wanted]
        if len(regressors):
            cross_scatter = self.scatter[regressors][:, wanted]
            slopes = solve(self.select(regressors).penalised(ridge), cross_scatter)
            to_residuals[:, regressors] = -slopes.T
        return to_residuals

    def penalised(self, penalty: float) -> Array:
        """The scatter matrix with `penalty` more samples' worth of uncorrelated readings."""
        scatter = self.scatter.copy()
        ridge = max(penalty / self.weight, _LEAST_RIDGE)
        diagonal = slice(None, None, len(scatter) + 1)
        scatter.flat[diagonal] *= 1 + ridge
        return scatter
