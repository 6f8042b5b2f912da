"""Learns a `Baseline` from a neighbourhood's history. Every threshold comes from held-out rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from pl_consensus.model.linear import Array, zero_for_nan
from pl_consensus.watchdog.baseline import UNREACHED, Baseline, Thresholds, Usual
from pl_consensus.watchdog.detection.statistics import DEVIATIONS, LONG, MARGIN, SHORT
from pl_consensus.watchdog.learning.cleaning import GROSS, without_gross_faults
from pl_consensus.watchdog.learning.history import Sample
from pl_consensus.watchdog.learning.training import Trained, train
from pl_consensus.watchdog.regression.relations import UNEXPLAINED
from pl_consensus.watchdog.regression.running import (
    delayed,
    effective_samples,
    mean_of,
    moving_mean,
    quantile_of,
    runs_of_readings,
)

#: The thresholds aim at no more than one false event for each sensor in so many rows.
ROWS_TO_A_FALSE_EVENT = 10_000
# A single recording with so few independent samples doubles a threshold. The factor is
# 1 + (few / samples)^3, and at most 9. The number was chosen on short histories of slow drifts.
_FEW_SAMPLES = 14


def calibrate(
    members: Sequence[str], sample: Sample, commands: Collection[str], *, binary: bool
) -> Baseline | None:
    """None: no member has readings for two long windows."""
    if sample.length < 2 * LONG:
        return None
    believed = np.array([binary or name in commands for name in members])
    readings = without_gross_faults(sample.sound, believed)
    known = (~np.isnan(readings)).sum(axis=1) >= 2 * LONG
    if not known.any():
        return None
    readings = np.where(known[:, None], readings, np.nan)
    centre = quantile_of(readings, 0.5)
    offsets = readings - centre[:, None]
    deviation = np.sqrt(mean_of((offsets - mean_of(offsets)[:, None]) ** 2))
    # A constant's scale is that of rounding, so that any move of it is unusual.
    rounding = 1e-12 * np.abs(centre) + 1 / UNREACHED
    scale = np.maximum(deviation, rounding)
    scaled = offsets / scale[:, None]
    varied = deviation > rounding

    trained = train(scaled, sample.recordings, varied, LONG)
    scores = trained.residuals / trained.implied.expected_errors
    steps = scores - trained.implied.earlier(scores, 1)
    shifts = moving_mean(scores - trained.implied.earlier(scores, LONG), LONG)
    rest, longest_run = _stillness(readings, binary=binary)
    usual = Usual(
        centre=centre,
        scale=np.where(known, scale, 0),
        rest=rest,
        low=zero_for_nan(np.fmin.reduce(scaled, axis=1)),
        high=zero_for_nan(np.fmax.reduce(scaled, axis=1)),
        error=mean_of(np.abs(trained.residuals)),
        band=np.maximum(quantile_of(np.abs(scores), 0.95) / 1.96, 1),
        persistence=_persistence(scores),
        noise=mean_of(np.abs(steps)),
        explained=_is_explained(scaled, trained).astype(float),
        widest=sample.rows[np.abs(moving_mean(scores, LONG)).argmax(axis=1)].astype(float),
    )
    recordings = len(np.unique(sample.recordings))
    spike, jump, short, long, shift, noise, extent = _thresholds(
        scaled, scores, steps, shifts, usual, recordings
    )
    if binary:  # One reading of a switch proves nothing: it has but two states.
        spike = jump = extent = np.full(len(members), UNREACHED)
    smooth_change = moving_mean(_long_change(trained.residuals), SHORT)
    typical_change = quantile_of(np.where(np.isnan(scaled), np.nan, np.abs(smooth_change)), 0.5)
    thresholds = Thresholds(
        spike=spike,
        jump=jump,
        short=short,
        long=long,
        shift=shift,
        noise=noise,
        extent=extent,
        # The median size of a normal variable is 0.6745 standard deviations.
        move=MARGIN * DEVIATIONS * typical_change / 0.6745 + 1e-9,
        frozen=np.where(varied, GROSS * (longest_run + GROSS), UNREACHED),
        silent=np.maximum(2 * _longest_usual_gap(sample), SHORT),
    )
    return Baseline(tuple(members), sample.length, usual, thresholds, trained.relations)


def _thresholds(
    scaled: Array, scores: Array, steps: Array, shifts: Array, usual: Usual, recordings: int
) -> list[Array]:
    """Those of the six test statistics in the held-out scores, and that of the readings' extent."""
    missing = np.isnan(scores)
    counts = np.maximum((~missing).sum(axis=1), 1)

    def threshold(statistic: Array, independent: Array, leeway: Array) -> Array:
        statistic = np.where(missing, np.nan, statistic)
        seen = MARGIN * np.fmax.reduce(np.abs(statistic), axis=1, initial=0)
        # Rice's formula: a normal statistic crosses z deviations once in exp(z^2 / 2) independent
        # samples. They share the stated rate, and each aims at a tenth of it.
        between_crossings = 10 * ROWS_TO_A_FALSE_EVENT * independent / counts
        z = np.sqrt(2 * np.log(np.maximum(between_crossings, 1)))
        # The deviation rests on so many long windows, so take the t quantile, to first order.
        t = z * (1 + (z**2 + 1) / (4 * recordings * counts / LONG))
        normal = t * np.sqrt(mean_of(statistic**2))
        # Several recordings have shown how one day differs from the next, and need less caution.
        caution = (_FEW_SAMPLES / np.maximum(independent, _FEW_SAMPLES / 2)) ** 3 / recordings
        return np.maximum(seen, normal) * np.maximum(1 + caution, leeway) + 1e-9

    # A slow signal that nobody explains, like a pose or a battery, may well wander on.
    reading_samples = effective_samples(scaled)
    wandering = np.sqrt(1 + counts / np.maximum(reading_samples, 1) / LONG)
    leeway = np.where(usual.explained, 1, wandering)

    samples = effective_samples(scores)
    spike = threshold(scores, samples, leeway) * _tail_factor(scores, counts)
    jump = threshold(steps, counts, np.ones(len(counts))) * _tail_factor(steps, counts)
    short = threshold(moving_mean(scores, SHORT), np.minimum(samples, counts / SHORT), leeway)
    long = threshold(moving_mean(scores, LONG), np.minimum(samples, counts / LONG), leeway)
    shift = threshold(shifts, np.minimum(effective_samples(shifts), counts / LONG), leeway)

    excess = moving_mean(np.abs(steps) - usual.noise[:, None], LONG)
    noise_samples = np.minimum(effective_samples(excess), counts / LONG)
    noise = threshold(excess, noise_samples, np.ones(len(counts)))
    extent = threshold(scaled, reading_samples, wandering) * _tail_factor(scaled, counts)
    return [spike, jump, short, long, shift, noise, np.maximum(extent, MARGIN)]


