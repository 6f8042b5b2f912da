"""A dead sensor's virtual readings, from its neighbours."""

import numpy as np
import pytest
from support.data import saved_model, simulate
from support.schedule import Schedule

from pl_consensus.model.families import FAMILIES
from pl_consensus.protocol.messages import StandIn, VirtualReadings


def virtual(fleet, name):
    said = [m for m in fleet.sent if isinstance(m, VirtualReadings) and m.sensor == name]
    slots, values = (np.concatenate([getattr(m, f) for m in said]) for f in ("slots", "values"))
    return slots.tolist(), values, [message.sender.sensor for message in said]


def running(family, graph="grid:2x3"):
    network, _, rows = simulate(family, graph, 3000, sigma_pair=2.0)
    fleet = Schedule(network, family, setup={"live": True}, method="linear-diagonal").start()
    return fleet.play(rows[:2000], batch=500, last=False).run(6), rows


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.thinned
def test_one_value_a_slot_from_the_death_until_the_return(family):
    fleet, rows = running(family)
    assert not any(isinstance(message, StandIn) for message in fleet.sent)
    state = fleet.sensors["s4"].state(fleet.now)
    fleet.kill("s4")
    fleet.play(rows[2000:2600], 2000, batch=10, last=False)
    fleet.start("s4").sensors["s4"].restore(state)
    fleet.play(rows[2600:2800], 2600, batch=10, last=False)
    slots, values, senders = virtual(fleet, "s4")
    assert slots == list(range(2000, 2600))
    assert len(set(senders)) == 1
    assert np.std(values - rows[slots, 4]) < 0.95 * rows[:, 4].std()


def test_another_takes_over_when_the_stand_in_dies_too():
    fleet, rows = running("gaussian")
    fleet.kill("s4")
    fleet.play(rows[2000:2400], 2000, batch=10, last=False)
    fleet.kill(virtual(fleet, "s4")[2][0])
    slots, _, senders = virtual(fleet.play(rows[2400:], 2400, batch=10, last=False), "s4")
    assert (slots, len(set(senders))) == (list(range(2000, 3000)), 2)


def test_two_that_could_not_hear_each_other_settle_it_when_they_can():
    fleet, rows = running("gaussian", "grid:1x3")
    fleet.kill("s1")
    fleet.cut = {frozenset(["s0", "s2"])}
    assert len(set(virtual(fleet.play(rows[2000:2400], 2000, 10, last=False), "s1")[2])) == 2
    fleet.cut = set()
    fleet.play(rows[2400:2500], 2400, batch=10, last=False).sent.clear()
    slots, *_ = virtual(fleet.play(rows[2500:], 2500, batch=10, last=False), "s1")
    assert slots == list(range(2500, 3000))


def test_a_saved_model_stands_in_for_a_robot_that_never_starts():
    network, _, rows = simulate("dynamic", "grid:1x3", 2500)
    setup = {"live": True, "saved": saved_model("dynamic", network, rows[:2000])}
    fleet = Schedule(network, "dynamic", setup=setup).start("s0", "s2")
    assert virtual(fleet.play(rows[2000:], batch=10, last=False), "s1")[0] == list(range(500))


def test_a_neighbour_that_came_late_is_stood_in_for_too():
    network, _, rows = simulate("gaussian", "star:2", 3000)
    fleet = Schedule(network, "gaussian", setup={"live": True}).start("s0")
    fleet.play(rows[:1500], batch=50, last=False).start("s1")
    fleet.play(rows[1500:2500], 1500, batch=50, last=False).run(6).kill("s1")
    slots, *_ = virtual(fleet.play(rows[2500:], 2500, batch=10, last=False), "s1")
    assert slots == list(range(2500, 3000))
