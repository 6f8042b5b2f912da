"""Readings that move slowly hold few independent samples."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support.data import fit, simulate

from pl_consensus import Status
from pl_consensus.consensus.uncertainty import long_run_variance


def slow(family, lag, count, seed):
    network, truth, rows = simulate(family, "grid:1x3", count, seed=seed)
    if family == "ising":
        # With the rows' own seed, how long a row lasts would depend on its readings.
        moves = np.random.default_rng([seed, 1]).random(count) >= lag
        return network, truth, rows[np.maximum.accumulate(moves * np.arange(count))]
    means = np.array([value for p, value in truth.items() if p.kind == "mean"])
    rows = lfilter([np.sqrt(1 - lag**2)], [1, -lag], rows - means, 0, lag * (rows[-1:] - means))[0]
    return network, truth, rows + means


def estimates_and_truths(family, lag, count, **options):
    """Each estimate of 40 random models, with its true value."""
    for seed in range(40):
        network, truth, rows = slow(family, lag, count, seed)
        found = fit(family, network, rows, method="linear-diagonal", **options)
        for parameter, estimate in found.items():
            yield estimate, truth[parameter]


@pytest.mark.parametrize("family", ["ising", "gaussian"])
@pytest.mark.parametrize(("lag", "count"), [(0.8, 1500), (0.95, 4000), (0.99, 30_000)])
@pytest.mark.thinned
def test_an_interval_that_is_ok_covers(family, lag, count):
    covered = [
        abs(estimate.value - truth) < 1.96 * estimate.std_error
        for estimate, truth in estimates_and_truths(family, lag, count, window=32_768)
        if estimate.status is Status.OK
    ]
    assert len(covered) > 100
    assert 0.9 <= np.mean(covered) < 0.99


@pytest.mark.parametrize("family", ["ising", "gaussian"])
@pytest.mark.parametrize(("lag", "count"), [(0.99, 9000), (0.999, 4000)])
@pytest.mark.thinned
def test_no_interval_is_ok_if_the_window_holds_few_independent_samples(family, lag, count):
    statuses = {estimate.status for estimate, _ in estimates_and_truths(family, lag, count)}
    assert Status.FEW_SAMPLES in statuses
    assert Status.OK not in statuses


@pytest.mark.parametrize("method", ["admm", "linear-opt", "neighbourhood", "mle"])
def test_an_estimate_whose_interval_is_in_doubt_stands(method):
    network, truth, rows = slow("gaussian", 0.99, 4000, 0)
    found = fit("gaussian", network, rows, method=method).values()
    assert {e.status for e in found} == {Status.FEW_SAMPLES}
    assert all(abs(e.value - truth[e.parameter]) < 4 * e.std_error for e in found)


def test_a_few_dozen_blips_do_not_make_a_window_of_independent_rows():
    scores = np.zeros((8192, 1))
    scores[np.random.default_rng(0).choice(8192, 40)] = 1
    assert not long_run_variance(scores, np.ones(1)).trusted.any()
