"""Figures of series (m, n), in which time runs from left to right and NaN is no value."""

from __future__ import annotations

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous, zero_for_nan

# `effective_samples` matters only when it is small, which so many blocks can tell.
_MOST_BLOCKS = 1024


def delayed(series: Array, lag: int) -> Array:
    """The value `lag` slots earlier, and NaN before the start."""
    earlier = np.empty_like(series)
    earlier[:, :lag] = np.nan
    earlier[:, lag:] = series[:, : max(0, series.shape[1] - lag)]
    return earlier


def moving_mean(series: Array, window: int) -> Array:
    """The mean of the last `window` slots, in which a NaN counts as 0."""
    means = np.empty(series.shape)
    _kernels.moving_mean(contiguous(series), window, means)
    return means


def weighted_rows(weights: Array, rows: Array, series: Array) -> Array:
    """A sparse product: row i of the result is the sum of weights[i, j] series[rows[i, j]]."""
    sums = np.empty((len(weights), series.shape[1]))
    _kernels.weighted_rows(weights, rows, contiguous(series), sums)
    return sums


def latest(series: Array, taken: Array, before: Array) -> Array:
    """At each slot, the value of the latest one that is `taken`, or else `before` (m,)."""
    if taken.all():
        return series
    places = np.maximum.accumulate(taken * np.arange(1, series.shape[1] + 1), axis=1)
    return np.take_along_axis(np.column_stack([before, series]), places, axis=1)


def runs_of_readings(series: Array, before: Array | None = None) -> Array:
    """(3, m, n): the latest reading, how often it has repeated, and the slots that it is missing.

    A gap neither counts as a repeat nor ends a run of them. `before` (3, m) are those until now.
    """
    found = np.empty((3, len(series), series.shape[1] + 1))
    found[:, :, 0] = [[np.nan], [0], [0]] if before is None else before
    _kernels.runs_of_readings(contiguous(series), *found)
    return found[:, :, 1:]


def latched(raised: Array, held: Array, before: Array) -> Array:
    """Hysteresis: true from each slot that is `raised`, for as long as it is `held`."""
    if not raised.any() and not before.any():
        return raised
    return latest(raised, raised | ~held, before)


def runs(mask: Array) -> Array:
    """(k, 2): the begin and the end of each run of true entries in a mask (n,)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def interpolated(series: Array) -> Array:
    """The series with a straight line across each gap. Each must have a value."""
    filled = series.copy()
    slots = np.arange(series.shape[1])
    for row in filled:
        if (missing := np.isnan(row)).any():
            row[missing] = np.interp(slots[missing], slots[~missing], row[~missing])
    return filled


def mean_of(series: Array) -> Array:
    """(m,): the mean of the slots that have a value, and 0 if none has."""
    means = np.empty(len(series))
    _kernels.means_of(contiguous(series), means)
    return means


def quantile_of(series: Array, share: float) -> Array:
    """(m,): the quantile at `share` of the slots that have a value, and 0 if none has."""
    in_order = np.sort(series, axis=1)  # NaN comes last.
    counts = (~np.isnan(series)).sum(axis=1)
    place = share * np.maximum(counts - 1, 0)
    each = np.arange(len(series))
    below = in_order[each, np.floor(place).astype(int)]
    above = in_order[each, np.ceil(place).astype(int)]
    return np.where(counts > 0, above - (above - below) * (np.ceil(place) - place), 0.0)


def effective_samples(series: Array) -> Array:
    """(m,): n / (1 + 2 sum of the autocorrelations, up to the first that is not positive)."""
    centred = zero_for_nan(series - mean_of(series)[:, None])
    # Means of a few slots have the same slow swings, and need only a short transform.
    block = -(-centred.shape[1] // _MOST_BLOCKS)
    count = centred.shape[1] // block
    means = centred[:, : count * block].reshape(len(series), count, block).mean(axis=2)
    spectrum = np.fft.rfft(means, 2 * _MOST_BLOCKS)
    products = np.fft.irfft(np.abs(spectrum) ** 2)[:, :count]
    summed = (products * np.logical_and.accumulate(products > 0, axis=1)).sum(axis=1)
    long_run_variance = block**2 * (2 * summed - products[:, 0])
    correlation_time = long_run_variance / np.maximum((centred**2).sum(axis=1), 1e-300)
    return (~np.isnan(series)).sum(axis=1) / np.maximum(correlation_time, 1)
