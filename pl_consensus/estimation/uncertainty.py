"""Standard errors that allow for readings correlated in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array

_BLOCKS = 512
_LEAST_ROWS = 8
# Independent rows can seem to have an autocorrelation time of this by chance.
_SHORT_TIME = 8.0
# With fewer autocorrelation times than `_AMPLE` in the window, the time is underestimated, and the
# errors are widened, by up to `_WIDENING` at `_FEWEST`. Near there, those that seem to have enough
# are just the ones that are furthest off, so trust ends earlier.
_AMPLE, _TRUSTED, _FEWEST, _WIDENING = 200, 80, 50, 1 / 3


class LongRun(NamedTuple):
    """n times the variance of each column's mean, and whether the rows suffice to tell."""

    variances: Array
    trusted: Array


def long_run_variance(scores: Array, floor: Array) -> LongRun:
    """For scores (n, P) in order of time.

    A variance is the per-sample one, or `floor` (the model's own figure) if larger, times the
    autocorrelation time, or 1 if that is larger. The floor matters when the window has missed a
    rare event. The time comes from Geyer's initial monotone sequence on at most 512 block means.
    """
    count = len(scores)
    if count < _LEAST_ROWS:
        return LongRun(floor, np.ones(len(floor), bool))
    length = -(-count // _BLOCKS)
    blocks = count // length
    series = scores.T[:, count - blocks * length :]
    means = series.reshape(len(series), blocks, length) @ np.full(length, 1 / length)
    centre = means.mean(axis=1)
    variance = np.einsum("pn,pn->p", series, series) / series.shape[1] - centre**2
    spectrum = np.fft.rfft(means - centre[:, None], 2 * _BLOCKS)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, : blocks & ~1] / blocks
    pairs = np.minimum.accumulate(covariance[:, ::2] + covariance[:, 1::2], axis=1)
    summed = length * (2 * np.maximum(pairs, 0).sum(axis=1) - covariance[:, 0])
    varied = variance > 1e-12 * floor
    time = np.divide(summed, variance, out=np.ones(len(series)), where=varied)
    if time.max() > _SHORT_TIME:
        # In a window of few such times, that of an AR(1) is less often far too short.
        steps = np.mean(np.diff(series) ** 2, axis=1)
        by_lag = np.divide(4 * variance, steps, out=np.ones(len(series)), where=varied) - 1
        time = np.where(by_lag - _SHORT_TIME > count / _AMPLE, np.maximum(time, by_lag), time)
    share = (time - _SHORT_TIME) / count
    widening = 1 + _WIDENING * ((share - 1 / _AMPLE) / (1 / _FEWEST - 1 / _AMPLE)).clip(0, 1)
    variances = np.maximum(variance, floor) * np.maximum(time, 1) * widening**2
    # Switches that hardly change can show a short time by a blip. Such a time holds two changes.
    changes = np.count_nonzero(series[0, 1:] != series[0, :-1])
    lively = changes >= min(2 * _TRUSTED, count / _FEWEST)
    return LongRun(variances, (share <= 1 / _TRUSTED) & lively)
