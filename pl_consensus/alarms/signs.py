"""How far each member of a neighbourhood is from what the others imply, before any threshold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.running import carried, since_reset
from pl_consensus.model.linear import Array

SHIFT_MEMORY, NOISE_MEMORY = 16, 32
_CELLS_AT_ONCE = 1 << 19
_FREEDOM, _MOST_WIDENING = 4.0, 16.0
# In standard deviations. Any further, and the sums would lose the digits of the other members.
_FURTHEST = 1e6
_MOST_PACE = 3.0


def precisions(covariance: Array, present: Array) -> Iterator[tuple[Array, Array]]:
    """Indices (k,) of incomplete rows, and for each the inverse (k, m, m) over those present."""
    rows, same = np.flatnonzero(~present.all(axis=1)), np.eye(len(covariance))
    bits = np.packbits(present[rows], axis=1)
    order, size = np.lexsort(bits.T), max(1, _CELLS_AT_ONCE // same.size)
    for begin in range(0, len(rows), size):
        part = order[begin : begin + size]
        new = np.ones(len(part), bool)
        new[1:] = (bits[part[1:]] != bits[part[:-1]]).any(axis=1)
        masks = present[rows[part[new]]]
        pairs = masks[:, :, None] & masks[:, None, :]
        inverses = np.linalg.inv(np.where(pairs, covariance, same)) * pairs
        yield rows[part], inverses[new.cumsum() - 1]


class Residuals(NamedTuple):
    """Each (n, m), and NaN without a reading: in standard deviations, and in the sensor's units."""

    scores: Array
    sizes: Array


class Regression:
    """Each member on the others that are present. One without a scale counts as absent."""

    def __init__(self, mean: Array | float, scale: Array, correlation: Array) -> None:
        self._mean, self._scale = mean, np.where(scale > 0, scale, np.nan)
        self._correlation, self._inverse = correlation, np.linalg.inv(correlation)
        self._units, self._roots = 1 / self._scale, np.sqrt(self._inverse.diagonal())

    def __call__(self, rows: Array) -> Residuals:
        """The scores are those of a multivariate t: less where the others are unusual themselves.

        That allows for a storm that all feel, and for a regression carried beyond its data.
        """
        known = rows - self._mean
        known *= self._units
        others, beyond = rows.shape[1] - 1, None
        if known.min(initial=0) >= -_FURTHEST and known.max(initial=0) <= _FURTHEST:
            pulls, roots = (self._inverse @ known.T).T, self._roots
        else:
            present, clipped = known == known, known.clip(-_FURTHEST, _FURTHEST)
            known, beyond = np.where(present, clipped, 0), known - clipped
            others = present.sum(axis=1, keepdims=True) - 1
            pulls, roots = (self._inverse @ known.T).T, np.where(present, self._roots, np.nan)
            for at, inverses in precisions(self._correlation, present):
                pulls[at] = np.einsum("nij,nj->ni", inverses, known[at])
                roots[at] = np.where(present[at], np.einsum("nii->ni", inverses), np.nan) ** 0.5
        distances = np.einsum("nm,nm->n", pulls, known)[:, None] + _FREEDOM
        pulls *= 1 / roots
        sizes, widening = pulls * (self._scale / roots), distances - pulls * pulls
        widening *= 1 / (_FREEDOM + others)
        pulls /= np.sqrt(widening.clip(1, _MOST_WIDENING, widening), widening)
        return Residuals(pulls, sizes if beyond is None else sizes + beyond * self._scale)

    def twin(self, member: int, present: Array) -> tuple[int, float]:
        """The present member that is most like this one, and their partial correlation's size."""
        others = np.flatnonzero(present & (self._scale > 0) & (np.arange(len(present)) != member))
        if not len(others):
            return member, 0.0
        both = np.r_[member, others]
        inverse = np.linalg.inv(self._correlation[np.ix_(both, both)])
        partial = np.abs(inverse[0, 1:]) / np.sqrt(inverse[0, 0] * inverse.diagonal()[1:])
        return int(others[partial.argmax()]), float(partial.max())


class Regressions(NamedTuple):
    """A baseline's two."""

    levels: Regression
    steps: Regression

    @classmethod
    def of(cls, baseline: Baseline) -> Regressions:
        """For rows that have its members."""
        mean, scale, step_scale, _ = baseline.usual
        return cls(
            Regression(mean, scale, baseline.levels), Regression(0, step_scale, baseline.steps)
        )


def roughness(scores: Array, most: Array | float) -> Array:
    """The excess of the steps' scores over 1.

    A row in which one is over `most` is scaled down whole. A spike then counts for little, and the
    faulty member still has the largest.
    """
    sizes = np.abs(scores)
    if (over := sizes > most).any():
        rows = over.any(axis=1)
        sizes[rows] /= np.fmax.reduce(sizes[rows] / most, axis=1, keepdims=True)
    return sizes - 1


class Stillness:
    """For how many slots each member has repeated one value.

    A slot counts by how far the others imply that it should have moved, so a robot may rest.
    """

    def __init__(self, count: int) -> None:
        self._last, self._implied = np.full((2, count), np.nan)
        self._sums: Array = np.zeros(count)

    def __call__(self, rows: Array, levels: Residuals, usual_move: Array) -> Array:
        last, implied = carried(rows, self._last), carried(rows - levels.sizes, self._implied)
        self._last, self._implied = last[-1].copy(), implied[-1].copy()
        same, read = rows == last[:-1], rows == rows
        weights = same.astype(float)
        if same.any():
            at, columns = np.divmod(np.flatnonzero(same.T), len(rows))[::-1]
            pace, sizes = usual_move[columns], levels.sizes[at]
            told = (pace > 0) & ((sizes == sizes).sum(axis=1) > 1)
            moves = np.abs(implied[at + 1, columns] - implied[at, columns])
            weights[at, columns] = (
                np.fmin(moves / np.where(told, pace, 1), _MOST_PACE) * told + ~told
            )
        sums = since_reset(weights, read & ~same, self._sums)
        self._sums = sums[-1].copy()
        return sums
