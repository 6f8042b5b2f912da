"""A neighbour's messages are input."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.cases import long
from support.data import fit, simulate, values
from support.schedule import TICK, Schedule, predictions

from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import (
    AdmmState,
    Correction,
    LocalEstimate,
    PeerMessage,
    Readings,
    SharedScores,
    Weights,
)
from pl_consensus.protocol.sensor import Sensor

PAIR = Network("ab", ["ab"])
FIELD, EDGE = Parameter("field", ("b",)), Parameter("coupling", ("a", "b"))
METHOD_WITH = {AdmmState: "admm", SharedScores: "linear-opt", Correction: "neighbourhood"}


def settled(method="admm", family="ising", **setup):
    *_, rows = simulate(family, PAIR, 300)
    return Schedule(PAIR, family, setup=setup, method=method).start().play(rows).settle(), rows


def next_from_b(fleet, kind, **changes):
    said = [m for m in fleet.sent if isinstance(m, kind) and m.sender.sensor == "b"]
    message = [m for m in said if kind is not Readings or len(m.slots)][-1]
    sender = said[-1].sender._replace(sequence=said[-1].sender.sequence + 1)
    return replace(message, **{"sender": sender, **changes})


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        (Readings, {"values": np.ones(3)}, "wrong-length"),
        (
            Readings,
            {"slots": np.arange(600), "values": np.ones(600), "through": 600},
            "wrong-length",
        ),
        (Readings, {"values": np.full(100, np.nan)}, "not-finite"),
        (Readings, {"values": np.full(100, 0.5)}, "not-binary"),
        (Readings, {"slots": np.zeros(100, int)}, "bad-slots"),
        (Readings, {"slots": 10**12 + np.arange(100), "through": 10**13}, "future"),
        (Readings, {"model": "gaussian"}, "other-model"),
        (Readings, {"method": "max-diagonal"}, "other-method"),
        (Readings, {"period_ns": 5}, "other-period"),
        (LocalEstimate, {"values": [1.0]}, "wrong-length"),
        (LocalEstimate, {"values": [0.0, math.nan]}, "not-finite"),
        (LocalEstimate, {"statuses": ["ok", "fine"]}, "unknown-status"),
        (LocalEstimate, {"parameters": (Parameter("spin", ("b",)), EDGE)}, "unknown-parameter"),
        (LocalEstimate, {"parameters": (Parameter("field", ("a",)), EDGE)}, "unknown-parameter"),
        (LocalEstimate, {"parameters": (FIELD, Parameter("coupling", ("b", "c")))}, "other-graph"),
        (Weights, {"weights": [1.0, -1.0]}, "negative-weight"),
        (Weights, {"weights": [1.0, math.inf]}, "not-finite"),
        (AdmmState, {"rhos": [-1.0]}, "negative-weight"),
        (AdmmState, {"reflections": [1e300]}, "not-finite"),
        (AdmmState, {"parameters": (Parameter("coupling", ("a", "b", "c")),)}, "other-graph"),
        (SharedScores, {"run_lengths": np.array([2**32 - 1], np.uint32)}, "wrong-length"),
        (SharedScores, {"values": np.full(300, np.nan, np.float32)}, "not-finite"),
        (Correction, {"weights": [1.0, -1.0]}, "negative-weight"),
    ],
)
def test_a_bad_message_is_rejected_counted_and_reported(kind, changes, cause):
    fleet, _ = settled(METHOD_WITH.get(kind, "admm"))
    a, before = fleet.sensors["a"], fleet.sensors["a"].estimates
    assert a.receive("b", next_from_b(fleet, kind, **changes), fleet.now) == []
    progress = fleet.run(3).fleet_state.progress["a"]
    assert progress.counters == {f"rejected/{cause}": 1}
    assert progress.level > 0
    assert f"({cause})" in progress.health
    assert a.estimates == before


def test_a_forged_sender_and_a_leap_in_sequence_do_not_lock_the_neighbour_out():
    fleet, rows = settled()
    a, sender = fleet.sensors["a"], next_from_b(fleet, AdmmState).sender
    for forged in (sender._replace(sequence=2**63), sender._replace(sensor="c")):
        a.receive("b", next_from_b(fleet, AdmmState, sender=forged), fleet.now)
    assert a.counters() == {"rejected/future": 1, "rejected/wrong-sender": 1}
    expected = fit("ising", PAIR, np.r_[rows, -rows[:99]])
    found = fleet.play(-rows[:99], 300).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), atol=1e-6)


@pytest.mark.long
def test_a_flood_of_ever_new_boots_is_cut_off_in_bounded_memory():
    fleet, _ = settled()
    a, message = fleet.sensors["a"], next_from_b(fleet, Readings)
    tracemalloc.start()
    for boot in range(20_000):
        a.receive(
            "b",
            replace(message, sender=message.sender._replace(boot=boot)),
            fleet.now + boot * 1e-4,
        )
    growth, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert a.counters()["rejected/flood"] > 13_000
    assert growth < 300_000
    assert fleet.run(20).settle().fleet_state.progress["a"].health == "ok"


def test_of_two_nodes_with_one_name_the_older_keeps_it():
    fleet, rows = settled()
    twin, before = Sensor(fleet.setups["b"], 1, fleet.now), fleet.sensors["a"].estimates
    for _ in range(60):
        fleet.post("b", [m for m in twin.tick(fleet.now) if isinstance(m, PeerMessage)])
        fleet.run(TICK)
    progress = fleet.fleet_state.progress["a"]
    assert progress.level == 2
    assert "two running nodes have this name" in progress.health
    assert progress.counters["rejected/duplicate-name"] > 5
    for old, new in zip(before, fleet.sensors["a"].estimates, strict=True):
        assert (new.value, new.samples) == (pytest.approx(old.value, abs=1e-6), len(rows))
    assert fleet.run(30).fleet_state.progress["a"].health == "ok"


@pytest.mark.parametrize("method", ["linear-opt", "admm", "neighbourhood"])
def test_a_neighbour_with_another_graph_holds_nobody_up(method):
    network, _, rows = simulate("ising", Network("abc", ["ab", "bc", "ac"]), 500)
    fleet = Schedule(network, method=method)
    other = Network("abc", ["ab", "bc", "ac", "abc"]).neighbourhood("c")
    fleet.setups["c"] = replace(fleet.setups["c"], neighbourhood=other)
    fleet.start().play(rows).settle()
    assert "only its graph has 'a|b|c' (other-graph)" in fleet.fleet_state.progress["a"].health
    assert {estimate.status for estimate in fleet.sensors["a"].estimates} == {Status.OK}


WILD_CASES = [
    (8, "admm", "ising"),
    (8, "linear-opt", "gaussian"),
    (5, "neighbourhood", "dynamic"),
    *(long(15, method, family) for method in METHOD_WITH.values() for family in FAMILIES),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("examples", "method", "family"), WILD_CASES)
@pytest.mark.thinned
def test_no_numbers_from_a_neighbour_crash_a_sensor_or_outlast_its_next_honest_fit(
    examples, method, family
):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(st.data())
    def check(data):
        recover_from_wild_numbers(method, family, data)

    check()


def recover_from_wild_numbers(method, family, data):
    fleet, rows = settled(method, family)
    wild = st.sampled_from([0.0, 1e-300, 1e-30, 1.0, 1e14, 1e69, -1e69, 1e149]) | st.floats()
    sender = next_from_b(fleet, LocalEstimate).sender._replace(
        sequence=fleet.fleet_state.progress["b"].revision + 1
    )
    for kind in {
        type(m): 0 for m in fleet.sent if isinstance(m, PeerMessage) and not isinstance(m, Readings)
    }:
        message = next_from_b(fleet, kind, sender=sender)
        for name, value in vars(message).items():
            if name in (
                "values",
                "weights",
                "rhos",
                "reflections",
                "scales",
                "std_errors",
            ) and data.draw(st.booleans()):
                number = data.draw(wild)
                filled = (
                    np.full_like(value, number)
                    if isinstance(value, np.ndarray)
                    else [number] * len(value)
                )
                message = replace(message, **{name: filled})
        fleet.post("a", fleet.sensors["a"].receive("b", message, fleet.now))
    fleet.run(2)
    for part in (1, 2, 3):
        fleet.play(rows, 300 * part).run(2)
    expected = fit(family, PAIR, np.tile(rows, (4, 1)), method=method)
    np.testing.assert_allclose(
        values(fleet.settle().estimates(expected)), values(expected), atol=1e-5
    )
    fleet.feed(rows[:50], 1200)
    slots, readings, predicted, *_ = predictions(fleet.run(TICK), "a")
    assert slots[-1] == 1249
    assert np.std((predicted - readings)[-50:]) < 2 * rows[:, 0].std()


def test_a_lasting_clock_offset_and_stopped_inputs_are_named():
    fleet = Schedule(PAIR, setup={"live": True}).start()
    for step in range(12):
        for name, lead in (("a", 0), ("b", 40)):
            slots = lead + 5 * step + np.arange(5)
            fleet.post(name, fleet.sensors[name].feed(slots, np.ones(5), int(slots[-1]), fleet.now))
        fleet.run(TICK)
    blind = "warming up: it has too few readings yet to learn its alarms"
    assert (
        fleet.fleet_state.progress["a"].health
        == f"clock offset: the readings of b are 4 s ahead of ours; {blind}"
    )
    assert fleet.run(15).fleet_state.progress["a"].health == (
        f"no input: readings have stopped; neighbour without input: learning waits for b; {blind}"
    )