def _tail_factor(statistic: Array, counts: Array) -> Array:
    """By how much a short history with a long tail needs more than the margin.

    Under a power law, each factor of ten in the rows multiplies the largest value by one ratio.
    That is taken between the history's largest value and its tenth largest. The three statistics
    of a single reading share the stated rate.
    """
    sizes = np.partition(zero_for_nan(np.abs(statistic)), -10, axis=1)[:, -10:]
    ratio = np.clip(sizes.max(axis=1) / np.maximum(sizes[:, 0], 1e-200), 1, GROSS)
    decades = np.log10(3 * ROWS_TO_A_FALSE_EVENT / np.maximum(counts, 1))
    return np.maximum(ratio**decades / MARGIN, 1)


def _is_explained(scaled: Array, trained: Trained) -> Array:
    """Whether the others predict both a member's level and its changes, in the held-out rows.

    Any two slow drifts seem to explain each other's level. Only a real tie explains the changes.
    """

    def share_left(residuals: Array, series: Array) -> Array:
        # By mean sizes, which a few wild rows do not rule as they would rule squares.
        size = mean_of(np.abs(series - mean_of(series)[:, None]))
        return (mean_of(np.abs(residuals)) / np.maximum(size, 1e-100)) ** 2

    of_level = share_left(trained.residuals, scaled)
    of_changes = share_left(_long_change(trained.residuals), _long_change(scaled))
    has_inputs = trained.relations.design.uses.any(axis=1)
    return has_inputs & (np.maximum(of_level, of_changes) < UNEXPLAINED)


def _persistence(scores: Array) -> Array:
    """The correlation of the scores' short means with those a long window later, if it is sure.

    It is taken about 0, since a residual that holds for a whole recording lasts most of all.
    """
    means = np.where(np.isnan(scores), np.nan, moving_mean(scores, SHORT))
    products = means * delayed(means, LONG)
    correlation = mean_of(products) / np.maximum(mean_of(means**2), 1e-300)
    windows = (~np.isnan(products)).sum(axis=1) / LONG
    return np.where(correlation * np.sqrt(windows) > DEVIATIONS, correlation.clip(0, 1), 0)


def _long_change(series: Array) -> Array:
    return series - delayed(series, LONG)


def _stillness(readings: Array, *, binary: bool) -> tuple[Array, Array]:
    """The reading of each member's longest run, if that was a rest, and its longest elsewhere."""
    count = len(readings)
    lengths = runs_of_readings(readings)[1] * ~np.isnan(readings)
    rest = readings[np.arange(count), lengths.argmax(axis=1)]
    # Neither state of a switch is more of a rest than the other.
    rest = np.where((lengths.max(axis=1) >= SHORT) & (not binary), rest, UNREACHED)
    return rest, np.where(readings == rest[:, None], 0, lengths).max(axis=1)


def _longest_usual_gap(sample: Sample) -> Array:
    """The most slots between two readings, less one or two outages that stand apart."""
    read = ~np.isnan(sample.readings)
    # The slots without a reading since the last one, or since one that was set aside.
    totals = (~read).cumsum(axis=1)
    so_far = totals - np.maximum.accumulate(totals * (read | sample.faulty), axis=1)
    has_begun = np.logical_or.accumulate(read, axis=1)
    gaps = (so_far * has_begun)[:, :-1] * read[:, 1:]
    third, second, longest = np.sort(gaps, axis=1)[:, -3:].T.astype(float)
    return np.select([second > GROSS * third, longest > GROSS * second], [third, second], longest)
