import numpy as np
import pytest
from support.cases import crossed
from support.data import STATIC, fit, simulate, values

from pl_consensus.consensus.options import DISTRIBUTED, METHODS
from pl_consensus.errors import InputError
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.gaussian import precision_matrix
from pl_consensus.model.network import Parameter


@pytest.mark.parametrize("method", METHODS)
def test_a_shift_changes_one_mean_and_a_rescaling_one_sensors_entries(method):
    network, _, rows = simulate("gaussian", "grid:2x3", 1500)
    rows[:, 1] += 0.5 * rows[:, 5] ** 2  # The model need not be right.
    plain = fit("gaussian", network, rows, method=method)
    for shift, scale in ((273.15, 1.0), (0.0, 1e4), (0.0, -1e-9)):
        changed = rows.copy()
        changed[:, 1] = scale * changed[:, 1] + shift
        for parameter, found in fit("gaussian", network, changed, method=method).items():
            power = 0
            if "s1" in parameter.sensors:
                power = 1 if parameter.kind == "mean" else -2 // len(parameter.sensors)
            back = (found.value - shift * (power == 1)) / scale**power
            assert back == pytest.approx(plain[parameter].value, rel=1e-6, abs=1e-8)
            error = found.std_error / abs(scale) ** power
            assert error == pytest.approx(plain[parameter].std_error, rel=1e-4)


def test_the_gaussian_mle_matches_the_sample_covariance_on_the_graph():
    network, _, rows = simulate("gaussian", "grid:3x3", 500)
    found = fit("gaussian", network, rows, method="mle", penalty=0)
    precision = precision_matrix(network.sensors, {p: e.value for p, e in found.items()})
    gap = np.linalg.inv(precision) - np.cov(rows.T, bias=True)
    assert np.abs(gap[precision != 0]).max() < 1e-8 < 1e-3 < np.abs(gap).max()


def test_the_mle_says_when_no_row_is_complete():
    network, _, rows = simulate("gaussian", "grid:1x4", 100)
    rows[:50, 0] = rows[50:, 3] = np.nan
    with pytest.raises(InputError, match="use joint-mple"):
        fit("gaussian", network, rows, method="mle")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", STATIC)
def test_repeating_each_row_does_not_shrink_the_standard_errors(family, method):
    network, truth, rows = simulate(family, "grid:2x2", 900)
    once, repeated = (fit(family, network, np.repeat(rows, k, 0), method=method) for k in (1, 9))
    errors, wider = (np.array([e.std_error for e in each.values()]) for each in (once, repeated))
    assert np.mean(wider / errors) == pytest.approx(1, abs=0.15)
    assert 0.3 < np.mean(((values(once) - list(truth.values())) / errors) ** 2) < 2.5


def test_an_end_with_more_samples_weighs_more():
    network, _, rows = simulate("gaussian", "grid:1x3", 5000)
    edge = Parameter("precision", ("s0", "s1"))
    whole = fit("gaussian", network.without({"s2"}), rows[:, :2], method="linear-diagonal")[edge]
    rows[50:, 2] = np.nan
    for method in ("linear-diagonal", "max-diagonal", "linear-opt", "admm"):
        found = fit("gaussian", network, rows, method=method)[edge]
        assert found.value == pytest.approx(whole.value, abs=whole.std_error / 2)


@pytest.mark.parametrize(("family", "method"), crossed(FAMILIES, DISTRIBUTED))
@pytest.mark.thinned
def test_a_half_life_follows_a_change(family, method):
    network, _, before = simulate(family, "star:4", 5000, seed=1)
    _, truth, after = simulate(family, "star:4", 5000, seed=2)
    rows = np.concatenate([before, after])
    fresh, whole = (fit(family, network, rows, method=method, half_life=h) for h in (500, 0))
    misses = [np.abs(values(each) - list(truth.values())) for each in (fresh, whole)]
    # With a memory, 500 rows say little about a mean.
    told = [p.kind != "mean" or family in STATIC for p in truth]
    assert misses[0][told].max() < misses[1][told].max() / 2
    assert (misses[0] < 4 * np.array([e.std_error for e in fresh.values()])).all()
