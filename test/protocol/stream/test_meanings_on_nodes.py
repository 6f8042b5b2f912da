"""Commands, angles and valid ranges in what a node publishes."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import saved_model
from support.schedule import Schedule

from pl_consensus.model.network import Network
from pl_consensus.protocol.messages import CleanReadings, Prediction, StandIn, VirtualReadings

NETWORK = Network(["a", "b"], [("a", "b")])
ROWS = 20 * np.cos(np.arange(600) / 20)[:, None] + np.random.default_rng(0).normal(size=(600, 2))


def fleet_of(*, saved=True, valid=None, **options):
    setup = (
        {"live": True, "saved": saved_model("dynamic", NETWORK, ROWS)} if saved else {"live": True}
    )
    fleet = Schedule(NETWORK, "dynamic", setup=setup, **options)
    if valid:
        fleet.setups["a"] = replace(fleet.setups["a"], valid_range=valid)
        fleet.setups["b"] = replace(fleet.setups["b"], neighbour_ranges={"a": valid})
    return fleet.start()


def series(fleet, kind):
    said = [m.values for m in fleet.sent if isinstance(m, kind) and m.sensor == "a"]
    return np.concatenate([[], *said])


def play_with_a_gap_and_a_death(fleet):
    rows = ROWS.copy()
    rows[30:330, 0] = np.nan
    fleet.play(rows[:330], batch=10, last=False)
    findings = [f.cause for each in fleet.sensors.values() for f in each.findings(fleet.now)]
    fleet.kill("a")
    fleet.play(rows[330:], 330, batch=10, last=False)
    return findings


def test_a_command_is_never_replaced_or_missed():
    fleet = fleet_of(commands=frozenset("a"))
    assert not {"no input", "neighbour without input"} & set(play_with_a_gap_and_a_death(fleet))
    assert series(fleet, CleanReadings).tolist() == ROWS[:30, 0].tolist()
    assert not any(isinstance(message, StandIn | VirtualReadings) for message in fleet.sent)


@pytest.mark.parametrize(("valid", "wraps"), [((0, 50), {}), ((0, 360), {"a": 360})])
def test_nothing_leaves_the_valid_range(valid, wraps):
    fleet = fleet_of(valid=valid, wraps=wraps)
    play_with_a_gap_and_a_death(fleet)
    assert any(isinstance(m, VirtualReadings) and m.sender.sensor == "b" for m in fleet.sent)
    own = [m.predicted for m in fleet.sent if isinstance(m, Prediction) and m.sender.sensor == "a"]
    for values in series(fleet, VirtualReadings), series(fleet, CleanReadings), np.hstack(own):
        assert valid[0] <= values.min() <= values.max() <= valid[1]
        assert (values.max() > 340) == bool(wraps)


@pytest.mark.parametrize("start", ["saved model", "checkpoint"])
def test_a_node_starts_on_the_turn_that_was_learnt(start):
    fleet = fleet_of(saved=start == "saved model", wraps={"a": 360})
    if start == "checkpoint":
        state = fleet.play(ROWS, last=False).sensors["a"].state(fleet.now)
        fleet.start("a").sensors["a"].restore(state)
        fleet.sent.clear()
    fleet.play(ROWS[:100] + np.array([360, 0]), 600, batch=10, last=False)
    clean = series(fleet, CleanReadings)
    assert len(clean) > 50
    assert np.abs(clean).max() < 30
    read = [m.readings for m in fleet.sent if isinstance(m, Prediction) and m.sender.sensor == "a"]
    assert np.nanmax(np.hstack(read)) < 30
