from dataclasses import replace

import numpy as np
import pytest
from support.data import fit, simulate, values
from support.schedule import TICK, Schedule

from pl_consensus.model.families import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.thinned
def test_admm_converges_while_half_the_messages_are_still_being_lost(family):
    network, _, rows = simulate(family, "scale-free:7", 1000)
    fleet = Schedule(network, family).start().play(rows[:900], last=False)
    fleet.feed(rows[900:], 900, last=True)
    fleet.run(TICK)
    fleet.loss, fleet.delay, fleet.repeats = 0.5, 1.0, 0.2
    joint = fit(family, network, rows, method="joint-mple")
    np.testing.assert_allclose(values(fleet.run(200).estimates(joint)), values(joint), atol=1e-5)


@pytest.mark.parametrize("change", [{"penalty": 50.0}, {"admm_variant": "paper-uniform"}])
@pytest.mark.thinned
def test_admm_finds_the_joint_optimum_again_after_a_change_of_penalty(change):
    network, _, rows = simulate("ising", "grid:2x3", 1000)
    fleet = Schedule(network).start().play(rows).settle()
    for sensor in fleet.sensors.values():
        sensor.configure(replace(sensor.agreement.options, **change))
        fleet.run(TICK)
    joint = fit("ising", network, rows, method="joint-mple", **change)
    np.testing.assert_allclose(values(fleet.settle().estimates(joint)), values(joint), atol=1e-6)


def test_admm_that_runs_out_of_rounds_is_reported():
    network, _, rows = simulate("ising", "grid:2x3", 500)
    fleet = Schedule(network, admm_rounds=2).start().play(rows).settle().run(3)
    assert "not converged: ADMM's residual" in fleet.fleet_state.progress["s1"].health
