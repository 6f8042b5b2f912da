"""The sensors' correlations at each scale of time, from Haar wavelets.

A scale's coefficients are nearly independent however slowly the readings drift, so their number is
a fair count of the evidence. Two unrelated drifts seem related only at the scales that have few.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array

# Scales with fewer coefficients than the first are taken together, down to the second.
_FEW, _FEWEST = 64, 4
_SMOOTH = 0.5
_ROWS_TO_GLANCE_AT, _TAIL, _FURTHEST = 2048, 0.005, 5.0


class TimeScales(NamedTuple):
    """For L scales and p sensors. Each scale's correlations are positive definite, gaps or not."""

    #: (L, p, p) each. The counts are of independent coefficients.
    correlations: Array
    counts: Array
    #: Fewer, where a few large coefficients that fall together make the correlation.
    wary_counts: Array


def time_scales(rows: Array) -> TimeScales:
    """Of rows (n, p) in order of time, with NaN for a gap."""
    scales, slow = [], []
    for details in _details(_tamed(rows)):
        if len(details) >= _FEW:
            scales.append(_correlated(details))
        else:
            slow.append(details)
    scales.append(_correlated(np.concatenate([*slow, np.zeros((0, rows.shape[1]), np.float32)])))
    return TimeScales(*map(np.array, zip(*scales, strict=True)))


def _tamed(rows: Array) -> Array:
    """The readings about their middle, in units of their range, with glitches drawn in."""
    glance = np.sort(rows[:: max(1, len(rows) // _ROWS_TO_GLANCE_AT)].T)
    places = np.outer([_TAIL, 1 - _TAIL], (glance == glance).sum(axis=1) - 1)
    low, high = glance[
        np.arange(len(glance)), [np.ceil(places[0]).astype(int), places[1].astype(int)]
    ]
    # A rare switch has all of its range in the tails.
    rare = ~(high > low)
    low[rare], high[rare] = np.fmin.reduce(rows[:, rare]), np.fmax.reduce(rows[:, rare])
    width = np.where(high - low > 1e-12 * np.abs(low), high - low, np.inf)
    return ((rows - (low + high) / 2) / width).clip(-1.5, 1.5).astype(np.float32)


def _details(rows: Array) -> Iterator[Array]:
    """The standardised coefficients, from the quickest scale on."""
    sums, counts = np.nan_to_num(rows), (rows == rows).astype(np.float32)
    while (half := len(sums) // 2) >= _FEWEST:
        early, late = slice(0, 2 * half, 2), slice(1, 2 * half, 2)
        with np.errstate(invalid="ignore"):
            details = sums[late] / counts[late] - sums[early] / counts[early]
        sums, counts = sums[early] + sums[late], counts[early] + counts[late]
        read = details == details
        number, details = read.sum(axis=0).clip(1), np.nan_to_num(details)
        details -= read * (details.sum(axis=0) / number).astype(np.float32)
        # A very smooth drift shows even in these, and is taken out by a regression on the last.
        if (smooth := (lags := _lags(details)) > _SMOOTH).any():
            details[1:] -= details[:-1] * (lags * smooth)
            read[:, smooth] &= np.r_[np.zeros((1, smooth.sum()), bool), read[:-1, smooth]]
            details, number = details * read, read.sum(axis=0).clip(1)
        for _ in range(2):
            details -= read * (details.sum(axis=0) / number).astype(np.float32)
            variance = np.einsum("np,np->p", details, details) / number
            details *= np.where(variance > 1e-14, variance, np.inf).astype(np.float32) ** -0.5
            details.clip(-_FURTHEST, _FURTHEST, out=details)
        details[~read] = np.nan
        yield details


def _lags(details: Array) -> Array:
    return np.einsum("np,np->p", details[1:], details[:-1]) / np.einsum(
        "np,np->p", details, details
    ).clip(1e-9)


def _correlated(details: Array) -> tuple[Array, Array, Array]:
    read, known = details == details, np.nan_to_num(details)
    squared, products = known**2, known.T @ known
    present = read.astype(np.float32)
    counts = np.float32(len(read)) if read.all() else present.T @ present
    # A gap counts as 0. Correlations from each pair's own times would contradict each other.
    sizes = np.outer(*[products.diagonal()] * 2).clip(1e-9)
    correlations = products / np.sqrt(sizes) * (1 - 1e-5)
    np.fill_diagonal(correlations, 1)
    own = present.sum(axis=0)
    counts = np.outer(own, own) / np.maximum(counts, 1) * (counts > 0)
    both = np.outer(*[_lags(known)] * 2).clip(0, 0.999)
    as_if_normal = sizes * (1 + 2 * correlations**2) / (squared.T @ squared).clip(1e-9)
    independent = (1 - both) / (1 + both)
    return correlations, counts * independent, np.minimum(counts, as_if_normal) * independent
