"""Small symmetric linear systems, by LAPACK directly: NumPy's checks cost more than the sums."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pl_consensus.model.family import Array


def solve(matrix: Array, right: Array) -> Array:
    """Solve a positive semi-definite system: by Cholesky, or by least squares if it is singular."""
    _, answer, failed = lapack.dposv(matrix, right)
    if not failed:
        return answer
    if not np.isfinite(matrix).all():
        return np.full(right.shape, np.nan)
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny ** 0.5))
    scales = np.outer(scale, scale)
    return (np.linalg.pinv(matrix * scales, hermitian=True) * scales) @ right


def invert(matrix: Array) -> Array:
    """The inverse of a positive semi-definite matrix."""
    return solve(matrix, np.eye(len(matrix))) if len(matrix) else matrix
