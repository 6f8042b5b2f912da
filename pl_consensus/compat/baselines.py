"""Release 0.2.0's baselines, whose packed numbers begin with the rows and not minus a version."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import UNREACHED, Baseline, Thresholds, Usual
from pl_consensus.watchdog.regression.relations import UNEXPLAINED, Design, Relations


def read_baseline(members: Sequence[str], numbers: Array) -> Baseline:
    """`Baseline.unpacked`, for the numbers of any release."""
    if members and numbers.ndim == 1 and np.isfinite(numbers).all() and (numbers[:1] >= 0).any():
        numbers = _from_version_1(tuple(members), numbers).packed()
    return Baseline.unpacked(members, numbers)


def _from_version_1(members: tuple[str, ...], numbers: Array) -> Baseline:
    """It had linear regressions on all the others, each with a constant spread."""
    count = len(members)
    if len(numbers) != 1 + count * (10 + 2 * count):
        raise ValueError("a baseline does not match its members")
    own, levels, steps = np.split(numbers[1:].reshape(count, -1), [10, 10 + count], axis=1)
    mean, scale, step_scale, _, reading, jump, shift, noise, stuck, silent = own.T
    if min(np.linalg.eigvalsh(levels).min(), np.linalg.eigvalsh(steps).min()) <= 0:
        raise ValueError("a baseline's correlations are not positive definite")

    # The standard deviations of the residuals and of their steps, in those of the readings.
    residual = np.linalg.inv(levels).diagonal() ** -0.5
    step = np.linalg.inv(steps).diagonal() ** -0.5 * step_scale / np.where(scale > 0, scale, 1)
    mean_size = np.sqrt(2 / np.pi)  # Of a standard normal variable.
    largest = reading / 2  # It has no ranges, but this threshold was twice the largest residual.
    usual = Usual(
        centre=mean,
        scale=scale,
        rest=np.full(count, UNREACHED),
        low=-largest,
        high=largest,
        error=mean_size * residual,
        band=np.ones(count),
        persistence=np.zeros(count),
        noise=mean_size * step / residual,
        explained=(residual**2 < UNEXPLAINED).astype(float),
        widest=np.full(count, -1.0),
    )
    thresholds = Thresholds(
        spike=reading,
        jump=jump * step / residual + 1e-9,
        short=np.sqrt(reading * shift),
        long=shift,
        shift=np.full(count, UNREACHED),
        noise=np.maximum((1 + noise - mean_size) * step / residual, 1e-9),
        extent=reading,
        move=shift * residual,
        frozen=stuck,
        silent=silent,
    )
    error_weights = np.column_stack([residual, np.zeros((count, 3 * count))])
    design = Design(np.arange(count), np.outer(scale > 0, scale > 0) & ~np.eye(count, dtype=bool))
    relations = Relations(design, np.zeros(count), levels, error_weights, np.ones((count, count)))
    return Baseline(members, int(numbers[0]), usual, thresholds, relations)
