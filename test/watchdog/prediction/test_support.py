"""No prediction is far outside the history with a small spread, whatever the model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from pl_consensus import Consensus
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Network
from pl_consensus.watchdog.prediction.local_model import LocalModel
from pl_consensus.watchdog.prediction.predictor import Predictor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
NUMBERS = ["gaussian", "dynamic"]
SEEDS = st.integers(0, 10**6)


def smooth(rng, count, width):
    return lfilter([0.3], [1, -0.95], rng.normal(size=(count, width)), axis=0)


def with_trouble(rows, rng):
    """Long outages, and neighbours that jump, run away or glitch. Column 0 stays sound."""
    rows = rows.copy()
    for column in range(1, rows.shape[1]):
        start = rng.integers(len(rows) - 100)
        size = rng.choice([-1, 1]) * 10.0 ** rng.integers(0, 12) * rows[:, column].std()
        shape = rng.choice([np.ones(100), np.linspace(0, 1, 100), np.eye(100)[0]])
        rows[start : start + 100, column] += size * shape
    for column in range(rows.shape[1]):
        start = rng.integers(len(rows))
        rows[start : start + rng.choice([1, 30, 1000]), column] = np.nan
    return rows


def random_model(rng, count, *, memory):
    """Often unstable, and with noise that has hardly any rank."""
    factor = rng.normal(size=(count, rng.integers(1, count + 1)))
    covariance = factor @ factor.T + 10.0 ** rng.integers(-10, 0) * np.eye(count)
    spread = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    if not memory:
        return LinearModel(
            tuple("abcde"[:count]),
            np.zeros(count),
            spread,
            np.zeros(count),
            np.empty((count, 0)),
            spread,
        )
    carry = rng.normal(size=(count, 2 * count)) * 10.0 ** rng.uniform(-1, 3)
    noise = spread * 10.0 ** rng.integers(-8, 0)
    return LinearModel(
        tuple("abcde"[:count]), np.zeros(count), spread, rng.normal(size=count), carry, noise
    )


@pytest.mark.parametrize("family", NUMBERS)
@settings(max_examples=40)
@given(SEEDS, st.integers(2, 5))
def test_with_any_model(family, seed, count):
    rng = np.random.default_rng(seed)
    linear = random_model(rng, count, memory=family == "dynamic")
    network = Network(linear.members, [("a", other) for other in linear.members[1:]])
    predictor = Predictor(FAMILIES[family], network.neighbourhood("a"), {})
    predictor.use([LocalModel({}, linear)], None)
    rows = with_trouble(smooth(rng, 300, count).clip(-3, 3), rng)
    mean, spread, _ = predictor.predict(rows, np.zeros(rows.shape, int)).forecast
    assert np.abs(mean).max() <= 4
    assert np.isfinite(spread).all()
    predictor.restart()
    assert np.abs(predictor.smooth(rows, len(rows))[0][:, 0]).max() <= 4


def odd_history(rng, count):
    """Columns that copy each other, grow without end, or hardly move."""
    cause, other = smooth(rng, count, 2).T
    noise = rng.normal(size=(4, count)) * 10.0 ** rng.integers(-9, -1, (4, 1))
    kinds = [cause, cause, other, cause - other, np.exp(np.arange(count) / count * 5), 1e-4 * cause]
    return np.column_stack([cause, *(kinds[k] for k in rng.integers(6, size=3))]) + noise.T


@pytest.mark.parametrize("family", NUMBERS)
@settings(max_examples=20)
@given(SEEDS, st.sampled_from([25, 100, 600]))
def test_with_any_history(family, seed, length):
    rng = np.random.default_rng(seed)
    rows = odd_history(rng, length + 300)
    history = rows[:length, 0]
    model = Consensus(model=family).fit(rows[:length])
    later = with_trouble(rows[length:], rng)
    mean, spread = (each[:, 0] for each in model.predict(later, return_std=True))
    # It may be where the sensor has really been of late, but not surely so.
    reach = 5 * history.std() + np.abs(history - history.mean()).max()
    assert (np.abs(mean - history.mean()) - reach <= spread).all()
    for guess in (mean, model.transform(later)[:, 0]):
        assert np.abs(guess).max() <= np.abs(rows[:, 0]).max() + reach


@pytest.mark.parametrize("family", NUMBERS)
def test_a_model_of_a_robot_at_rest_falls_back_when_it_moves_and_says_so(family):
    rng = np.random.default_rng(0)
    rows = smooth(rng, 1200, 1) * [0.2, 1e-4] + rng.normal(size=(1200, 2)) * [0.02, 1e-5]
    model = Consensus(model=family).fit(rows[:1000])
    rows[1050:, 1] += 1.5
    rows[1040:, 0] = np.nan
    mean, spread = model.predict(rows[1000:], return_std=True)
    assert np.abs([mean[:, 0], model.transform(rows[1000:])[:, 0]]).max() < 0.7
    assert spread[:40, 0].max() < 0.1 < 1 < spread[50:, 0].min()


def test_a_sensor_that_has_left_its_history_is_followed_but_its_glitch_is_not():
    rows = 12 + smooth(np.random.default_rng(0), 1200, 2) / 10
    model = Consensus([(0, 1)], model="dynamic").fit(rows[:1000])
    later = rows[1000:].copy()
    later[:, 0] -= np.linspace(0, 3, 200)
    later[19, 0] = 65535
    later[20:30, 0] = np.nan
    predicted = model.predict(later)[:, 0]
    assert np.abs(predicted[20:30] - 12).max() < 1
    assert np.abs(predicted - later[:, 0])[150:].max() < 0.4


def test_a_rare_surge_that_the_history_has_shown_is_predicted():
    rng = np.random.default_rng(0)
    rows = rng.normal(0, 0.1, (3000, 2))
    rows[np.arange(3000) % 500 < 6] += 20
    predicted = Consensus(model="gaussian").fit(rows[:2000]).predict(rows[2000:])
    assert np.abs(predicted - rows[2000:]).max() < 1
