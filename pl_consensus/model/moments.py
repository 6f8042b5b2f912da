"""Means and scatter matrices: of a stream of rows, or of many sets of columns at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.linear import Array, solve, transposed

# Keeps the scatter matrix of collinear sensors invertible, as a share of its diagonal.
_LEAST_RIDGE = 1e-11
# A spread this small against the mean is rounding error.
_CONSTANT_SPREAD = 1e-13
_CELLS_IN_CACHE = 1 << 17
# Up to this width, one product of the whole table beats a small product for each set of columns.
_WIDEST_PRODUCT = 192
_WIDEST_GROUP = 32
_ROWS_PER_GROUP = 1000
_ROWS_TO_GLANCE_AT = 64


class Moments:
    """Weighted mean and scatter matrix of a stream of rows, merged without cancellation."""

    def __init__(self, width: int) -> None:
        self.weight = 0.0
        self.mean: Array = np.zeros(width)
        self.scatter: Array = np.zeros((width, width))

    @classmethod
    def of(cls, weight: float, mean: Array, scatter: Array) -> Moments:
        """Moments that are known already."""
        moments = cls(0)
        moments.weight, moments.mean, moments.scatter = weight, mean, scatter
        return moments

    def select(self, columns: Array) -> Moments:
        """The moments of some of the columns, by index or by mask."""
        return Moments.of(self.weight, self.mean[columns], self.scatter[columns][:, columns])

    def add(self, rows: Array, weights: Array | None = None) -> None:
        """Add rows (n, width)."""
        shifted = rows - rows[0]
        mass = np.ones(len(rows)) if weights is None else weights
        squares = shifted.T @ (shifted if weights is None else shifted * weights[:, None])
        self.merge(float(mass.sum()), rows[0], mass @ shifted, squares)

    def merge(self, weight: float, origin: Array, sums: Array, squares: Array) -> None:
        """Add other rows, given as their sums and products after `origin` was subtracted."""
        centre = sums / weight
        gap, share = origin - self.mean + centre, weight / (self.weight + weight)
        between = gap[:, None] * (gap * (self.weight * share))
        self.scatter = self.scatter + (squares - sums[:, None] * centre) + between
        self.mean = self.mean + gap * share
        self.weight += weight

    def resolution(self) -> Array:
        """For each column, the spread under which it counts as constant."""
        return _CONSTANT_SPREAD * np.abs(self.mean) + 1 / MAX_MAGNITUDE

    def varied(self) -> Array:
        """Mask of the columns that are not constant."""
        return self.scatter.diagonal() > self.weight * self.resolution() ** 2

    def slopes(self, given: Array, wanted: Array, ridge: float) -> Array:
        """The regression (given, wanted) of some columns on others, by index. A constant gets 0."""
        used = self.varied()[given]
        slopes = np.zeros((len(given), len(wanted)))
        if used.any():
            crossed = self.scatter[given[used]][:, wanted]
            slopes[used] = solve(self.select(given[used]).penalised(ridge), crossed)
        return slopes

    def penalised(self, penalty: float) -> Array:
        """The scatter matrix with `penalty` more samples' worth of uncorrelated readings."""
        scatter = self.scatter.copy()
        scatter.flat[:: len(scatter) + 1] *= 1 + max(penalty / self.weight, _LEAST_RIDGE)
        return scatter


def add_columns(targets: Sequence[Moments], sets: Sequence[Sequence[int]], rows: Array) -> bool:
    """Add `rows[:, sets[k]]` to `targets[k]` for every k, sharing the work between them.

    Does nothing, and returns False, if a reading is missing.
    """
    glance = rows[:: max(1, len(rows) // _ROWS_TO_GLANCE_AT)]
    # Subtracting an origin costs a pass, which only readings far from zero need.
    origin = rows[0] * (np.abs(rows[0]) > 4 * np.ptp(glance, axis=0))
    if np.isnan(glance).any():
        return False
    whole = rows.shape[1] <= _WIDEST_PRODUCT
    groups = (
        [(list(range(rows.shape[1])), list(range(len(sets))))] if whole else list(_groups(sets))
    )
    step = _CELLS_IN_CACHE // rows.shape[1] if whole else _ROWS_PER_GROUP
    sums, ones = np.zeros(rows.shape[1]), np.ones(step)
    squares = [np.zeros((len(columns), len(columns))) for columns, _ in groups]
    for begin in range(0, len(rows), step):
        block = rows[begin : begin + step].astype(float, copy=False)
        block = block - origin if origin.any() else block
        sums += ones[: len(block)] @ block
        by_column = block.T if whole else transposed(block, float)
        for (columns, _), square in zip(groups, squares, strict=True):
            part = by_column if whole else by_column[columns]
            square += part @ part.T
    if np.isnan(sums).any():
        return False
    for (columns, members), square in zip(groups, squares, strict=True):
        for k in members:
            own, at = np.array(sets[k]), np.searchsorted(columns, sets[k])
            targets[k].merge(len(rows), origin[own], sums[own], square[at[:, None], at])
    return True


def _groups(sets: Sequence[Sequence[int]]) -> Iterator[tuple[list[int], list[int]]]:
    """Join overlapping sets: sorted columns, and the sets within them. Set k is of sensor k."""
    owner = {columns[0]: k for k, columns in enumerate(sets)}
    left = set(range(len(sets)))
    for seed in sorted(left, key=lambda k: -len(sets[k])):
        if seed not in left:
            continue
        union, members, queue = set(sets[seed]), [], [seed]
        for k in queue:
            if k in left and len(union.union(sets[k])) <= max(_WIDEST_GROUP, len(sets[seed])):
                union.update(sets[k])
                left.remove(k)
                members.append(k)
                queue += [owner[column] for column in sets[k] if column in owner]
        yield sorted(union), members
