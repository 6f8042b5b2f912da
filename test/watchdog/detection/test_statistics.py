"""The compiled statistics against their equations in NumPy."""

import numpy as np
import pytest

from pl_consensus.model.linear import zero_for_nan
from pl_consensus.watchdog.baseline import Thresholds
from pl_consensus.watchdog.detection.statistics import (
    LEAST_SIZE,
    LONG,
    SHORT,
    Levels,
    Window,
    levels_of,
)
from pl_consensus.watchdog.regression.relations import Implied
from pl_consensus.watchdog.regression.running import moving_mean


def by_the_equations(residuals, implied, window, usual_noise, limits):
    def sized(threshold, spreads, least=LEAST_SIZE):
        return np.maximum(threshold[:, None] * spreads, least)

    def lasting(series, window):
        return moving_mean(series.clip(-2, 2), window)

    most_noise = usual_noise + limits.noise
    usual_share = (usual_noise / most_noise)[:, None]
    steps = np.abs(residuals - implied.earlier(residuals, 1))
    steps[window.repeats > 0] = 0
    excess = steps / sized(most_noise, implied.step_errors, LEAST_SIZE / 2) - usual_share

    fresh = np.where(window.spent, np.nan, residuals) if window.spent.any() else residuals
    before = implied.earlier(fresh, 1)
    jumps = np.where(np.abs(fresh) > np.abs(before), np.abs(fresh - before), 0)
    spreads = implied.expected_errors
    shift_limit = sized(limits.shift, implied.lasting_errors)
    moved = np.abs(lasting((fresh - implied.earlier(fresh, LONG)) / shift_limit, LONG))
    away = np.abs(lasting(fresh / shift_limit, LONG))
    statistics = (
        zero_for_nan(np.abs(fresh) / sized(limits.spike, spreads)),
        zero_for_nan(jumps / sized(limits.jump, implied.step_errors)),
        np.abs(lasting(fresh / sized(limits.short, spreads), SHORT)),
        np.abs(lasting(fresh / sized(limits.long, implied.lasting_errors), LONG)),
        np.minimum(moved, away),
        lasting(excess, LONG) / np.maximum(1 - usual_share, 1e-9),
    )
    return Levels(*statistics, np.max(statistics[:2], axis=0), np.max(statistics[2:], axis=0))


@pytest.mark.parametrize("slots", [1, 20, 301])
def test_the_statistics_of_residuals_with_gaps_glitches_and_ended_alarms(slots):
    rng = np.random.default_rng(slots)
    shape = (3, slots)
    residuals = rng.standard_t(2, shape)
    residuals[rng.random(shape) < 0.1] = np.nan
    variances = np.where(rng.random(shape) < 0.2, 2.0, 1.0)
    implied = Implied(residuals, variances, *rng.uniform(0.01, 1, (2, *shape)), has_gaps=True)
    repeats = rng.poisson(0.1, shape).astype(float)
    window = Window(residuals, repeats, gaps=repeats, spent=rng.random(shape) < 0.1)
    limits = Thresholds(*rng.uniform(1, 4, (len(Thresholds._fields), 3)))
    arguments = (residuals, implied, window, rng.uniform(0.5, 1, 3), limits)
    np.testing.assert_allclose(levels_of(*arguments), by_the_equations(*arguments), atol=1e-12)
