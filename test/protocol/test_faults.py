"""Loss, delay, repeats, late starts, deaths, restarts and partitions, in seeded schedules."""

import itertools
import os
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import seed as fixed_seed
from hypothesis import strategies as st
from support.data import STATIC, fit, simulate, values
from support.schedule import TICK, Schedule

from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import DISTRIBUTED
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.pipeline.table_fit import agree
from pl_consensus.protocol.messages import Readings

NETWORKS = [
    Network("abc", ["ab", "bc"]),
    Network("abc", ["ab", "bc", "ca"]),
    Network("abcd", ["ab", "ac", "ad"]),
    Network("abcd", ["ab", "bc", "cd", "da"]),
    Network("abcd", ["ab", "cd", "abc"]),
]
STEPS, BATCH = 16, 40
#: For each family and method. `make test-long` has more.
SCHEDULES = int(os.environ.get("FAULT_SCHEDULES", "18"))


class Ledger:
    """Which readings each sensor has had, kept apart from the sensors' own books."""

    def __init__(self, network):
        self.network, self.heard, self.carried, self.saved = network, {}, {}, {}

    def begin(self, name, resumed):
        self.heard[name] = {member: set() for member in self.network.neighbourhood(name).members}
        self.carried[name] = self.saved[name] if resumed else {}

    def hear(self, receiver, message):
        if isinstance(message, Readings):
            self.heard[receiver][message.sender.sensor].update(message.slots.tolist())

    def rows(self, name, learner):
        """The slots at which a learner's members were complete, or with a memory had a reading."""
        members = learner.neighbourhood.members
        join = set.union if learner.model.has_memory else set.intersection
        heard = join(*(self.heard[name][member] for member in members))
        return heard | self.carried[name].get(members, set())

    def save(self, name, sensor):
        learners = [each.learner for each in sensor.learning.candidates]
        self.saved[name] = {each.neighbourhood.members: self.rows(name, each) for each in learners}


def play_with_faults(fleet, rows, rng):
    names, ledger, states = fleet.network.sensors, Ledger(fleet.network), {}
    fleet.on_delivery = ledger.hear

    def start(name):
        fleet.start(name)
        resumed = name in states and rng.random() < 0.7
        ledger.begin(name, resumed)
        if resumed:
            fleet.sensors[name].restore(states[name])

    for step in range(STEPS):
        for name in rng.sample(names, len(names)):
            if name not in fleet.sensors:
                if rng.random() < 0.5 or step == STEPS - 4:
                    start(name)
            elif rng.random() < 0.03 and step < STEPS - 4:
                fleet.kill(name)
            elif rng.random() < 0.2 and len(fleet.sensors[name].intake.seen) == len(
                ledger.heard[name]
            ):
                states[name] = fleet.sensors[name].state(fleet.now)
                ledger.save(name, fleet.sensors[name])
        if rng.random() < 0.15:
            side = set(rng.sample(names, 2))
            pairs = {frozenset(p) for p in itertools.product(side, set(names) - side)}
            fleet.cut = set() if fleet.cut else pairs
        fleet.feed(rows[step * BATCH : (step + 1) * BATCH], step * BATCH, last=step == STEPS - 1)
        for name in fleet.sensors:
            ledger.heard[name][name].update(range(step * BATCH, (step + 1) * BATCH))
        fleet.run(TICK * rng.choice([1, 1, 2, 8]))
    fleet.run(TICK * rng.randrange(10))
    return ledger


