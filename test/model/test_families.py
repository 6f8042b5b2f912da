from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data import STATIC, derivative, simulate

from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import keyed
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.patterns import PatternCounts

HOODS = {
    "ising": Network("abc", ["ab", "ca", "abc"]),
    "gaussian": Network("abc", ["ab", "ca"]),
}


@pytest.fixture(params=STATIC)
def case(request):
    network, truth, rows = simulate(request.param, HOODS[request.param], 300)
    model = FAMILIES[request.param](network.neighbourhood("a"))
    model.add(rows)
    return model, np.array([truth[p] for p in model.parameters]), rows, truth


def test_gradient_and_hessian_are_the_derivatives_of_the_loss(case):
    model, theta, _, _ = case
    evaluate = model.loss(2.0).evaluate
    _, gradient, hessian = evaluate(theta)
    np.testing.assert_allclose(gradient, derivative(theta, lambda t: evaluate(t)[0]), atol=1e-3)
    np.testing.assert_allclose(hessian, derivative(theta, lambda t: evaluate(t)[1]), atol=1e-3)


def test_scores_sum_to_the_gradient(case):
    model, theta, rows, _ = case
    loss = model.loss(0.0)
    np.testing.assert_allclose(loss.scores(theta, rows).sum(0), -loss.evaluate(theta)[1], atol=1e-5)


def test_a_loss_does_not_change_when_rows_are_added(case):
    model, theta, rows, _ = case
    loss = model.loss(0.1)
    before = loss.evaluate(theta).value
    model.add(rows[:50])
    assert loss.evaluate(theta).value == before != model.loss(0.1).evaluate(theta).value


@pytest.mark.parametrize("family", STATIC)
def test_forecasts_of_the_true_model_are_calibrated(family):
    network, truth, rows = simulate(family, HOODS[family], 40_000)
    forecast = FAMILIES[family](network.neighbourhood("a")).predict(keyed(truth), rows)
    residual = rows[:, 0] - forecast.mean
    assert np.abs(residual @ rows[:, 1:]).max() / len(rows) < 0.02
    assert np.mean(residual**2) == pytest.approx(np.mean(forecast.spread**2), rel=0.03)


@given(st.sampled_from([1, 8, 14, 15, 33, 64, 65, 129]), st.lists(st.integers(1, 700), max_size=4))
def test_pattern_counts_count_rows_however_they_are_batched(width, batches):
    rng, counts, expected = np.random.default_rng(width), PatternCounts(width), Counter()
    for size in batches:
        rows = np.where(rng.random((size, width)) < 2 / (width + 2), 1, -1)
        counts.add(rows)
        expected.update(map(tuple, rows.tolist()))
    columns, totals = counts.table()
    assert dict(zip(map(tuple, columns.T.tolist()), totals, strict=True)) == expected


def test_moments_keep_their_digits_far_from_zero():
    rows, moments = np.random.default_rng(0).normal(size=(1000, 2)), Moments(2)
    for part in np.array_split(rows + 1e8, 7):
        moments.add(part)
    np.testing.assert_allclose(moments.scatter / 1000, np.cov(rows.T, bias=True), atol=1e-7)


@pytest.mark.parametrize(("coupling", "valid"), [(0.9, True), (1.1, False)])
def test_an_indefinite_precision_matrix_is_not_a_distribution(coupling, valid):
    entries = {("a",): 1.0, ("b",): 1.0, ("a", "b"): coupling}
    assert (
        Gaussian.is_distribution({Parameter("precision", k): v for k, v in entries.items()})
        is valid
    )
