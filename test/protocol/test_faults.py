"""Loss, delay, repeats, late starts, deaths, restarts and partitions, in seeded schedules."""

import itertools
import random
import re
from dataclasses import replace

import numpy as np
import pytest
from support.cases import long
from support.data import ROOT, STATIC, fit, simulate, values
from support.schedule import TICK, Schedule

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.options import DISTRIBUTED
from pl_consensus.fleet.table_fit import CentralFit, agree
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import Readings

NETWORKS = [
    Network("abc", ["ab", "bc"]),
    Network("abc", ["ab", "bc", "ca"]),
    Network("abcd", ["ab", "ac", "ad"]),
    Network("abcd", ["ab", "bc", "cd", "da"]),
    Network("abcd", ["ab", "cd", "abc"]),
]
STEPS, BATCH = 16, 40
PEER_TIMEOUT = 5.0


def schedules(without_memory, with_memory):
    """So many for each method and each family of either kind."""
    return [
        (family, method, number)
        for family in FAMILIES
        for method in DISTRIBUTED
        for number in range(without_memory if family in STATIC else with_memory)
    ]


QUICK = schedules(3, 1)
LONG = schedules(10, 3)
EVERY = schedules(85, 12)


def case_of(schedule):
    if schedule in QUICK:
        return schedule
    if schedule in LONG:
        return long(*schedule)
    return pytest.param(*schedule, marks=[pytest.mark.long, pytest.mark.exhaustive])


class Ledger:
    """Which readings each sensor has had, kept apart from the sensors' own books."""

    def __init__(self, fleet):
        self.fleet = fleet
        #: The last slot that the sensors have been fed.
        self.fed = -1
        #: For each sensor, the slots that it has heard from each member in its present life.
        self.heard = {}
        #: The same at its last checkpoint, and at the one that it has resumed from.
        self.saved, self.carried = {}, {}

    def members(self, name):
        return self.fleet.network.neighbourhood(name).members

    def begin(self, name, resumed):
        self.heard[name] = {member: set() for member in self.members(name)}
        self.carried[name] = self.saved[name] if resumed else {}

    def feed(self, slots):
        self.fed = slots[-1]
        for name in self.fleet.sensors:
            self.heard[name][name].update(slots)

    def arrive(self, receiver, message):
        return message

    def hear(self, receiver, message):
        if isinstance(message, Readings):
            self.heard[receiver][message.sender.sensor].update(message.slots.tolist())


class CompleteRows(Ledger):
    """Without a memory, a row counts whenever it becomes complete."""

    def slots(self, name, members):
        complete = set.intersection(*(self.heard[name][member] for member in members))
        return complete | self.carried[name].get(members, set())

    def can_save(self, name):
        return len(self.fleet.sensors[name].intake.seen) == len(self.members(name))

    def save(self, name):
        candidates = self.fleet.sensors[name].learning.candidates
        groups = [each.learner.neighbourhood.members for each in candidates]
        self.saved[name] = {members: self.slots(name, members) for members in groups}

    def learner(self, name, rows):
        setup, names = self.fleet.setups[name], self.fleet.network.sensors
        neighbourhood = self.fleet.sensors[name].learning.learner.neighbourhood
        slots = np.array(sorted(self.slots(name, neighbourhood.members)), int)
        columns = [names.index(member) for member in neighbourhood.members]
        learner = Learner(setup.family, neighbourhood, setup.options)
        learner.add(slots, rows[np.ix_(slots, columns)])
        return learner


