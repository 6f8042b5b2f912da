"""Standard errors that allow for readings correlated in time.

The paper takes its samples as independent. For a series with autocorrelations r_k,

    n var(mean) = var(one sample) * tau,    tau = 1 + 2 (r_1 + r_2 + ...)

tau is the autocorrelation time: so many rows are worth one independent sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array

# The series is cut to at most so many block means, which bounds the cost. A round figure.
_BLOCKS = 512
# Fewer rows show nothing of their correlation. A round figure.
_LEAST_ROWS = 8
# A score with less than this share of the model's variance is constant but for rounding.
_LEAST_VARIANCE_SHARE = 1e-12
# In rows. Independent rows can seem to have an autocorrelation time of this by chance, so only
# the excess over it counts as slowness. A rule of thumb.
_SHORT_TIME = 8.0

# A window that holds few autocorrelation times underestimates them. The next four figures are
# rules of thumb, and `docs/results.md` has the coverage of the intervals that they give.
# With fewer autocorrelation times than this in the window, the errors are widened.
_AMPLE = 200
# With this few, the widening has reached its limit.
_FEWEST = 50
# That limit, as a share of the standard error.
_WIDENING = 1 / 3
# With fewer than this, an interval is not trusted. It lies above `_FEWEST` because near there the
# windows that seem to have enough are just the ones that are furthest off.
_TRUSTED = 80


class LongRun(NamedTuple):
    """Each (P,): n times the variance of a score's mean, and whether the rows suffice to tell."""

    variances: Array
    trusted: Array


def long_run_variance(scores: Array, floor: Array) -> LongRun:
    """var(one sample) * tau, for scores (n, P) in order of time.

    The variance is at least `floor` (P,), the model's own figure, which matters when the window
    has missed a rare event. tau is at least 1.
    """
    count = len(scores)
    if count < _LEAST_ROWS:
        return LongRun(floor, np.ones(len(floor), bool))

    # The oldest rows that fill no whole block are left out.
    block_length = math.ceil(count / _BLOCKS)
    blocks = count // block_length
    series = scores.T[:, count - blocks * block_length :]
    in_blocks = series.reshape(len(series), blocks, block_length)
    block_means = in_blocks @ np.full(block_length, 1 / block_length)
    mean = block_means.mean(axis=1)
    variance = np.einsum("pn,pn->p", series, series) / series.shape[1] - mean**2
    varies = variance > _LEAST_VARIANCE_SHARE * floor

    long_run = block_length * _initial_monotone_sum(block_means - mean[:, None])
    tau = np.divide(long_run, variance, out=np.ones(len(series)), where=varies)
    if tau.max() > _SHORT_TIME:
        # In a window of few such times, that of an AR(1) is less often far too short.
        ar1_tau = _autoregressive_time(series, variance, varies)
        is_slow = ar1_tau - _SHORT_TIME > count / _AMPLE
        tau = np.where(is_slow, np.maximum(tau, ar1_tau), tau)

    share_of_window = (tau - _SHORT_TIME) / count
    variances = np.maximum(variance, floor) * np.maximum(tau, 1) * _widening(share_of_window) ** 2
    trusted = (share_of_window <= 1 / _TRUSTED) & _changes_often(series[0], count)
    return LongRun(variances, trusted)


def _initial_monotone_sum(centred: Array) -> Array:
    """c_0 + 2 (c_1 + c_2 + ...) for the autocovariances c of each centred series (P, blocks).

    The far lags are mostly noise. Geyer's initial monotone sequence estimator adds the lags in
    pairs, c_0 + c_1, c_2 + c_3, ..., makes those decrease, and ends where they turn negative.
    """
    blocks = centred.shape[1]
    # Padded with zeros to twice the length, so that the series does not wrap around.
    spectrum = np.fft.rfft(centred, 2 * _BLOCKS)
    power = spectrum.real**2 + spectrum.imag**2
    paired_lags = blocks - blocks % 2
    autocovariance = np.fft.irfft(power)[:, :paired_lags] / blocks
    pairs = autocovariance[:, ::2] + autocovariance[:, 1::2]
    decreasing = np.minimum.accumulate(pairs, axis=1)
    return 2 * np.maximum(decreasing, 0).sum(axis=1) - autocovariance[:, 0]


def _autoregressive_time(series: Array, variance: Array, varies: Array) -> Array:
    """tau (P,) if each series (P, n) is an AR(1), and 0 for one that is constant.

    With lag-one correlation r, tau = (1 + r) / (1 - r), and the mean squared step is
    2 variance (1 - r). So tau = 4 variance / mean squared step - 1.
    """
    mean_squared_step = np.mean(np.diff(series) ** 2, axis=1)
    return np.divide(4 * variance, mean_squared_step, out=np.ones(len(series)), where=varies) - 1


def _widening(share_of_window: Array) -> Array:
    """The factor on a standard error, given the share of the window that one tau takes up.

    It rises linearly, from 1 at a share of 1/200 to 4/3 at 1/50.
    """
    progress = (share_of_window - 1 / _AMPLE) / (1 / _FEWEST - 1 / _AMPLE)
    return 1 + _WIDENING * progress.clip(0, 1)


def _changes_often(score: Array, count: int) -> bool:
    """Whether a score (n,) changes often enough for its tau to mean something.

    Switches that hardly change can show a short tau by a blip. One tau holds about two changes, so
    trust takes 2 * 80 of them, or in a short window one in every 50 rows.
    """
    changes = np.count_nonzero(score[1:] != score[:-1])
    return bool(changes >= min(2 * _TRUSTED, count / _FEWEST))
