"""Takes the gross faults out of a history (m, n), since they would raise the thresholds."""

from __future__ import annotations

import numpy as np

from pl_consensus.alarms.signs import LEAST_SIZE, LONG
from pl_consensus.model.linear import Array
from pl_consensus.model.outliers import Extent
from pl_consensus.regression.relations import ridged
from pl_consensus.regression.running import interpolated, moving_mean, runs

#: What is this many times anything else in a history stands apart from it: about two margins.
GROSS = 3


def without_gross_faults(readings: Array, believed: Array) -> Array:
    """The readings with NaN for gross outliers and gross faults, but at `believed` members (m,)."""
    if believed.all():
        return readings
    _, outliers = Extent.empty(len(readings)).screened(readings.T)
    readings = np.where(outliers.T & ~believed[:, None], np.nan, readings)
    for window in (LONG, 1):
        for _ in readings:
            fault = _gross_fault(readings, believed, window)
            if fault is None:
                break
            member, rows = fault
            readings[member, rows] = np.nan
    return readings


def _gross_fault(readings: Array, believed: Array, window: int) -> tuple[int, Array] | None:
    """A member, and a mask of one or two stretches in which it is far from a fit to all the rows.

    The fit has seen those rows, so it explains a rare manoeuvre. It cannot explain a fault.
    Residuals are averaged over a `window`: one slot shows a glitch, and many a lasting fault.
    """
    varied = np.fmax.reduce(readings, axis=1) > np.fmin.reduce(readings, axis=1)
    members = np.flatnonzero(varied & ((~np.isnan(readings)).sum(axis=1) > GROSS * LONG))
    if len(members) < 2:
        return None
    scaled = readings[members] - np.nanmean(readings[members], axis=1, keepdims=True)
    scaled /= np.nanstd(scaled, axis=1, keepdims=True)
    filled = interpolated(scaled)
    precision = np.linalg.inv(ridged(np.cov(filled)))
    residuals = precision @ filled / precision.diagonal()[:, None]
    residuals -= np.median(residuals, axis=1, keepdims=True)
    lasting = np.abs(moving_mean(np.where(np.isnan(scaled), 0, residuals), window))
    lasting[believed[members]] = 0
    peaks = lasting.max(axis=1)
    for index in np.argsort(-peaks * np.sqrt(precision.diagonal())):
        is_far = lasting[index] > peaks[index] / GROSS
        # Glitches that come in a burst are one stretch.
        in_stretch = moving_mean(is_far[None] * 1.0, LONG + 1 - window)[0] > 0
        if not 0 < len(runs(in_stretch)) <= 2 or in_stretch.mean() > 0.5:
            continue
        rows = np.zeros(readings.shape[1], bool)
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
