"""Small symmetric linear systems, by LAPACK directly: NumPy's checks cost more than the sums."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_CELLS_IN_A_TILE = 1 << 15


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
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny ** 0.5))
    scales = np.outer(scale, scale)
    return (np.linalg.pinv(matrix * scales, hermitian=True) * scales) @ right


def transposed(rows: Array, dtype: type) -> Array:
    """Rows (n, p) as contiguous columns (p, n), copied in tiles that fit the cache."""
    columns: Array = np.empty(rows.shape[::-1], dtype)
    tile = max(32, _CELLS_IN_A_TILE // rows.shape[1])
    for begin in range(0, len(rows), tile):
        columns[:, begin : begin + tile] = rows[begin : begin + tile].astype(dtype, copy=False).T
    return columns


def invert(matrix: Array) -> Array:
    """The inverse of a positive semi-definite matrix."""
    return solve(matrix, np.eye(len(matrix))) if len(matrix) else matrix
