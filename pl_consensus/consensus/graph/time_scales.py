"""The sensors' correlations at each scale of time, from Haar wavelets.

A scale's coefficients are nearly independent however slowly the readings drift, so their number is
a fair count of the evidence. Two unrelated drifts seem related only at the scales that have few.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array

# Scales with fewer coefficients are pooled into one. A round figure: a correlation from so many
# has a standard error of 1/8.
_FEW_COEFFICIENTS = 64
# Scales with fewer coefficients are left out. A round figure: centring leaves next to nothing.
_FEWEST_COEFFICIENTS = 4
# Coefficients with a higher lag-one autocorrelation are whitened. A rule of thumb, halfway
# between white noise or a random walk, which give 0, and a smooth curve, which gives nearly 1.
_SMOOTH = 0.5

# Glitches must not make or hide a correlation. The next four are round figures.
# The rows from which a sensor's range is taken, which leaves ten in each tail.
_ROWS_TO_GLANCE_AT = 2048
# The share of the readings, at each end, that lie outside the range.
_TAIL = 0.005
# Readings are clipped at so many ranges from the middle, which is one range beyond each end.
_FURTHEST_READING = 1.5
# Coefficients are clipped at so many standard deviations.
_FURTHEST_COEFFICIENT = 5.0

# Guards against rounding and division by zero, all round figures.
# A range under this share of the readings' size is the rounding of a constant.
_LEAST_RELATIVE_RANGE = 1e-12
# In squared ranges: the square of float32's precision, 1e-7.
_LEAST_VARIANCE = 1e-14
# Stands in for a sum of squares that is zero.
_LEAST_SUM = 1e-9
# Correlations shrink by this share, so that they are positive definite in float32 too.
_RIDGE = 1e-5
# Keeps the effective number of coefficients above zero.
_MOST_AUTOCORRELATION = 0.999


class TimeScales(NamedTuple):
    """For L scales and p sensors, each (L, p, p).

    Attributes:
        correlations: positive definite at each scale, gaps or not.
        counts: the number of independent coefficients behind each.
        robust_counts: fewer, where a few large coefficients that fall together make a correlation.
    """

    correlations: Array
    counts: Array
    robust_counts: Array


def time_scales(rows: Array, breaks: Sequence[int] = ()) -> TimeScales:
    """Of rows (n, p) in order of time, with NaN for a gap. The last scale pools the slow ones.

    `breaks` are the rows at which another recording begins.
    """
    scales = []
    slow_details: list[Array] = [np.empty((0, rows.shape[1]), np.float32)]
    for details in _haar_details(np.split(_winsorised(rows), breaks)):
        if len(details) >= _FEW_COEFFICIENTS:
            scales.append(_correlate(details))
        else:
            slow_details.append(details)
    scales.append(_correlate(np.concatenate(slow_details)))
    correlations, counts, robust_counts = zip(*scales, strict=True)
    return TimeScales(np.array(correlations), np.array(counts), np.array(robust_counts))


def _winsorised(rows: Array) -> Array:
    """The readings (n, p) about their middle, in units of their range, with glitches clipped."""
    low, high = _usual_range(rows)
    varies = high - low > _LEAST_RELATIVE_RANGE * np.abs(low)
    width = np.where(varies, high - low, np.inf)  # A constant sensor becomes zero.
    scaled = (rows - (low + high) / 2) / width
    return scaled.clip(-_FURTHEST_READING, _FURTHEST_READING).astype(np.float32)


def _usual_range(rows: Array) -> tuple[Array, Array]:
    """Each sensor's quantiles (p,) at 0.5% and 99.5%."""
    stride = max(1, len(rows) // _ROWS_TO_GLANCE_AT)
    ordered = np.sort(rows[::stride].T)  # NaN comes last.
    last_reading = (~np.isnan(ordered)).sum(axis=1) - 1
    sensors = np.arange(len(ordered))
    low = ordered[sensors, np.ceil(_TAIL * last_reading).astype(int)]
    high = ordered[sensors, ((1 - _TAIL) * last_reading).astype(int)]
    # A rare switch has all of its range in the tails.
    is_rare = ~(high > low)
    low[is_rare] = np.fmin.reduce(rows[:, is_rare])
    high[is_rare] = np.fmax.reduce(rows[:, is_rare])
    return low, high


def _haar_details(recordings: Sequence[Array]) -> Iterator[Array]:
    """The standardised coefficients of all the recordings, from the quickest scale on."""
    # A gap before each but the first keeps the whitening from taking a step across two of them.
    gap = np.full((1, recordings[0].shape[1]), np.nan, np.float32)
    pyramids = [_haar_pyramid(rows) for rows in recordings]
    for found in itertools.zip_longest(*pyramids):
        parts = [details for details in found if details is not None]
        if sum(map(len, parts)) < _FEWEST_COEFFICIENTS:
            return
        parted = parts[:1]
        for details in parts[1:]:
            parted += [gap, details]
        yield _standardised(np.concatenate(parted))


def _haar_pyramid(rows: Array) -> Iterator[Array]:
    """One recording's coefficients (n / 2, p), (n / 4, p), ...

    A coefficient is the mean of a block of rows less the mean of the block before it, or NaN if
    one of them has no reading. The two blocks then make one block of the next scale.
    """
    sums = np.nan_to_num(rows)
    counts = (~np.isnan(rows)).astype(np.float32)
    while len(sums) >= 2:
        paired = len(sums) - len(sums) % 2
        early = slice(0, paired, 2)
        late = slice(1, paired, 2)
        with np.errstate(invalid="ignore"):
            details = sums[late] / counts[late] - sums[early] / counts[early]
        yield details
        sums = sums[early] + sums[late]
        counts = counts[early] + counts[late]


def _standardised(details: Array) -> Array:
    """One scale's coefficients (m, p), whitened, at mean 0 and variance 1, and clipped."""
    observed = ~np.isnan(details)
    counts = np.maximum(observed.sum(axis=0), 1)
    details = np.nan_to_num(details)
    _centre(details, observed, counts)

    # A very smooth drift shows even in these, and is taken out by a regression on the one before.
    autocorrelation = _lag_one_autocorrelation(details)
    is_smooth = autocorrelation > _SMOOTH
    if is_smooth.any():
        details[1:] -= details[:-1] * np.where(is_smooth, autocorrelation, 0)
        # That needs the coefficient before, which the first one and those after a gap lack.
        observed[1:, is_smooth] &= observed[:-1, is_smooth]
        observed[0, is_smooth] = False
        details[~observed] = 0
        counts = np.maximum(observed.sum(axis=0), 1)

    # Twice, since the first variance still includes the outliers that are then clipped.
    for _ in range(2):
        _centre(details, observed, counts)
        variance = _column_products(details, details) / counts
        variance = np.where(variance > _LEAST_VARIANCE, variance, np.inf)
        details *= variance.astype(np.float32) ** -0.5
        details.clip(-_FURTHEST_COEFFICIENT, _FURTHEST_COEFFICIENT, out=details)
    details[~observed] = np.nan
    return details


def _centre(details: Array, observed: Array, counts: Array) -> None:
    """Subtract each column's mean in place. The gaps hold zero, and keep it."""
    means = (details.sum(axis=0) / counts).astype(np.float32)
    details -= observed * means


def _column_products(left: Array, right: Array) -> Array:
    """(p,) the inner product of each column of `left` (m, p) with the same one of `right`."""
    return np.einsum("np,np->p", left, right)


def _lag_one_autocorrelation(details: Array) -> Array:
    """(p,) of centred columns (m, p)."""
    sum_of_squares = _column_products(details, details).clip(_LEAST_SUM)
    return _column_products(details[1:], details[:-1]) / sum_of_squares


def _correlate(details: Array) -> tuple[Array, Array, Array]:
    """One scale of `TimeScales`, each (p, p), from its coefficients (m, p)."""
    observed = ~np.isnan(details)
    # A gap counts as 0. Correlations from each pair's own times would contradict each other.
    filled = np.nan_to_num(details)
    products = filled.T @ filled
    squared_norms = np.outer(products.diagonal(), products.diagonal()).clip(_LEAST_SUM)
    correlations = products / np.sqrt(squared_norms) * (1 - _RIDGE)
    np.fill_diagonal(correlations, 1)
    counts = _counts_with_gaps(observed)

    # For m normal pairs, sum a^2 b^2 = sum a^2 sum b^2 (1 + 2 r^2) / m. Solved for m, that gives a
    # count which is small when a few large coefficients fall together.
    squares = filled**2
    fourth_moments = (squares.T @ squares).clip(_LEAST_SUM)
    counts_if_normal = squared_norms * (1 + 2 * correlations**2) / fourth_moments
    robust_counts = np.minimum(counts, counts_if_normal)

    # Bartlett's formula: of two AR(1) series with lag-one autocorrelations a and b, a share
    # (1 - a b) / (1 + a b) of the samples count as independent.
    autocorrelation = _lag_one_autocorrelation(filled)
    both = np.outer(autocorrelation, autocorrelation).clip(0, _MOST_AUTOCORRELATION)
    independent_share = (1 - both) / (1 + both)
    return correlations, counts * independent_share, robust_counts * independent_share


def _counts_with_gaps(observed: Array) -> Array:
    """(p, p) the sample size of a correlation in which gaps count as 0, from their mask (m, p).

    Unrelated sensors with m_i and m_j coefficients, m_ij of them at the same times, give a
    correlation with variance m_ij / (m_i m_j). The sample size is the inverse of that.
    """
    present = observed.astype(np.float32)
    own = present.sum(axis=0)
    together = np.float32(len(observed)) if observed.all() else present.T @ present
    return np.where(together > 0, np.outer(own, own) / np.maximum(together, 1), 0)
