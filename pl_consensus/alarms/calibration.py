"""Learns a `Baseline` from a sample of a neighbourhood's history."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from pl_consensus.alarms import signs
from pl_consensus.alarms.baseline import UNREACHED, Baseline, Thresholds, Usual
from pl_consensus.alarms.running import carried, since_reset, smoothed
from pl_consensus.model.linear import Array
from pl_consensus.model.outliers import Extent

_LEAST_READINGS, _READINGS_PER_MEMBER = 50, 4
# A threshold is a margin times what the sign stayed under for 99.9% of the history.
_SHARE_SEEN, _SMOOTH_MARGIN, _MARGIN = 0.999, 1.5, 2.0
# The same for normal scores, and for 99% of them.
_NORMAL_SEEN, _NORMAL_BULK = 3.3, 2.6
_BY_CHANCE, _LEAST_SHIFT, _LEAST_RUN, _ROUGHEST = 4.0, 1.2, 20, 8.0
# Thresholds widen by exp(a / n (1 + b / k)), for n independent residuals and k such readings.
_FEW_RESIDUALS, _FEW_READINGS, _MOST_DOUBT, _MOST_DOUBT_OF_STEPS = 4.0, 6.0, 30.0, 4.0
_FEW_RUNS = 8.0
# A switch repeats itself by chance, and its runs have a long tail.
_SWITCH_MARGIN = 1.5
# A random walk seems to hold about this many more independent samples than it does.
_SEEMING = 3
_RIDGE, _EM_ROUNDS = 1e-6, 3
_ONSET = 32


def calibrate(
    members: Sequence[str], rows: int, sample: Array, faulty: Array, *, binary: bool
) -> Baseline | None:
    """`sample` (n, m) is in order of time. None: it is too short.

    `faulty` is 0 for a sound reading, 1 in an alarm, and 2 where that alarm is beyond doubt.
    """
    sample, faulty = np.asfortranarray(sample), np.asfortranarray(faulty)
    sound = np.where(_with_onsets(faulty), np.nan, sample)
    if not binary:
        sound[Extent.empty(len(members)).screened(sound)[1]] = np.nan
    enough = max(_LEAST_READINGS, _READINGS_PER_MEMBER * len(members))
    if not (known := (sound == sound).sum(axis=0) >= enough).any():
        return None
    sound, read, zeros = sound[:, known], (sample == sample)[:, known], np.zeros(known.sum())
    steps = np.diff(sound, axis=0, prepend=np.nan)
    steps[:, (steps == steps).sum(axis=0) < enough] = 0
    (mean, scale, of_levels), (_, step_scale, of_steps) = _normal(sound), _normal(steps)
    levels = signs.Regression(mean, scale, of_levels)(sound)
    moves = signs.Regression(0, step_scale, of_steps)(steps).scores
    implied = np.abs(np.diff(carried(sound - levels.sizes, zeros + np.nan), axis=0))
    pace = np.nansum(implied, axis=0) / (counts := (sound == sound).sum(axis=0))
    pace[pace <= 1e-9 * scale] = 0
    shift = smoothed(levels.scores, zeros, signs.SHIFT_MEMORY) + 0 * levels.scores
    noise = smoothed(signs.roughness(moves, _ROUGHEST), zeros, signs.NOISE_MEMORY).clip(0)
    stuck = _seen(signs.Stillness(len(zeros))(sound, levels, pace))[0]
    # A history that is only a few runs long says little about the next one.
    stuck *= np.exp(_FEW_RUNS * stuck / counts).clip(1, _MOST_DOUBT)
    gaps = ~read & (faulty[:, known] == 0) & np.logical_or.accumulate(read)
    doubt = _doubt(levels.scores, sound - mean)
    of_moves = doubt.clip(1, _MOST_DOUBT_OF_STEPS)
    typical = np.sqrt(np.nansum(shift**2, axis=0) / counts)
    lasting = np.maximum(_SMOOTH_MARGIN * _seen(shift)[0], _BY_CHANCE * typical)
    leeway = _SWITCH_MARGIN if binary else 1.0
    thresholds = Thresholds(
        np.maximum(_rare(levels.scores), _BY_CHANCE * doubt) + binary * UNREACHED,
        _rare(moves) * of_moves + binary * UNREACHED,
        np.maximum(lasting * doubt, _LEAST_SHIFT) * np.sqrt(leeway),
        _SMOOTH_MARGIN * (1 + _seen(noise)[0]) * of_moves - 1,
        np.where(scale > 0, np.maximum(_MARGIN * stuck, _LEAST_RUN) * leeway, UNREACHED),
        np.maximum(_MARGIN * _seen(since_reset(gaps, read, zeros))[0], _LEAST_RUN),
    )
    names, usual = tuple(itertools.compress(members, known)), Usual(mean, scale, step_scale, pace)
    return Baseline(names, rows, usual, thresholds, of_levels, of_steps).of(members)


def _with_onsets(faulty: Array) -> Array:
    """Mask of the alarms, and of the rows before a clear one, in which its fault had begun.

    Those before any other stay in, so that a threshold that is too low rises.
    """
    masked = faulty > 0
    for column in np.flatnonzero((faulty > 1).any(axis=0)):
        edges = np.flatnonzero(np.diff(masked[:, column], prepend=False, append=False))
        for begin, end in edges.reshape(-1, 2):
            if end - begin > _ONSET and faulty[begin:end, column].max() > 1:
                masked[max(0, begin - _ONSET) : begin, column] = True
    return masked


def _seen(values: Array) -> Array:
    """(2, m): the sizes that each column was under for 99.9% and for 99% of its history."""
    if not values.any():
        return np.zeros((2, values.shape[1]))
    sizes, counts = np.sort(np.abs(values.T)), (values == values).sum(axis=0)
    places = np.ceil(np.outer([_SHARE_SEEN, 0.99], (counts - 1).clip(0))).astype(int)
    return np.nan_to_num(sizes[np.arange(len(sizes)), places])


def _rare(scores: Array) -> Array:
    """A size that a single score should never reach. The longer their tail, the further out."""
    high, bulk = np.maximum(_seen(scores), [[_NORMAL_SEEN], [_NORMAL_BULK]])
    return _MARGIN * high * np.clip(high / bulk * _NORMAL_BULK / _NORMAL_SEEN, 1, 2)


def _doubt(residuals: Array, readings: Array) -> Array:
    """The factor by which a history of few independent samples may understate what is usual.

    Readings that have only drifted one way add to it, since any two such seem to be related.
    """
    windows = (residuals == residuals).sum(axis=0) / (2 * signs.SHIFT_MEMORY)
    few = _FEW_RESIDUALS / np.minimum(_independent(residuals), windows.clip(1))
    return np.exp(few * (1 + _FEW_READINGS / _independent(readings))).clip(1, _MOST_DOUBT)


def _independent(centred: Array) -> Array:
    """Each column's readings over its autocorrelation, summed until that first falls to 0."""
    size, counts = 1024 * (1 + 3 * len(centred) // 2048), (centred == centred).sum(axis=0)
    spectrum = np.fft.rfft(np.where(centred == centred, centred, 0).T, size)
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, : len(centred) // 2]
    sums = (products * np.logical_and.accumulate(products > 0, axis=1)).sum(axis=1)
    lengths = 2 * sums / np.maximum(products[:, 0], 1e-300) - 1
    return np.maximum(counts / lengths.clip(1) - _SEEMING, 1)


def _normal(rows: Array) -> tuple[Array, Array, Array]:
    """Means, standard deviations and correlations, by a few rounds of EM."""
    rows = np.compress((rows == rows).any(axis=1), rows.T, axis=1).T
    present, times = rows == rows, np.arange(len(rows))
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    varied = high - low > 1e-12 * np.abs(low) + 1e-30
    filled = (rows - low) / np.where(varied, high - low, np.inf)
    complete = present[:, varied].all(axis=1)
    for column, read in zip(filled.T, present.T, strict=True):
        if not read.all():
            column[~read] = np.interp(times[~read], times[read], column[read])
    ridge = np.diag(np.where(varied, _RIDGE * filled.var(axis=0), 1))
    # A straight line across a long gap is a poor start, so complete rows are used if they suffice.
    used = filled[complete] if complete.sum() >= _LEAST_READINGS * len(low) / 2 else filled
    mean = used.mean(axis=0)
    covariance = (used - mean).T @ (used - mean) / len(used) + ridge
    for _ in range(0 if complete.all() else _EM_ROUNDS):
        unsure = 0 * ridge
        for at, inverses in signs.precisions(covariance, present):
            filled[at] = mean + np.einsum("nij,nj->ni", inverses, filled[at] - mean) @ covariance
            unsure += len(at) * covariance - covariance @ inverses.sum(axis=0) @ covariance
        mean = filled.mean(axis=0)
        covariance = ((filled - mean).T @ (filled - mean) + unsure) / len(filled) + ridge
    units, widths = np.sqrt(covariance.diagonal()), (high - low) * varied
    correlation = (covariance + covariance.T) / (2 * np.outer(units, units))
    np.fill_diagonal(correlation, 1)
    return low + mean * widths, units * widths, correlation
