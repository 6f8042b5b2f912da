import numpy as np
import pytest
from support.cases import crossed
from support.data import fit, simulate, values
from support.schedule import Schedule

from pl_consensus.consensus.options import DISTRIBUTED
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import LocalEstimate, Weights
from pl_consensus.protocol.peers.peer import Peer

PAIR = Network("ab", ["ab"])
EDGE = Parameter("coupling", ("a", "b"))


def assert_matches(fleet, expected):
    found = fleet.settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), atol=1e-6, rtol=1e-6)
    for field in ("samples", "status"):
        assert [getattr(e, field) for e in found.values()] == [
            getattr(e, field) for e in expected.values()
        ]
    errors = [[e.std_error for e in each.values()] for each in (found, expected)]
    np.testing.assert_allclose(*errors, rtol=1e-5)
    assert fleet.fleet_state.disagreement(list(expected), fleet.now) < 1e-9


@pytest.mark.parametrize(("family", "method"), crossed(FAMILIES, DISTRIBUTED))
@pytest.mark.thinned
def test_a_fleet_settles_on_the_central_estimates_through_gaps(family, method):
    network, _, rows = simulate(family, "grid:2x3", 1400)
    rows[np.random.default_rng(0).random(rows.shape) < 0.05] = np.nan
    fleet = Schedule(network, family, method=method, window=1024).start().play(rows)
    assert_matches(fleet, fit(family, network, rows, method=method, window=1024))


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.thinned
def test_a_term_over_three_sensors_and_an_isolated_sensor(method):
    network, truth, rows = simulate("ising", Network("abcde", ["ab", "cd", "abc"]), 6000)
    expected = fit("ising", network, rows, method=method)
    assert_matches(Schedule(network, method=method).start().play(rows, batch=600), expected)
    np.testing.assert_allclose(values(expected), list(truth.values()), atol=0.08)


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.thinned
def test_a_sensor_without_data_is_left_out_and_one_that_comes_late_is_taken_in(method):
    network, _, rows = simulate("gaussian", "grid:2x3", 2500)
    rows[:, 1] = rows[:1500, 4] = np.nan
    expected = fit("gaussian", network, rows, absent={"s1"}, method=method)
    assert_matches(Schedule(network, "gaussian", method=method).start().play(rows), expected)
    for parameter, estimate in expected.items():
        assert estimate.status is (Status.NO_DATA if "s1" in parameter.sensors else Status.OK)


def test_an_estimate_is_never_paired_with_the_weights_of_another_fit():
    *_, rows = simulate("ising", PAIR, 1000)
    fleet = Schedule(PAIR, method="linear-diagonal").start().play(rows).settle()
    said = [message for message in fleet.sent if message.sender.sensor == "b"]
    *_, old_estimate, new_estimate = (m for m in said if isinstance(m, LocalEstimate))
    *_, old_weights, new_weights = (m for m in said if isinstance(m, Weights))
    peer = Peer(fleet.setups["a"], "b", 0.0)

    def hear(message):
        peer.admit(message, 0.0, np.inf)
        return peer.votes.get(EDGE, (None, None))[:2]

    old = (old_estimate.values[1], old_weights.weights[1])
    assert hear(old_weights) == (None, None)
    assert hear(old_estimate) == old
    assert hear(new_estimate) == old
    assert hear(new_weights) == (new_estimate.values[1], new_weights.weights[1]) != old


def test_estimates_improve_while_readings_stream_in():
    network, truth, rows = simulate("ising", "grid:2x3", 8000)
    fleet, errors = Schedule(network).start(), []
    for first, end in ((0, 200), (200, 8000)):
        fleet.play(rows[first:end], first, last=False).run(1)
        errors.append(np.sum((values(fleet.estimates(truth)) - list(truth.values())) ** 2))
    assert errors[1] < errors[0] / 10
    assert not fleet.fleet_state.settled(fleet.now)
