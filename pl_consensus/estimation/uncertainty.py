"""Standard errors that allow for readings correlated in time."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array

_BLOCKS = 512
_LEAST_ROWS = 8


def long_run_variance(scores: Array, floor: Array) -> Array:
    """n times the variance of each column's mean, for scores (n, P) in order of time.

    It is the per-sample variance, or `floor` (the model's own figure) if that is larger, times the
    autocorrelation time, or 1 if that is larger. The floor matters when the window has missed a
    rare event. The time comes from Geyer's initial monotone sequence on at most 512 block means.
    """
    count = len(scores)
    if count < _LEAST_ROWS:
        return floor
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
    time = np.divide(summed, variance, out=np.ones(len(series)), where=variance > 1e-12 * floor)
    return np.maximum(variance, floor) * np.maximum(time, 1)
