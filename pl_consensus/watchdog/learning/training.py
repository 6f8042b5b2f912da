"""Learns `Relations` from standardised readings (m, n), and gives their held-out residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, solve
from pl_consensus.watchdog.learning.selection import Folds, choose_design
from pl_consensus.watchdog.regression.features import MEMORY, Features, situation
from pl_consensus.watchdog.regression.relations import Implied, Regressions, Relations, ridged
from pl_consensus.watchdog.regression.running import effective_samples, interpolated, mean_of

# A recording with most of the rows is cut into so many folds, the textbook number.
_FOLDS = 5
# No expected error is under this share of the mean one, lest a calm stretch make it 0.
_LEAST_ERROR = 0.25
# Rounds of filling each member's gaps from the others. The first does most of the work.
_ROUNDS = 3


class Trained(NamedTuple):
    """The relations, each reading's held-out residual (m, n), and their expected errors."""

    relations: Relations
    residuals: Array
    implied: Implied


def train(readings: Array, recordings: Array, usable: Array, window: int) -> Trained:
    """`recordings` (n,) labels the rows, and `usable` (m,) masks the members that have varied.

    A residual is lasting if it is the mean of a `window`. The first `MEMORY` rows must be empty.
    """
    count = len(readings)
    row_folds = _row_folds(recordings, readings)
    completed = _completed(readings, usable)
    folds = Folds.of(completed, row_folds)
    design = choose_design(folds, usable, effective_samples(readings))
    folds = folds.select(design.features)

    # The expected errors come last. Until then each is a constant.
    constant = np.eye(1, 1 + 3 * count).repeat(count, axis=0)
    relations = Relations(design, *folds.whole(), constant, np.ones((count, count)))
    residuals = np.full(readings.shape, np.nan)
    for fold, (mean, covariance) in enumerate(zip(*folds.without_each(), strict=True)):
        first, last = np.flatnonzero(row_folds == fold)[[0, -1]]
        without_fold = Regressions(relations._replace(mean=mean, covariance=covariance))
        values = without_fold.values(readings[:, first - MEMORY : last + 1])
        residuals[:, first : last + 1] = readings[:, first : last + 1] - values[:, MEMORY:]

    series = Features(design.features, count).of(completed)
    series = np.where(np.isnan(series), relations.mean[:, None], series)
    windows = series[:, : series.shape[1] // window * window].reshape(len(series), -1, window)
    relations = relations._replace(reliance=_reliance(relations, windows.mean(axis=2)))

    # The situation has to account only for what gaps and novelty do not.
    typical = mean_of(np.abs(residuals))[:, None] + 1e-9
    regressed = Regressions(relations).regressed(readings)
    widening = regressed.implied(typical).expected_errors / typical
    terms = situation(readings)
    weights = _error_weights(np.abs(residuals) / widening, terms, design.inputs)
    implied = regressed.implied(weights @ terms)
    return Trained(relations._replace(error_weights=weights), residuals, implied)


def _reliance(relations: Relations, means: Array) -> Array:
    """`Relations.reliance`, from the features' means (f, k) over k windows of the history."""
    design = relations.design
    count = len(design.uses)
    regressions = Regressions(relations)
    centred = means - relations.mean[:, None]

    def largest_residuals(lost: int) -> Array:
        is_lost = design.features % count == lost
        values = regressions.of_features(np.where(is_lost[:, None], np.nan, centred))[0]
        return np.abs(centred[:count] - values).max(axis=1)

    with_all = largest_residuals(-1)[:, None] + 1e-12
    without_each = np.transpose(list(map(largest_residuals, range(count))))
    return np.where(design.inputs, without_each / with_all, 1)


def _row_folds(recordings: Array, readings: Array) -> Array:
    """Each row's fold, or -1 if it is empty. A fold is a recording, or a fifth of a large one."""
    read = ~np.isnan(readings).all(axis=0)
    folds = np.full(len(recordings), -1)
    for recording in np.unique(recordings[read]):
        rows = np.flatnonzero(read & (recordings == recording))
        parts = _FOLDS if 2 * len(rows) > read.sum() else 1
        folds[rows] = folds.max() + 1 + np.arange(len(rows)) * parts // len(rows)
    return folds


def _completed(readings: Array, usable: Array) -> Array:
    """Each gap with a value, by chained equations. An empty row stays empty.

    From a start with straight lines, each member in turn is regressed on the others where it has
    readings, and predicted where it has none.
    """
    read = ~np.isnan(readings).all(axis=0)
    missing = np.isnan(readings[usable][:, read])
    series = np.vstack([interpolated(readings[usable])[:, read], np.ones(read.sum())])
    for _ in range(_ROUNDS if missing.any() else 0):
        products = series @ series.T
        for member in np.flatnonzero(missing.any(axis=1)):
            others = np.arange(len(series)) != member
            in_gaps = series[:, missing[member]]
            of_readings = (products - in_gaps @ in_gaps.T)[others]
            slopes = solve(ridged(of_readings[:, others]), of_readings[:, member])
            series[member, missing[member]] = slopes @ in_gaps[others]
            products[member] = products[:, member] = series @ series[member]
    completed = np.zeros(readings.shape)
    completed[np.ix_(usable, read)] = series[:-1]
    completed[:, ~read] = np.nan
    return completed


def _error_weights(sizes: Array, terms: Array, inputs: Array) -> Array:
    """Regress the sizes of each member's residuals on the situation of its inputs."""
    weights = np.zeros((len(sizes), len(terms)))
    for member, own in enumerate(sizes):
        read = ~np.isnan(own)
        used = np.flatnonzero(np.concatenate([[True], np.tile(inputs[member], 3)]))
        least = _LEAST_ERROR * own[read].sum() / max(read.sum(), 1) + 1e-9
        weights[member, used] = _non_negative_fit(terms[used][:, read], own[read] - least)
        weights[member, 0] += least
    return weights


def _non_negative_fit(terms: Array, target: Array) -> Array:
    """Least squares on terms (k, n), dropping the most negative one until none is."""
    products = terms @ terms.T
    cross = terms @ target
    weights = np.zeros(len(terms))
    kept = np.flatnonzero(products.diagonal() > 0)
    while len(kept):
        found = solve(products[np.ix_(kept, kept)], cross[kept])
        if found.min() >= 0:
            weights[kept] = found
            break
        effects = found * np.sqrt(products.diagonal()[kept])
        kept = np.delete(kept, effects.argmin())
    return weights