def central(fleet, ledger, rows, parameters):
    learners, names = {}, fleet.network.sensors
    for name, setup in fleet.setups.items():
        own = fleet.sensors[name].learning.learner
        hood, slots = own.neighbourhood, np.array(sorted(ledger.rows(name, own)), int)
        if setup.family.has_memory:
            # A reading that came after its row was final is a gap, which the ledger cannot see.
            assert len(ledger.heard[name][name]) - 2 * BATCH <= own.samples <= len(slots)
            learners[name] = own.current()
            continue
        learners[name] = Learner(setup.family, hood, setup.options)
        learners[name].add(slots, rows[np.ix_(slots, [names.index(m) for m in hood.members])])
    fits = {name: learner.fit() for name, learner in learners.items()}
    method = setup.options.method.replace("admm", "joint-mple")
    return agree(parameters, learners, fits, replace(setup.options, method=method))


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.parametrize("family", FAMILIES)
def test_after_any_faults_heal_the_fleet_agrees_on_the_central_estimates(family, method):
    played, count = set(), SCHEDULES if family in STATIC else SCHEDULES // 5

    @fixed_seed(f"{family} {method}")
    @settings(max_examples=count + 3, phases=[Phase.generate])
    @given(st.integers(0, 2**32))
    def schedule(seed):
        rng = random.Random(seed)
        network = rng.choice(NETWORKS[: None if family == "ising" else -1])
        _, truth, rows = simulate(family, network, STEPS * BATCH, seed)
        fleet = Schedule(network, family, seed, {"peer_timeout": 5.0}, method=method)
        fleet.loss, fleet.repeats = rng.choice([0.5, rng.uniform(0, 0.5)]), rng.uniform(0, 0.3)
        fleet.delay = rng.choice([0.01, 0.5, 2.0])
        ledger = play_with_faults(fleet, rows, rng)
        fleet.loss, fleet.delay, fleet.cut = 0.0, 0.01, set()
        fleet.run(8).settle()
        expected, found = central(fleet, ledger, rows, truth), fleet.estimates(truth)
        assert fleet.fleet_state.disagreement(list(truth), fleet.now) < 1e-9
        assert [e.samples for e in found.values()] == [e.samples for e in expected.values()]
        np.testing.assert_allclose(values(found), values(expected), atol=1e-5, rtol=1e-5)
        assert Status.STALE not in {estimate.status for estimate in found.values()}
        played.add(seed)

    schedule()
    assert len(played) >= count


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_a_dead_sensors_edges_keep_their_estimates_and_say_stale(method):
    network, truth, rows = simulate("ising", "grid:1x5", 4000)
    fleet = Schedule(network, method=method).start().play(rows[:2000], last=False).run(6)
    fleet.kill("s0")
    found = fleet.play(rows[2000:], 2000).settle().estimates(truth)
    for parameter, estimate in found.items():
        assert estimate.status is (Status.STALE if "s0" in parameter.sensors else Status.OK)
        assert estimate.value == pytest.approx(truth[parameter], abs=0.15)
    assert found[Parameter("field", ("s4",))].samples == 4000
    assert fleet.fleet_state.progress["s1"].health == "silent neighbour: s0"


def test_nobody_waits_for_a_neighbour_that_never_starts():
    network, _, rows = simulate("ising", "grid:1x3", 300)
    fleet = Schedule(network).start("s0", "s1").play(rows, last=False).run(20)
    for estimate in fit("ising", network, rows, absent={"s2"}).values():
        for own in (e for e in fleet.sensors["s1"].estimates if e.parameter == estimate.parameter):
            assert (own.status, own.samples) == (estimate.status, estimate.samples)
            assert own.value == pytest.approx(estimate.value, abs=1e-6, nan_ok=True)
    assert "neighbour left out: never a reading from s2" in fleet.fleet_state.progress["s1"].health


@pytest.mark.parametrize("family", ["gaussian", "dynamic"])
def test_a_resumed_sensor_counts_no_reading_twice(family):
    network, _, rows = simulate(family, "star:3", 1000)
    first = Schedule(network, family).start().play(rows[:600], last=False)
    again = Schedule(network, family, seed=1).start()
    for name, sensor in again.sensors.items():
        sensor.restore(first.sensors[name].state(first.now))
    expected = fit(family, network, rows)
    found = again.play(rows).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), atol=1e-6)
    assert again.sensors["s0"].counters() == {"dropped/already-counted": 600}


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_a_fleet_with_no_new_readings_sends_only_heartbeats(method):
    network, _, rows = simulate("ising", "grid:2x3", 1000)
    fleet = Schedule(network, method=method).start().play(rows, last=False).run(20)
    fleet.sent.clear()
    fleet.run(60)
    assert {type(message).__name__ for message in fleet.sent} == {"Readings", "Progress"}
    assert len(fleet.sent) == 6 * 2 * 30
