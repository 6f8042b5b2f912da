"""The compiled loops against NumPy, and with arrays that they cannot take."""

import numpy as np
import pandas as pd
import pytest

from pl_consensus import _kernels
from pl_consensus.model.slow_mean import exponential_means
from pl_consensus.model.threads import in_threads
from pl_consensus.watchdog.regression.features import Features, situation
from pl_consensus.watchdog.regression.running import mean_of, moving_mean, runs_of_readings

NAN = np.nan


def with_gaps(rows, columns):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(rows, columns))
    return np.where(rng.random(series.shape) < 0.2, NAN, series)


@pytest.mark.parametrize("window", [1, 6, 50])
def test_a_moving_mean(window):
    series = with_gaps(3, 41)
    expected = pd.DataFrame(series.T).fillna(0).rolling(window, min_periods=1).sum() / window
    np.testing.assert_allclose(moving_mean(series, window), expected.T, atol=1e-12)


def test_the_mean_of_what_is_there():
    series = np.vstack([with_gaps(2, 43), np.full(43, NAN)])
    np.testing.assert_allclose(mean_of(series), [*np.nanmean(series[:2], axis=1), 0])


def test_runs_of_readings_go_on_from_one_call_to_the_next():
    series = np.array([[NAN, 1, 1, NAN, NAN, 1, 2]])
    expected = [[NAN, 1, 1, 1, 1, 1, 2], [0, 0, 1, 1, 1, 2, 0], [1, 0, 0, 1, 2, 0, 0]]
    first = runs_of_readings(series[:, :4])
    both = np.concatenate([first, runs_of_readings(series[:, 4:], first[:, :, -1])], axis=2)
    np.testing.assert_array_equal(both[:, 0], expected)


def test_the_situation():
    readings = np.array([[0.01, 1.0, NAN, -2.0, -3.0]])
    distance = [0.01, 1, 0, 2, 3]
    roughness = np.cumsum([0, 0.99, 0, 0, 1]) / 6
    np.testing.assert_allclose(
        situation(readings), [[1] * 5, distance, roughness, [0.8, 0, 0, 0, 0]]
    )


def test_the_novelty_of_the_related_others_in_any_pattern_of_gaps():
    centred = with_gaps(10, 300)
    covariance = np.cov(np.random.default_rng(1).normal(size=(10, 30)))
    related = np.arange(9) != 2
    found = np.empty((9, 300))
    starts = np.array([[0.0, 0], [9, 10]])
    _kernels.novelty(starts, centred, covariance, related * 1.0, 4, 1.5, found)
    for (member, slot), factor in np.ndenumerate(found):
        others = np.flatnonzero(related & ~np.isnan(centred[:9, slot]) & (np.arange(9) != member))
        x = centred[others, slot]
        distance = x @ np.linalg.solve(covariance[others][:, others], x)
        expected = np.sqrt((4 + distance) / (4 + len(others))).clip(1, 1.5)
        assert factor == pytest.approx(expected if related[member] else 1)


def test_the_features():
    readings = with_gaps(2, 30) * [[1], [1e6]]
    table = pd.DataFrame(readings.T)
    changes = [table.diff(lag).T for lag in (1, 2, 4, 8)]
    curves = [readings / 0.05, readings + 1, readings / 0.5, readings - 1]
    expected = np.vstack([readings, *changes, *np.tanh(curves)])
    np.testing.assert_allclose(Features(np.arange(18), 2).of(readings), expected, atol=1e-15)


def test_offsets_go_the_short_way_round_and_are_limited():
    readings = np.array([[350.0, 20, NAN], [1, 2, 1e9], [1, 2, 3]])
    centres, units, turns = np.array([[10.0, 0, 0], [5, 2, 0], [360, 0, 0]])
    found = np.empty((2, 3, 3))
    _kernels.offsets_from(readings, centres, units, turns, np.ones((3, 3)), 100, *found)
    np.testing.assert_array_equal(found[0], [[-25, 5, NAN], [-1, 0, 1e9 - 2], [NAN] * 3])
    np.testing.assert_array_equal(found[1], [[-5, 1, NAN], [-0.5, 0, 100], [NAN] * 3])


def test_exponential_means():
    values = np.random.default_rng(0).normal(size=50)
    expected = pd.Series([3, *values]).ewm(alpha=0.2, adjust=False).mean()[1:]
    np.testing.assert_allclose(exponential_means(values, 3, 0.2), expected)


@pytest.mark.parametrize(
    "means", [np.empty((2, 4)), np.empty((2, 5), np.float32), np.empty((5, 2)).T, None]
)
def test_an_array_that_does_not_fit_is_refused(means):
    with pytest.raises(TypeError):
        _kernels.moving_mean(np.zeros((2, 5)), 3, means)


@pytest.mark.parametrize("rows", [10, 10_000])
def test_threads_keep_the_order_and_pass_errors_on(rows):
    assert list(in_threads(str, range(50), rows)) == list(map(str, range(50)))
    with pytest.raises(ValueError, match="x"):
        list(in_threads(int, ["1", "x"], rows))
