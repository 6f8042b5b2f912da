"""Takes the gross faults out of a history (m, n), since they would raise the thresholds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.model.outliers import Extent
from pl_consensus.watchdog.detection.statistics import LEAST_SIZE, LONG
from pl_consensus.watchdog.regression.relations import ridged
from pl_consensus.watchdog.regression.running import interpolated, mean_of, moving_mean, runs

#: What is this many times anything else in a history stands apart from it: about two margins.
GROSS = 3


class _Fit(NamedTuple):
    """Each of the k `members` that have varied, regressed on the others over all the rows.

    `scaled` and `residuals` are (k, n), and `weights` (k,) the residuals' inverse deviations.
    """

    members: Array
    scaled: Array
    residuals: Array
    weights: Array


def without_gross_faults(readings: Array, believed: Array) -> Array:
    """The readings with NaN for gross outliers and gross faults, but at `believed` members (m,)."""
    if believed.all():
        return readings
    _, outliers = Extent.empty(len(readings)).screened(readings.T)
    readings = np.where(outliers.T & ~believed[:, None], np.nan, readings)
    fit = _fit_to(readings)
    for window in (LONG, 1):
        for _ in readings:
            fault = fit and _gross_fault(fit, believed, window)
            if not fault:
                break
            member, rows = fault
            readings[member, rows] = np.nan
            fit = _fit_to(readings)
    return readings


def _fit_to(readings: Array) -> _Fit | None:
    varied = np.fmax.reduce(readings, axis=1) > np.fmin.reduce(readings, axis=1)
    members = np.flatnonzero(varied & ((~np.isnan(readings)).sum(axis=1) > GROSS * LONG))
    if len(members) < 2:
        return None
    scaled = readings[members] - mean_of(readings[members])[:, None]
    scaled /= np.sqrt(mean_of(scaled**2))[:, None]
    filled = interpolated(scaled)
    precision = np.linalg.inv(ridged(np.cov(filled)))
    residuals = precision @ filled / precision.diagonal()[:, None]
    residuals -= np.median(residuals, axis=1, keepdims=True)
    residuals[np.isnan(scaled)] = 0
    return _Fit(members, scaled, residuals, np.sqrt(precision.diagonal()))


def _gross_fault(fit: _Fit, believed: Array, window: int) -> tuple[int, Array] | None:
    """A member, and a mask of one or two stretches in which it is far from the fit.

    The fit has seen those rows, so it explains a rare manoeuvre. It cannot explain a fault.
    Residuals are averaged over a `window`: one slot shows a glitch, and many a lasting fault.
    """
    members, scaled, residuals, weights = fit
    lasting = np.abs(moving_mean(residuals, window))
    lasting[believed[members]] = 0
    peaks = lasting.max(axis=1)
    for index in np.argsort(-peaks * weights):
        is_far = lasting[index] > peaks[index] / GROSS
        # Glitches that come in a burst are one stretch.
        in_stretch = moving_mean(is_far[None] * 1.0, LONG + 1 - window)[0] > 0
        if not 0 < len(runs(in_stretch)) <= 2 or in_stretch.mean() > 0.5:
            continue
        rows = np.zeros(scaled.shape[1], bool)
        for begin, end in runs(is_far):
            # A drift has begun long before it reaches a third of its peak.
            rows[max(0, begin - window - (end - begin) // 2) : end] = True
        if _is_fault(scaled, index, rows, peaks[index]):
            return int(members[index]), rows
    return None


def _is_fault(scaled: Array, member: int, rows: Array, size: float) -> bool:
    """Whether it is large, and the others did nothing new then."""
    elsewhere = scaled[:, ~rows]
    if np.isnan(elsewhere).all(axis=1).any():
        return False
    if size < GROSS * LEAST_SIZE * np.nanstd(elsewhere[member]):
        return False
    others = np.arange(len(scaled)) != member
    margin = LEAST_SIZE * np.nanstd(elsewhere[others], axis=1, keepdims=True)
    low = np.nanmin(elsewhere[others], axis=1, keepdims=True) - margin
    high = np.nanmax(elsewhere[others], axis=1, keepdims=True) + margin
    during = scaled[others][:, rows]
    return ((during < low) | (during > high)).any(axis=0).sum() < LONG / 2
