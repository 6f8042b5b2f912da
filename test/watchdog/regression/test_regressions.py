"""The regressions of a neighbourhood, against least squares and on rows that they never saw."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pl_consensus.watchdog.learning.training import train
from pl_consensus.watchdog.regression import running
from pl_consensus.watchdog.regression.features import MEMORY
from pl_consensus.watchdog.regression.relations import Regressions


def smooth(count, rows, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, rows))
    return lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], noise)


def noisy(series, size=0.05):
    return series + np.random.default_rng(1).normal(0, size, np.shape(series))


def trained(readings, recordings=None):
    readings = readings.copy()
    readings[:, :MEMORY] = np.nan
    recordings = np.zeros(readings.shape[1], int) if recordings is None else recordings
    return train(readings, recordings, np.ones(len(readings), bool), 32)


def errors(learnt, readings):
    implied = Regressions(learnt.relations).implied(readings)
    return (readings - implied.values)[:, 2 * MEMORY :]


@pytest.mark.parametrize(
    "relation",
    [lambda x: 0.8 * x, lambda x: np.roll(x, 2), lambda x: np.tanh(20 * x)],
    ids=["a slope", "a delay", "friction"],
)
def test_a_relation_is_learnt_down_to_the_noise_and_a_stranger_is_left_out(relation):
    cause, stranger = smooth(2, 4000)
    readings = np.array([noisy(relation(cause)), cause, stranger])
    learnt = trained(readings[:, :3000])
    assert learnt.relations.design.inputs[0].tolist() == [False, True, False]
    assert errors(learnt, readings[:, 3000:])[0].std() < 0.06


def test_without_an_input_it_is_least_squares_on_the_others():
    first, second = smooth(2, 3000)
    readings = noisy([(first + second) / 2, first, second])
    regressions = Regressions(trained(readings).relations)
    gappy = readings.copy()
    gappy[2, 1000:] = np.nan
    implied = regressions.implied(gappy)
    line = np.polyval(np.polyfit(readings[1], readings[0], 1), readings[1])
    np.testing.assert_allclose(implied.values[0, 1000:], line[1000:], atol=0.02)
    assert implied.variances[0, -1] == pytest.approx((readings[0] - line).var(), rel=0.02)
    assert (
        implied.expected_errors[0, 1000:].min() > 3 * implied.expected_errors[0, MEMORY:1000].mean()
    )


def test_held_out_residuals_show_how_one_recording_differs_from_the_others():
    (cause,) = smooth(1, 3000)
    recordings = np.arange(3000) // 1000
    readings = noisy([cause + 0.3 * (recordings == 2), cause])
    # A fit to all the rows would leave only two thirds of the difference.
    assert trained(readings, recordings).residuals[0, 2000:].mean() == pytest.approx(0.3, abs=0.02)


def test_the_spread_follows_noise_that_grows_with_the_signal():
    (speed,) = smooth(1, 6000)
    readings = np.array([speed + noisy(0 * speed, 0.1) * np.abs(speed), speed])
    spreads = trained(readings).implied.expected_errors[0]
    assert spreads[np.abs(speed) > 1.5].mean() > 2.5 * np.nanmean(spreads[np.abs(speed) < 0.3])


def test_running_statistics_are_those_of_pandas():
    series = smooth(3, 200)
    series[np.random.default_rng(0).random(series.shape) < 0.2] = np.nan
    table = pd.DataFrame(series.T)
    means = table.fillna(0).rolling(6, min_periods=1).sum() / 6
    np.testing.assert_allclose(running.moving_mean(series, 6).T, means, atol=1e-12)
    np.testing.assert_array_equal(running.delayed(series, 3).T, table.shift(3))
    latest = running.latest(series, ~np.isnan(series), np.full(3, np.nan))
    np.testing.assert_array_equal(latest.T, table.ffill())
    np.testing.assert_allclose(running.quantile_of(series, 0.5), table.median())
    lines = table.interpolate(limit_direction="both")
    np.testing.assert_allclose(running.interpolated(series).T, lines)


def test_the_effective_samples_of_an_autoregression():
    expected = 100_000 * (1 - 0.95) / (1 + 0.95)
    assert running.effective_samples(smooth(1, 100_000))[0] == pytest.approx(expected, rel=0.2)


def test_a_members_own_fault_does_not_widen_its_spread_beside_a_dead_neighbour():
    common, apart = smooth(2, 3000)
    readings = noisy([common, common, common + 0.3 * apart])
    regressions = Regressions(trained(readings).relations)
    readings[1] = np.nan
    sound = regressions.implied(readings).expected_errors[0]
    readings[0] += 2
    np.testing.assert_allclose(regressions.implied(readings).expected_errors[0], sound)


def test_weighted_rows_are_a_sparse_product():
    rng = np.random.default_rng(0)
    weights, series = rng.normal(size=(4, 3)), rng.normal(size=(7, 20))
    rows = rng.integers(0, 7, (4, 3))
    expected = np.einsum("ij,ijn->in", weights, series[rows])
    np.testing.assert_allclose(running.weighted_rows(weights, rows * 1.0, series), expected)


@pytest.mark.parametrize("share", [0, 0.5, 0.95, 1])
def test_a_quantile_leaves_out_the_gaps(share):
    series = smooth(4, 50)
    series[0, ::3] = series[1, 1:] = series[2] = np.nan
    expected = pd.DataFrame(series.T).quantile(share).fillna(0)
    np.testing.assert_allclose(running.quantile_of(series, share), expected)
