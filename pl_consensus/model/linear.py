"""Small symmetric linear systems, by LAPACK directly: NumPy's checks cost more than the sums."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# 256 kB of doubles: a round figure that fits a processor's second cache.
_CELLS_IN_A_TILE = 1 << 15
# A round figure, so that even a very wide table writes a run of cells to each column.
_LEAST_ROWS_IN_A_TILE = 32
# Making a small identity takes as long as solving with it. Past this round size it hardly shows.
_IDENTITY = np.eye(32)


@cache
def scipy_linalg() -> Any:
    """`scipy.linalg`, loaded on first use: it takes 25 MB, and a launcher never needs it."""
    import scipy.linalg

    return scipy.linalg


def solve(matrix: Array, right: Array) -> Array:
    """Solve a positive semi-definite system: by Cholesky, or by least squares if it is singular."""
    _, answer, failed = scipy_linalg().lapack.dposv(matrix, right)
    if not failed:
        return answer
    if not np.isfinite(matrix).all():
        return np.full(right.shape, np.nan)
    # The pseudo-inverse drops what is small beside the largest entry, so scale the diagonal to 1.
    least_diagonal = np.finfo(float).tiny ** 0.5
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), least_diagonal))
    scales = np.outer(scale, scale)
    pseudo_inverse = np.linalg.pinv(matrix * scales, hermitian=True) * scales
    return pseudo_inverse @ right


def invert(matrix: Array) -> Array:
    """The inverse of a positive semi-definite matrix."""
    size = len(matrix)
    if size == 0:
        return matrix
    if size <= len(_IDENTITY):
        return solve(matrix, _IDENTITY[:size, :size])
    return solve(matrix, np.eye(size))


def contiguous(array: Array) -> Array:
    """As the compiled kernels take it. It is copied only if need be."""
    return np.ascontiguousarray(array, float)


def zero_for_nan(values: Array) -> Array:
    """With 0 for each NaN. It is copied only if need be."""
    missing = np.isnan(values)
    return np.where(missing, 0.0, values) if missing.any() else values


def transposed(rows: Array, dtype: type) -> Array:
    """Rows (n, p) as contiguous columns (p, n), copied in tiles that fit the cache."""
    columns: Array = np.empty(rows.shape[::-1], dtype)
    rows_in_a_tile = max(_LEAST_ROWS_IN_A_TILE, _CELLS_IN_A_TILE // rows.shape[1])
    for begin in range(0, len(rows), rows_in_a_tile):
        end = begin + rows_in_a_tile
        columns[:, begin:end] = rows[begin:end].astype(dtype, copy=False).T
    return columns
