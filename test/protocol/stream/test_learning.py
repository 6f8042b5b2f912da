"""Neighbours that come late, leave or die."""

import numpy as np
import pytest
from support.cases import long
from support.data import STATIC, fit, simulate, values, with_outages
from support.schedule import Schedule, predictions

from pl_consensus.model.network import Parameter

LIVE = {"live": True}


def samples(fleet, name="s1"):
    return fleet.sensors[name].estimates[0].samples


@pytest.mark.parametrize("family", STATIC)
def test_one_reading_from_a_left_out_neighbour_costs_nothing_even_after_a_restart(family):
    network, _, rows = simulate(family, "grid:1x3", 3000)
    rows[np.arange(3000) != 2000, 2] = np.nan
    fleet = Schedule(network, family).start().play(rows[:2400], last=False).run(6)
    assert samples(fleet) == 2400
    state = fleet.sensors["s1"].state(fleet.now)
    fleet.start("s1").sensors["s1"].restore(state)
    expected = fit(family, network, rows)
    found = fleet.run(8).play(rows[2400:], 2400).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), atol=1e-6)
    assert samples(fleet) == 3000


def test_the_old_model_stands_until_the_new_is_better_founded_and_returns_if_the_neighbour_leaves():
    network, _, rows = simulate("gaussian", "grid:1x3", 4000)
    rows[:1000, 2] = rows[2500:, 2] = np.nan
    fleet, found = Schedule(network, "gaussian", setup=LIVE).start(), []
    for first in range(0, 4000, 500):
        fleet.play(rows[first : first + 500], first, batch=20, last=False).run(6)
        found.append(samples(fleet))
    assert found == [500, 1000, 1500, 1000, 1500, 3000, 3500, 4000]


def test_healthy_edges_beside_a_dead_sensor_converge():
    network, _, rows = simulate("gaussian", "grid:1x4", 12_000)
    fleet = (
        Schedule(network, "gaussian", admm_rounds=60).start().play(rows[:500], last=False).run(6)
    )
    fleet.kill("s0")
    for first in range(500, 12_000, 500):
        fleet.play(rows[first : first + 500], first, last=False).run(12)
    assert {str(estimate.status) for estimate in fleet.sensors["s1"].estimates} == {"ok", "stale"}


@pytest.mark.long
def test_slow_rounds_close_to_the_optimum_are_no_cause_for_a_warning():
    network, _, rows = simulate("ising", "grid:3x3", 2000)
    fleet = Schedule(network, admm_tolerance=1e-10).start().play(rows[:1900], last=False).run(20)
    fleet.delay = 3.0
    fleet.play(rows[1900:], 1900).settle()
    assert not [m.health for m in fleet.sent if "not converged" in getattr(m, "health", "")]


@pytest.mark.parametrize(("batch", "late"), [long(7, 0), (300, 0), (50, 3)])
@pytest.mark.thinned
def test_with_a_memory_the_timing_of_a_replay_does_not_matter(batch, late):
    network, _, rows = simulate("dynamic", "grid:2x2", 1500)
    rows = with_outages(rows)
    rows[:400, 1] = rows[700:740] = rows[900:1300, 2] = np.nan
    expected = fit("dynamic", network, rows, method="linear-diagonal")
    fleet = Schedule(network, "dynamic", setup=LIVE, method="linear-diagonal").start().run(30)
    for first in range(0, 1500 + late * batch, batch):
        for column, name in enumerate(network.sensors):
            begin = first - late * batch * (column == 1)
            slots = np.arange(max(begin, 0), min(begin + batch, 1500))
            if len(slots):
                read = slots[~np.isnan(rows[slots, column])]
                sensor = fleet.sensors[name]
                fleet.post(name, sensor.feed(read, rows[read, column], slots[-1], fleet.now))
        fleet.run(0.5)
    found = fleet.run(8).estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), rtol=1e-9)


def test_with_a_memory_learning_and_predicting_go_on_beside_a_dead_sensor():
    network, truth, rows = simulate("dynamic", "grid:1x3", 4000)
    fleet = Schedule(network, "dynamic", setup=LIVE).start().play(rows[:2000], batch=50, last=False)
    fleet.kill("s0")
    fleet.play(rows[2000:], 2000, batch=20, last=False).run(6)
    slots, readings, predicted, spreads, _ = (a[-2000:] for a in predictions(fleet, "s1"))
    assert (samples(fleet), slots.tolist()) == (4000, list(range(2000, 4000)))
    assert np.std((readings - predicted) / spreads) == pytest.approx(1, abs=0.1)
    edge = Parameter("precision", ("s1", "s2"))
    assert fleet.estimates(truth)[edge].value == pytest.approx(truth[edge], abs=0.08)


@pytest.mark.parametrize("family", ["gaussian", "dynamic"])
def test_a_frozen_model_still_predicts_and_learns_again_when_told(family):
    network, truth, rows = simulate(family, "star:2", 1500)
    fleet = Schedule(network, family).start().play(rows[:500], last=False).run(12)
    before = values(fleet.estimates(truth))
    for enabled, first, count in ((False, 500, 500), (True, 1000, 1000)):
        for sensor in fleet.sensors.values():
            sensor.learning.enabled = enabled
        fleet.play(rows[first : first + 500], first, last=False).run(12)
        assert (samples(fleet), predictions(fleet, "s1")[0][-1]) == (count, first + 499)
        assert (values(fleet.estimates(truth)) == before).all() != enabled
