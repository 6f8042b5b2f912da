"""The dynamic family, on simulated models and on readings that misbehave."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.data import derivative, fit, simulate, values, with_outages

from pl_consensus import Consensus
from pl_consensus.consensus.learning.learners import SequenceLearner
from pl_consensus.consensus.options import METHODS, Options
from pl_consensus.model.dynamic import Dynamic
from pl_consensus.model.network import Parameter

LAG, EDGE = Parameter("lag", ("s0",)), Parameter("precision", ("s0", "s1"))


def errors(found, truth):
    """In standard errors."""
    return np.array([(found[p].value - value) / found[p].std_error for p, value in truth.items()])


def hub(network, rows, **options):
    learner = SequenceLearner(Dynamic, network.neighbourhood("s0"), Options(**options))
    learner.add(np.arange(len(rows)), rows)
    return learner


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"mle"}))
@pytest.mark.thinned
def test_every_method_recovers_a_simulated_model_through_outages(method):
    network, truth, rows = simulate("dynamic", "grid:2x2", 3000)
    found = fit("dynamic", network, with_outages(rows), method=method)
    assert np.abs(errors(found, truth)).max() < 3.5
    assert max(e.std_error for p, e in found.items() if p.kind != "mean") < 0.1
    assert {(e.status, e.samples) for e in found.values()} <= {("ok", n) for n in range(2950, 3001)}


def test_on_complete_rows_the_local_fit_is_near_least_squares():
    network, _, rows = simulate("dynamic", "star:4", 5000)
    design = np.c_[rows[1:, 1:], rows[:-1], np.ones(4999)]
    slopes, (left,), *_ = np.linalg.lstsq(design, rows[1:, 0], rcond=None)
    mean, diagonal, *couplings, lag = hub(network, rows).current().fit().point
    np.testing.assert_allclose([mean, lag], [rows[:, 0].mean(), slopes[3]], atol=2e-3)
    np.testing.assert_allclose(
        [diagonal, *couplings], np.r_[1, -slopes[:3]] * 4999 / left, atol=0.01
    )


def test_gradient_hessian_and_scores_belong_to_the_loss():
    network, _, rows = simulate("dynamic", "star:3", 2000)
    learner = hub(network, rows).current()
    loss = learner.model.loss(0.1)
    theta = loss.start() + 0.05
    _, gradient, hessian = loss.evaluate(theta)
    np.testing.assert_allclose(
        gradient, derivative(theta, lambda t: loss.evaluate(t)[0]), atol=1e-2
    )
    np.testing.assert_allclose(hessian, derivative(theta, lambda t: loss.evaluate(t)[1]), atol=1e-2)
    scores = loss.scores(loss.start(), learner.window.rows()[1])
    assert np.abs(scores.mean(axis=0) / scores.std(axis=0)).max() < 0.01
    np.testing.assert_allclose(
        scores.var(axis=0), loss.evaluate(loss.start())[2].diagonal() / 2000, rtol=0.15
    )


@pytest.mark.long
def test_intervals_cover_the_truth_through_gaps():
    network, truth, _ = simulate("dynamic", "grid:1x3", 2)
    rng, found = np.random.default_rng(0), []
    for seed in range(16):
        rows = with_outages(Dynamic.sampler(network.sensors, truth)(750, rng), seed)
        found += [errors(fit("dynamic", network, rows), truth)]
    # Exact intervals would give 0.95 and 1. A coupling's is an upper bound, and so a little wide.
    assert 0.92 < np.mean(np.abs(found) < 1.96) < 0.99
    assert 0.8 < np.sqrt(np.mean(np.square(found))) < 1.05


def test_a_hub_learns_from_rows_of_which_hardly_any_is_complete():
    network, truth, rows = simulate("dynamic", "star:21", 2000)
    rows[np.random.default_rng(0).random(rows.shape) < 0.2] = np.nan
    assert (~np.isnan(rows).any(axis=1)).sum() < 30
    votes = hub(network, rows).current().fit().votes
    assert {(vote.status, vote.samples) for vote in votes.values()} == {("ok", 2000)}
    assert np.abs([(vote.value - truth[p]) / vote.std_error for p, vote in votes.items()]).max() < 4


@pytest.mark.parametrize(
    "present", [[4000], range(4000, 4005), range(4100, 4140), range(5000, 6000)]
)
@pytest.mark.thinned
def test_a_neighbour_that_comes_late_or_comes_and_goes_erases_nothing(present):
    network, truth, rows = simulate("dynamic", "star:3", 6500, sigma_pair=1.0)
    without = rows.copy()
    without[:, 2] = np.nan
    late = without.copy()
    late[list(present), 2] = rows[list(present), 2]
    alone, model = (
        Consensus("star:3", model="dynamic").fit(each[:6000]) for each in (without, late)
    )
    assert model.estimates_[0].samples == 6000
    misses = [np.std((m.predict(without[6000:]) - rows[6000:])[:, 0]) for m in (model, alone)]
    assert misses[0] < 1.03 * misses[1]
    if len(present) == 1000:
        assert np.abs(errors(fit("dynamic", network, late), truth)).max() < 3.5


@settings(max_examples=8)
@given(st.lists(st.integers(0, 900), max_size=6), st.sampled_from([0, 100]))
def test_the_result_does_not_depend_on_batches_or_on_when_it_was_asked_for(cuts, half_life):
    network, _, rows = simulate("dynamic", "star:3", 900)
    rows = with_outages(rows)
    rows[300:600, 1] = rows[700:720] = np.nan
    pieces = hub(network, rows[:0], half_life=half_life)
    for slots in np.split(np.arange(900), sorted(cuts)):
        pieces.add(slots, rows[slots])
        pieces.current().fit()
    whole = hub(network, rows, half_life=half_life)
    assert pieces.current().fit().votes == whole.current().fit().votes


def test_units_and_offsets_do_not_matter():
    _, _, rows = simulate("dynamic", "grid:1x3", 1000)
    rows, scale, shift = with_outages(rows), np.array([1e-9, 1, 1e12]), np.array([0, 1e7, -1e13])
    plain, changed = (
        Consensus(model="dynamic").fit_transform(x) for x in (rows, rows * scale + shift)
    )
    np.testing.assert_allclose((changed - shift) / scale, plain, atol=1e-4)


ODD = {
    "constant": lambda x, t: 7 + 0 * x,
    "a copy": lambda x, t: 2 * x,
    "a counter": lambda x, t: 1e6 + 0.1 * t,
    "drifting": lambda x, t: x.cumsum() + t,
    "a glitch": lambda x, t: np.where(t == 400, 1e29, x),
    "at rest, then moving": lambda x, t: x * (t > 700),
    "every tenth slot": lambda x, t: np.where(t % 10, np.nan, x),
    "a switch": lambda x, t: 1.0 * (x > 1),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize("half_life", [0, 30])
@pytest.mark.thinned
def test_odd_sensors_and_long_outages_leave_everything_finite(odd, half_life):
    _, _, rows = simulate("dynamic", "grid:1x3", 1900)
    rows[:, 1] = ODD[odd](rows[:, 0], np.arange(1900))
    rows = with_outages(rows)
    rows[780:1310] = np.nan  # Over two stretches, so that one is empty.
    rows[1380:, 2] = np.nan
    model = Consensus("grid:1x3", model="dynamic", half_life=half_life).fit(rows)
    assert np.isfinite([*model.predict(rows, return_std=True), model.transform(rows)]).all()


def test_the_summary_stays_bounded_however_the_neighbours_come_and_go():
    network, _, rows = simulate("dynamic", "star:6", 256 * 40)
    for stretch in range(40):
        rows[256 * stretch : 256 * (stretch + 1), 1:][:, (stretch >> np.arange(5)) % 2 == 1] = (
            np.nan
        )
    sizes = [
        sum(array.size for array in hub(network, part, window=16).state().values())
        for part in (rows[: 256 * 12], rows)
    ]
    assert sizes[1] < 1.5 * sizes[0]
    assert np.isfinite(values(fit("dynamic", network, rows))).all()
