"""The ties by which a sensor can be checked, where a near copy makes them needless to predict it.

Odometry's yaw rate predicts a gyro so well that the wheels add nothing. But when the two disagree,
only the wheels can tell which is wrong, and they do so only as a pair, by their difference.

What regressors leave of a sensor's variance is measured by its geometric mean over the scales of
time. Shapes: L scales and p sensors. A sensor is the number of its column.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pl_consensus.consensus.graph.selection import evidence_given_the_rest
from pl_consensus.consensus.graph.time_scales import TimeScales
from pl_consensus.model.family import Array

#: A near copy leaves under this share of the variance, or half the standard deviation. A round one.
LEFT_BY_A_COPY = 0.25
# A sensor is joined to so many of its near copies. Two outvote it, and the third is for odometry,
# whose two signals may both be among them and fail together.
_COPIES = 3
# A pair counts if it leaves under this share of what its two would leave, were their effects to
# multiply. For unrelated sensors the share is 1, and for two copies it is over 1. For the wheels
# of a simulated robot that turns once in five minutes it is 0.3 to 0.5, and this lies in between.
_LEFT_BY_A_PAIR = 0.7
# Each sensor is tried in a pair with so many that are most like it, which bounds the search. A
# wheel's are the three other wheels, the odometry's speed and a filter's, with one to spare.
_PARTNERS = 6
# Added to the variance of each of a pair. Of pairs that explain a sensor equally, it favours the
# one with the smallest coefficients: two wheels, over a wheel and the mean of both. A round figure.
_RIDGE = 1e-3


def witnesses(
    scales: TimeScales, allowed: Array, joined: Array, price: float
) -> Iterator[tuple[int, int]]:
    """Further edges among the `allowed` (p, p), where `joined` (p, p) are those so far.

    Each needs more evidence than `price`.
    """
    left_by_one = geometric_mean(1 - scales.correlations**2)
    np.fill_diagonal(left_by_one, np.inf)
    pairs = _likely_pairs(left_by_one)
    for sensor, candidates in enumerate(allowed):
        left = left_by_one[sensor]
        groups = [[copy] for copy in _further_copies(left, candidates, joined[sensor])]
        groups += _best_pair(scales, sensor, left, pairs[candidates[pairs].all(axis=1)])
        for group in groups:
            counts = scales.robust_counts[:, sensor, group]
            if evidence_given_the_rest(scales, sensor, group, counts).min() > price:
                yield from ((sensor, other) for other in group)


def geometric_mean(shares: Array) -> Array:
    """Over the scales, of shares (L, ...) that rounding may have made 0."""
    return np.exp(np.log(shares.clip(np.finfo(np.float32).eps)).mean(axis=0))


def _likely_pairs(left_by_one: Array) -> Array:
    """(k, 2) each sensor with its `_PARTNERS`, from what one leaves of another (p, p)."""
    count = len(left_by_one)
    partners = np.argsort(left_by_one, axis=1)[:, : min(_PARTNERS, count - 1)]
    sensors = np.repeat(np.arange(count), partners.shape[1])
    return np.column_stack([sensors, partners.ravel()])


def _further_copies(left: Array, allowed: Array, joined: Array) -> list[int]:
    """A sensor's nearest copies that it is not joined to, as far as it has too few. All (p,)."""
    is_copy = allowed & (left < LEFT_BY_A_COPY)
    lacking = max(0, _COPIES - int(np.count_nonzero(is_copy & joined)))
    others = np.flatnonzero(is_copy & ~joined).tolist()
    return sorted(others, key=lambda other: left[other])[:lacking]


def _best_pair(scales: TimeScales, sensor: int, left: Array, pairs: Array) -> list[list[int]]:
    """Of the `pairs` (k, 2) that explain a sensor only together, the best if there is any.

    With correlations a and b to the sensor, c to each other, and variances v, a pair explains
    (v a^2 + v b^2 - 2 a b c) / (v^2 - c^2). `left` (p,) is what each sensor leaves by itself.
    """
    first, second = pairs.T
    a = scales.correlations[:, sensor, first]
    b = scales.correlations[:, sensor, second]
    c = scales.correlations[:, first, second]
    v = 1 + _RIDGE
    left_by_pair = geometric_mean(1 - (v * a**2 + v * b**2 - 2 * a * b * c) / (v**2 - c**2))
    found = np.flatnonzero(left_by_pair < _LEFT_BY_A_PAIR * left[first] * left[second])
    if not found.size:
        return []
    return [pairs[found[left_by_pair[found].argmin()]].tolist()]
