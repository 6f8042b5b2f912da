"""One sensor's choice of neighbours: stepwise regression, at every scale of time at once.

Shapes: L scales and p sensors. A sensor is the number of its column.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.graph.time_scales import TimeScales
from pl_consensus.model.family import Array

#: A sensor looks for at most so many neighbours. A round figure, which bounds the search.
MOST_CHOSEN = 12
# The least share of a sensor's variance that counts as unexplained. A round figure, about a hundred
# times the rounding of the float32 correlations.
_LEAST_VARIANCE = 1e-5
# Keeps log(1 - r^2) finite for a sensor that copies another. A round figure.
_MOST_CORRELATION = 0.9999


class Choice(NamedTuple):
    """The sensors `chosen`, in order, and the `evidence` (p,) for each sensor given the others."""

    chosen: list[int]
    evidence: Array


def choose_neighbours(scales: TimeScales, sensor: int, allowed: Array, prices: Array) -> Choice:
    """Forward selection among the `allowed` (p,), and then backward elimination.

    A neighbour that joins k others needs more evidence than `prices[k]`.
    """
    counts = _sample_sizes(scales, sensor, prices[0])
    chosen, evidence = _select_forward(_Regression(scales, sensor, counts), allowed, prices)
    # A later choice can make an earlier one needless.
    while chosen:
        evidence[chosen] = evidence_given_the_rest(scales, sensor, chosen, counts[:, chosen])
        weakest = min(chosen, key=lambda other: evidence[other])
        if evidence[weakest] > prices[len(chosen) - 1]:
            break
        chosen.remove(weakest)
    return Choice(chosen, evidence)


def _sample_sizes(scales: TimeScales, sensor: int, price: float) -> Array:
    """(L, p) the robust counts, or the full ones for a pair that is related even on the robust."""
    robust_counts = scales.robust_counts[:, sensor]
    correlations, freedom = _Regression(scales, sensor, robust_counts).partial_correlations()
    is_related = _evidence(correlations, freedom) > price
    return np.where(is_related, scales.counts[:, sensor], robust_counts)


def _select_forward(regression: _Regression, allowed: Array, prices: Array) -> Choice:
    """Of the sensors that are worth their price, add the one that explains most, and repeat."""
    available = allowed.copy()
    chosen: list[int] = []
    while True:
        correlations, freedom = regression.partial_correlations()
        evidence = _evidence(correlations, freedom)
        candidates = np.flatnonzero(available & (evidence > prices[len(chosen)]))
        if len(chosen) == MOST_CHOSEN or not candidates.size:
            return Choice(chosen, evidence)
        # Each scale counts alike: gaps and alarms rest on the slow ones, which have few samples.
        fall_in_log_variance = np.where(freedom > 0, -np.log1p(-(correlations**2)), 0.0)
        explained = fall_in_log_variance.sum(axis=0)
        best = int(candidates[explained[candidates].argmax()])
        chosen.append(best)
        regression.add(best)
        available[best] = False


def _evidence(correlations: Array, freedom: Array) -> Array:
    """Twice the log-likelihood ratio (k,) of partial correlations (L, k), as of one parameter.

    At one scale with f degrees of freedom it is -f log(1 - r^2), a chi-square if there is no edge.
    The scales are pooled in two ways, and the better one counts.
    """
    chi_squares = -freedom * np.log1p(-(correlations**2))

    # One strength at every scale: Stouffer's sum of the signed roots, with weights sqrt(f).
    weighted_roots = np.sign(correlations) * np.sqrt(chi_squares * freedom)
    common_strength = weighted_roots.sum(axis=0) ** 2 / np.maximum(freedom.sum(axis=0), 1)

    # A strength for each of m scales: the sum is a chi-square with m degrees. By Wilson and
    # Hilferty, the cube root of their mean is normal, with mean 1 - 2/(9m) and variance 2/(9m).
    scale_count = np.maximum((freedom > 0).sum(axis=0), 1)
    variance = 2 / (9 * scale_count)
    cube_root = np.cbrt(chi_squares.sum(axis=0) / scale_count)
    normal_score = (cube_root - 1 + variance) / np.sqrt(variance)
    separate_strengths = np.maximum(normal_score, 0) ** 2

    return np.maximum(common_strength, separate_strengths)


class _Regression:
    """Every sensor's residual after regression on those added so far, at every scale.

    Adding a regressor takes one more column of the correlations' Cholesky factor.
    """

    def __init__(self, scales: TimeScales, sensor: int, counts: Array) -> None:
        self._scales = scales
        self._sensor = sensor
        self._counts = counts
        #: (L, p) each: a residual's covariance with that of `sensor`, and its variance.
        self._covariances = scales.correlations[:, sensor].astype(float)
        self._variances = np.ones(self._covariances.shape)
        self._cholesky_columns: list[Array] = []

    def add(self, other: int) -> None:
        """Regress on `other` too."""
        covariance_with_other = self._scales.correlations[:, other].astype(float)
        for earlier in self._cholesky_columns:
            covariance_with_other -= earlier * earlier[:, other, None]
        deviations = np.sqrt(self._variances)
        column = covariance_with_other / deviations[:, other, None]
        # Rounding must not explain more of a variance than there is.
        column = column.clip(-deviations, deviations)
        self._covariances -= column * column[:, self._sensor, None]
        self._variances = np.maximum(self._variances - column**2, _LEAST_VARIANCE)
        self._cholesky_columns.append(column)

    def partial_correlations(self) -> tuple[Array, Array]:
        """The sensor's partial correlations (L, p), and their degrees of freedom (L, p)."""
        deviations = np.sqrt(self._variances * self._variances[:, self._sensor, None])
        correlations = self._covariances / deviations
        freedom = np.maximum(self._counts - 2.0 - len(self._cholesky_columns), 0)
        return correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION), freedom


def evidence_given_the_rest(
    scales: TimeScales, sensor: int, chosen: Sequence[int], counts: Array
) -> Array:
    """The evidence (k,) for each of k chosen sensors given the others. `counts` is (L, k).

    With K the inverse of their correlations and the sensor's, r_j = -K_0j / sqrt(K_00 K_jj).
    """
    members = np.array([sensor, *chosen])
    correlations = scales.correlations[:, members[:, None], members].astype(float)
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    eigenvalues = np.maximum(np.abs(eigenvalues), _LEAST_VARIANCE)
    precision = (eigenvectors / eigenvalues[:, None]) @ eigenvectors.transpose(0, 2, 1)
    root_diagonal = np.sqrt(precision.diagonal(axis1=1, axis2=2))
    partial = -precision[:, 0, 1:] / (root_diagonal[:, :1] * root_diagonal[:, 1:])
    freedom = np.maximum(counts - 1.0 - len(chosen), 0)
    return _evidence(partial.clip(-_MOST_CORRELATION, _MOST_CORRELATION), freedom)
