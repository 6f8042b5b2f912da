"""The filter and the smoother against conditioning one large Gaussian."""

import numpy as np
import pytest

from pl_consensus.model import kalman
from pl_consensus.model.kalman import Filtered, Scaled, State, smoothed
from pl_consensus.model.linear_model import LinearModel, given_the_others
from pl_consensus.model.slow_mean import SLOW_RATE

MEAN, NOISE = np.array([20.0, -3.0]), np.array([[1.0, 0.06], [0.06, 0.01]])
KNOWN = State(("a", "b"), np.tile(MEAN, 2), np.zeros((4, 4)))


def model_with(carry):
    return LinearModel(("a", "b"), MEAN, 1e3 * NOISE, np.zeros(2), np.array(carry), NOISE)


def joint_covariance(model, count):
    """Of all the readings, row by row, after the known state."""
    state, mixes = np.zeros((4, 2 * count)), []
    for slot in range(count):
        mixes.append(model.carry @ state + np.eye(2, 2 * count, 2 * slot))
        state = np.r_[mixes[-1], state[2:] + SLOW_RATE * (mixes[-1] - state[2:])]
    mix = np.concatenate(mixes)
    return mix @ np.kron(np.eye(count), NOISE) @ mix.T


@pytest.mark.parametrize(("slow", "gaps"), [(0.0, 0.3), (0.2, 0.0), (0.2, None)])
def test_predictions_and_smoothed_values_are_the_conditional_means(slow, gaps, monkeypatch):
    monkeypatch.setattr(kalman, "_MOST_UPDATE_NUMBERS", 600)  # So that it smooths in pieces.
    model, rng = model_with([[0.6, 1.0, slow, 0], [0.01, 0.7, 0, slow]]), np.random.default_rng(0)
    covariance, mean = joint_covariance(model, 90), np.tile(MEAN, 90)
    rows = rng.multivariate_normal(mean, covariance).reshape(-1, 2)
    # With a slow mean the filter is exact if no complete row follows a gap.
    rows[rng.random(rows.shape) < (gaps or 0)] = np.nan
    if gaps is None:
        rows[np.arange(70, 90), rng.integers(2, size=20)] = rows[75:78] = np.nan
    first = Filtered(Scaled.of(model), KNOWN, rows[:80])
    second = Filtered(Scaled.of(model), first.state, rows[80:])
    so_far = np.where(np.arange(180) // 2 <= np.arange(90)[:, None], rows.ravel(), np.nan)
    for name, exact in zip(
        ("means", "variances"), given_the_others(mean, covariance, so_far), strict=True
    ):
        found = np.r_[getattr(first, name), getattr(second, name)]
        np.testing.assert_allclose(found, exact.reshape(90, 90, 2)[range(90), range(90)], rtol=1e-7)
    exact = given_the_others(mean, covariance, rows.reshape(1, -1))[0].reshape(-1, 2)
    np.testing.assert_allclose(
        smoothed(model, KNOWN, rows, 80)[0], np.where(np.isnan(rows), exact, rows)[:80]
    )


def test_conditioning_is_the_textbook_formula():
    means, variances = given_the_others(MEAN, NOISE, np.array([[22.0, np.nan], [np.nan, np.nan]]))
    np.testing.assert_allclose(means, [[20, -3 + 0.06 * 2], MEAN])
    np.testing.assert_allclose(variances, [[1, 0.01 - 0.06**2], [1, 0.01]])


def test_an_unstable_model_stays_finite_through_any_outage():
    rows = np.full((20_000, 2), np.nan)
    rows[0] = rows[-1] = MEAN + 1
    model = model_with([[1.05, 0, 0, 0], [0, 1.01, 0, 0]])
    filtered = Filtered(Scaled.of(model), KNOWN, rows)
    filled, _, _ = smoothed(model, KNOWN, rows, len(rows))
    assert np.abs([filtered.means - MEAN, filled - MEAN]).max() < 50
    assert (filtered.variances[:-1] <= 2.001 * model.spread.diagonal()).all()
