"""The compiled loops against NumPy, and with arrays that they cannot take."""

import numpy as np
import pandas as pd
import pytest

from pl_consensus import _kernels
from pl_consensus.model.threads import in_threads
from pl_consensus.regression.features import situation
from pl_consensus.regression.running import moving_mean, runs_of_readings

NAN = np.nan


def with_gaps(rows, columns):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(rows, columns))
    return np.where(rng.random(series.shape) < 0.2, NAN, series)


@pytest.mark.parametrize("window", [1, 6, 50])
def test_a_moving_mean(window):
    series = with_gaps(3, 40)
    expected = pd.DataFrame(series.T).fillna(0).rolling(window, min_periods=1).sum() / window
    np.testing.assert_allclose(moving_mean(series, window), expected.T, atol=1e-12)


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


def test_the_distance_of_the_others_in_any_pattern_of_gaps():
    centred = with_gaps(10, 300)
    covariance = np.cov(np.random.default_rng(1).normal(size=(10, 30)))
    found = np.empty(centred.shape)
    _kernels.distances_of_others(centred, covariance, found)
    for (member, slot), distance in np.ndenumerate(found):
        others = ~np.isnan(centred[:, slot]) & (np.arange(10) != member)
        x = centred[others, slot]
        assert distance == pytest.approx(x @ np.linalg.solve(covariance[others][:, others], x))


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