class TimelyReadings(Ledger):
    """With a memory, a reading counts only if it comes before its row is final.

    A row cannot be final until each member has got past it, or has stood still for the timeout.
    Readings that arrive before either are in time for certain. The others are held back until every
    row is final, so that they are late for certain.
    """

    def __init__(self, fleet):
        super().__init__(fleet)
        #: For each receiver and sender: the furthest slot announced, and when that was.
        self.through, self.moved_at = {}, {}
        #: For each receiver and sender, the last slot that may be final without the sender.
        self.given_up = {}
        self.held_back = []

    def begin(self, name, resumed):
        super().begin(name, resumed)
        counted = self.carried[name].get(name, ())
        for member in self.members(name):
            self.heard[name][member].update(self.carried[name].get(member, ()))
            self.through[name, member] = -1
            self.moved_at[name, member] = self.fleet.now
            self.given_up[name, member] = max(counted, default=-1)

    def arrive(self, receiver, message):
        if not isinstance(message, Readings):
            return message
        link = (receiver, message.sender.sensor)
        if self.fleet.now - self.moved_at[link] > PEER_TIMEOUT:
            self.given_up[link] = self.fed
        slots = set(message.slots.tolist())
        repeated = slots <= self.heard[receiver][message.sender.sensor]
        if repeated or min(slots) > max(self.through[link], self.given_up[link]):
            return message
        self.held_back.append((receiver, message))
        return replace(message, slots=message.slots[:0], values=message.values[:0])

    def hear(self, receiver, message):
        super().hear(receiver, message)
        link = (receiver, message.sender.sensor)
        if isinstance(message, Readings) and message.through > self.through[link]:
            self.through[link] = message.through
            self.moved_at[link] = self.fleet.now

    def deliver_late(self):
        """Hand over what was held back, unless its sender has restarted since."""
        fleet = self.fleet
        for receiver, message in self.held_back:
            sender = message.sender.sensor
            if message.sender.boot == fleet.sensors[sender].boot:
                fleet.post(receiver, fleet.sensors[receiver].receive(sender, message, fleet.now))

    def can_save(self, name):
        """A checkpoint has only final rows, so it is taken when all are."""
        return all(self.through[name, other] == self.fed for other in self.members(name)[1:])

    def save(self, name):
        self.saved[name] = {member: set(slots) for member, slots in self.heard[name].items()}

    def learner(self, name, rows):
        """What `fit` makes of a table with just the readings that came in time."""
        setup, network = self.fleet.setups[name], self.fleet.network
        table = np.full(rows.shape, np.nan)
        for member, slots in self.heard[name].items():
            cells = (sorted(slots), network.sensors.index(member))
            table[cells] = rows[cells]
        central = CentralFit(setup.family, network, setup.options)
        central.add(table)
        return central.learners[name]


def play_with_faults(fleet, ledger, rows, rng):
    names, states = fleet.network.sensors, {}
    fleet.on_arrival, fleet.on_delivery = ledger.arrive, ledger.hear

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
            elif ledger.can_save(name) and rng.random() < 0.3:
                states[name] = fleet.sensors[name].state(fleet.now)
                ledger.save(name)
        if rng.random() < 0.15:
            side = set(rng.sample(names, 2))
            pairs = {frozenset(p) for p in itertools.product(side, set(names) - side)}
            fleet.cut = set() if fleet.cut else pairs
        slots = range(step * BATCH, (step + 1) * BATCH)
        fleet.feed(rows[slots], slots[0], last=step == STEPS - 1)
        ledger.feed(slots)
        fleet.run(TICK * rng.choice([1, 1, 2, 8]))
    fleet.run(TICK * rng.randrange(10))


def central(fleet, ledger, rows, parameters):
    """The estimates of fresh learners, each given the readings that the ledger has for it."""
    learners = {name: ledger.learner(name, rows) for name in fleet.network.sensors}
    fits = {name: learner.fit() for name, learner in learners.items()}
    options = fleet.setups["a"].options
    method = options.method.replace("admm", "joint-mple")
    return agree(parameters, learners, fits, replace(options, method=method))


