import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data import fit, rooms, simulate, values
from support.schedule import Schedule

from pl_consensus.model.network import Network
from pl_consensus.model.outliers import Extent

GAUSSIANS = ["gaussian", "dynamic"]


def gross(rows, batch=256):
    extent, masks = Extent.empty(rows.shape[1]), []
    for begin in range(0, len(rows), batch):
        extent, mask = extent.screened(rows[begin : begin + batch])
        masks.append(mask)
    return np.argwhere(np.concatenate(masks)).tolist()


@given(st.integers(0, 999), st.sampled_from([65535, -127, -999, 1e30]), st.integers(0, 2))
def test_one_glitch_is_found_wherever_it_is(row, value, column):
    rows = rooms(1000, seed=row)[1][:, :3]
    rows[row, column] = value
    assert gross(rows) == [[row, column]]


def test_failure_codes_that_recur_or_last_or_hit_every_sensor_at_once():
    rows = rooms(3000)[1][:, :2]
    rows[5::40, 0], rows[1000:1400, 1], rows[2000] = 65535, -127, -999
    assert gross(rows) == np.argwhere(np.abs(rows) > 100).tolist()


def clean_columns(rng, count=4000):
    times = np.arange(count)
    return {
        "long tails": rng.standard_t(3, count),
        "skewed": rng.lognormal(size=count),
        "rain": rng.exponential(2, count).round(1) * (rng.random(count) < 0.03),
        "rare switch": (rng.random(count) < 0.002).astype(float),
        "coarse, with jitter": 32 + rng.normal(0, 0.3, count).round() + rng.normal(0, 1e-3, count),
        "at rest, then moving": rng.normal(0, 1e-3, count) + (times > 2815) * np.sin(times / 9),
        "kettle": rng.normal(2, 0.5, count) + 2000 * (times % 1000 // 10 == 70),
        "commands": np.select(
            [times < 300, times < 310, times < 320, times > 900], [0, 0.01, 0.02, 0.5]
        ),
        "impacts": rng.normal(size=count) + (rng.random(count) < 0.05) * rng.normal(80, 5, count),
        "drift": rng.normal(size=count).cumsum(),
    }


@pytest.mark.parametrize("kind", clean_columns(np.random.default_rng(0)))
@pytest.mark.thinned
def test_unusual_but_clean_readings_keep_the_gaussian_baseline(kind):
    network, rng = Network("ab", ["ab"]), np.random.default_rng(1)
    rows = np.c_[clean_columns(rng)[kind], rng.normal(size=4000)]
    expected = fit("gaussian", network, rows, drop_outliers=False)
    np.testing.assert_allclose(values(fit("gaussian", network, rows)), values(expected), rtol=1e-9)
    found = Schedule(network, "gaussian").start().play(rows, batch=130).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("family", GAUSSIANS)
def test_a_rare_move_that_the_neighbours_share_is_learnt(family):
    network, rows = rooms(2000)
    rows[1500] += 90
    expected = fit(family, network, rows, drop_outliers=False, skip_suspects="false")
    np.testing.assert_allclose(values(fit(family, network, rows)), values(expected), rtol=1e-9)


@pytest.mark.parametrize("family", GAUSSIANS)
@pytest.mark.parametrize(
    ("row", "value"), [(0, 65535), (3, -127), (255, -999), (2500, -127), (4999, 65535)]
)
@pytest.mark.thinned
def test_one_glitch_moves_no_estimate_by_a_hundredth_in_fit_or_on_nodes(family, row, value):
    network, rows = rooms(5000, graph="grid:1x3")
    expected = fit(family, network, rows)
    rows[row, 1] = value
    fleet = Schedule(network, family).start().play(rows, batch=500).settle()
    for found in (fit(family, network, rows), fleet.estimates(expected)):
        np.testing.assert_allclose(values(found), values(expected), rtol=0.01)
    counted = {name: s.counters().get("dropped/outlier") for name, s in fleet.sensors.items()}
    assert counted == {"s0": None, "s1": 1, "s2": None}


@pytest.mark.parametrize("method", ["admm", "mle", "joint-mple"])
def test_it_serves_every_method_and_can_be_switched_off(method):
    network, _, rows = simulate("gaussian", "grid:1x3", 3000)
    expected = values(fit("gaussian", network, np.delete(rows, 7, axis=0), method=method))
    rows[7, 1] = 65535
    np.testing.assert_allclose(
        values(fit("gaussian", network, rows, method=method)), expected, rtol=1e-5
    )
    ruined = values(fit("gaussian", network, rows, method=method, drop_outliers=False))
    assert np.abs(ruined / expected - 1).max() > 0.9


def test_a_checkpoint_keeps_what_is_held_back():
    network, rows = rooms(700, graph="star:2")
    rows[[10, 390], 0] = 65535
    first = Schedule(network, "gaussian").start().play(rows[:400], last=False).run(1)
    second = Schedule(network, "gaussian").start()
    for name, sensor in first.sensors.items():
        second.sensors[name].restore(sensor.state(first.now))
    expected = fit("gaussian", network, np.delete(rows, [10, 390], axis=0))
    found = second.play(rows[400:], 400).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), rtol=1e-6)
    assert second.sensors["s0"].counters() == {"dropped/outlier": 2}