@pytest.mark.parametrize(
    ("family", "method", "number"),
    list(map(case_of, EVERY)),
)
@pytest.mark.thinned
def test_after_any_faults_heal_the_fleet_agrees_on_the_central_estimates(family, method, number):
    rng = random.Random(f"{family} {method} {number}")
    seed = rng.getrandbits(32)
    network = rng.choice(NETWORKS[: None if family == "ising" else -1])
    _, truth, rows = simulate(family, network, STEPS * BATCH, seed)
    setup = {"peer_timeout": PEER_TIMEOUT}
    # The ledger knows nothing of alarms, so no reading may be set aside for one.
    fleet = Schedule(network, family, seed, setup, method=method, skip_suspects="false")
    fleet.loss = rng.choice([0.5, rng.uniform(0, 0.5)])
    fleet.repeats = rng.uniform(0, 0.3)
    fleet.delay = rng.choice([0.01, 0.5, 2.0])
    ledger = CompleteRows(fleet) if family in STATIC else TimelyReadings(fleet)
    play_with_faults(fleet, ledger, rows, rng)

    fleet.loss, fleet.delay, fleet.cut = 0.0, 0.01, set()
    fleet.run(8).settle()
    if family not in STATIC:
        ledger.deliver_late()
        fleet.run(1).settle()

    expected, found = central(fleet, ledger, rows, truth), fleet.estimates(truth)
    assert fleet.fleet_state.disagreement(list(truth), fleet.now) < 1e-9
    assert [e.samples for e in found.values()] == [e.samples for e in expected.values()]
    np.testing.assert_allclose(values(found), values(expected), atol=1e-5, rtol=1e-5)
    assert Status.STALE not in {estimate.status for estimate in found.values()}


def test_there_are_as_many_schedules_as_the_manual_says():
    manual = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    (claimed,) = re.findall(r"over ([\d,]+) seeded schedules", manual)
    assert len(set(EVERY) - set(QUICK)) > int(claimed.replace(",", ""))


def test_with_a_memory_an_overtaken_batch_counts_until_its_rows_are_final():
    network, _, rows = simulate("dynamic", "star:2", 200)
    fleet = Schedule(network, "dynamic").start().run(2)
    fleet.cut = {frozenset(network.sensors)}
    fleet.sent.clear()
    for first in range(0, 200, 50):
        fleet.feed(rows[first : first + 50], first, last=first == 150)
    batches = [message for message in fleet.sent if isinstance(message, Readings)]
    # The second batch overtakes the first within a tick. The fourth is a tick ahead of the third.
    for first_slots in ([50, 0], [150], [100]):
        for first, message in itertools.product(first_slots, batches):
            if message.slots[0] == first:
                sender = message.sender.sensor
                (receiver,) = network.neighbourhood(sender).neighbours
                fleet.sensors[receiver].receive(sender, message, fleet.now)
        fleet.run(TICK)
    fleet.cut = set()
    fleet.settle()

    rows[100:150, 1] = np.nan
    expected = fit("dynamic", network, rows, method="linear-diagonal")
    mean = Parameter("mean", ("s0",))
    own = fleet.sensors["s0"].learning.learner.current().fit().votes[mean]
    assert own.value == pytest.approx(expected[mean].value, abs=1e-6)


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.thinned
def test_a_dead_sensors_edges_keep_their_estimates_and_say_stale(method):
    network, truth, rows = simulate("ising", "grid:1x5", 4000)
    fleet = Schedule(network, method=method).start().play(rows[:2000], batch=500, last=False).run(6)
    fleet.kill("s0")
    found = fleet.play(rows[2000:], 2000, batch=500).settle().estimates(truth)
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
@pytest.mark.thinned
def test_a_fleet_with_no_new_readings_sends_only_heartbeats(method):
    network, _, rows = simulate("ising", "grid:2x3", 1000)
    fleet = Schedule(network, method=method).start().play(rows, last=False).run(20)
    fleet.sent.clear()
    fleet.run(60)
    assert {type(message).__name__ for message in fleet.sent} == {"Readings", "Progress"}
    assert len(fleet.sent) == 6 * 2 * 30
