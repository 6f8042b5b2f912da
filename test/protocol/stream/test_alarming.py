"""Alarms in a fleet of state machines."""

import numpy as np
import pytest
from support.data import fit, rooms, saved_model, values
from support.schedule import Schedule, predictions

from pl_consensus.compat.surprise import SurpriseRule
from pl_consensus.protocol.messages import CleanReadings
from pl_consensus.watchdog.prediction.local_model import SavedModel


def events(fleet):
    return [(span.sensor, span.fault, span.first) for span in fleet.events.book.spans()]


def suspects(fleet):
    return {name for name, said in fleet.fleet_state.progress.items() if "suspect" in said.health}


def clean(fleet, name):
    said = [m for m in fleet.sent if isinstance(m, CleanReadings) and m.sensor == name]
    return [np.concatenate([getattr(m, field) for m in said]) for field in ("slots", "values")]


@pytest.mark.parametrize(
    ("family", "skip", "skipped"),
    [("dynamic", "auto", True), ("gaussian", "auto", False), ("gaussian", "true", True)],
)
@pytest.mark.thinned
def test_a_long_offset_stays_an_alarm_and_is_learnt_only_by_a_released_family(
    family, skip, skipped
):
    network, truth = rooms(5000, graph="grid:2x2")
    rows = truth + np.outer(np.arange(5000) >= 3500, [0, 4, 0, 0])
    fleet = Schedule(network, family, skip_suspects=skip).start().play(rows, batch=170).settle()
    assert (events(fleet), suspects(fleet)) == ([("s1", "offset", 3500)], {"s1"})
    expected = fit(family, network, rows, skip_suspects=skip)
    np.testing.assert_allclose(values(fleet.estimates(expected)), values(expected), 1e-5, 1e-7)
    mean = next(e.value for p, e in expected.items() if (p.kind, p.sensors) == ("mean", ("s1",)))
    assert mean == pytest.approx(20 if skipped else 21.2, abs=0.3)
    assert fleet.sensors["s1"].counters().get("dropped/suspect", 0) == pytest.approx(
        1500 * skipped, abs=5
    )
    slots, cleaned = clean(fleet, "s1")
    assert slots.tolist() == list(range(5000))
    np.testing.assert_array_equal(cleaned[:3500], rows[:3500, 1])
    if skipped:
        assert np.abs(cleaned - truth[:, 1])[3500:].mean() < 0.3
        slots, readings, predicted, *_ = predictions(fleet, "s0")
        assert np.abs(readings - predicted)[slots > 3500].mean() < 0.35


def test_accepting_a_new_normal_at_one_sensor_reaches_its_neighbours_and_no_further():
    network, rows = rooms(5200, graph="grid:1x4")
    rows[2300:, 1] += 5
    rows[5000:, 1] += 5
    fleet = Schedule(
        network, "dynamic", setup={"saved": saved_model("dynamic", network, rows[:2000])}
    )
    fleet.start().play(rows[2000:2600], 2000, last=False).run(1)
    assert suspects(fleet) == {"s1"}
    fleet.post("s1", [fleet.sensors["s1"].alarmer.accepted()])
    fleet.sensors["s1"].accept()
    fleet.run(1).play(rows[2600:5000], 2600, last=False).run(1)
    assert suspects(fleet) == set()
    assert [sensor.learning.learner.samples for sensor in fleet.sensors.values()] == [2400] * 3 + [
        3000
    ]
    fleet.play(rows[5000:], 5000).settle()
    assert events(fleet) == [("s1", "offset", 2300), ("s1", "offset", 5000)]


def test_thresholds_outlast_a_restart():
    network, rows = rooms(2100, graph="grid:1x3")
    rows[2020:, 1] += 5
    first = Schedule(network, "dynamic").start().play(rows[:2000], last=False).run(1)
    second = Schedule(network, "dynamic").start()
    for name, sensor in first.sensors.items():
        second.sensors[name].restore(sensor.state(first.now))
    assert events(second.play(rows[2000:], 2000).settle()) == [("s1", "offset", 2020)]


@pytest.mark.parametrize("old_model", [False, True])
@pytest.mark.thinned
def test_a_fixed_threshold_decides_if_it_is_given_or_the_saved_model_has_no_other(old_model):
    network, rows = rooms(2400, graph="grid:2x2")
    saved = saved_model("gaussian", network, rows[:2000])
    rows[2100:, 1] += 2

    def named(setup):
        fleet = Schedule(network, "gaussian", setup=setup, sensitivity=0.1).start()
        return suspects(fleet.play(rows[2000:], 2000, batch=20, last=False))

    assert named({"saved": saved}) == set()
    fixed = (
        {"saved": SavedModel(saved.estimates)}
        if old_model
        else {"saved": saved, "surprise_rule": SurpriseRule(1.7)}
    )
    assert named(fixed) == {"s1"}


def test_readings_out_of_range_are_missing_and_a_dead_node_is_an_event():
    network, rows = rooms(1200, graph="grid:1x3")
    rows[[0, 700], 1] = [-5, 41]
    fleet = Schedule(network, "dynamic", setup={"valid_range": (0, 40), "live": True}).start()
    fleet.play(rows[:800], last=False).run(3)
    assert fleet.sensors["s1"].counters() == {"dropped/out-of-range": 2}
    fleet.kill("s1")
    fleet.play(rows[800:], 800, batch=10, last=False).run(2)
    assert ("s1", "silent", 800) in events(fleet)
    slots, cleaned = clean(fleet, "s1")
    assert slots.tolist() == list(range(1, 1200))
    assert np.abs(cleaned - rows[1:, 1])[slots != 700].max() < 2


def test_a_replay_counts_its_rows_from_the_first_however_unevenly_it_begins():
    network, rows = rooms(300, graph="star:2")
    fleet = Schedule(network, "gaussian").start("s0").run(1).play(rows, last=False).run(3)
    assert fleet.fleet_state.progress["s0"].through < 0
    assert fleet.events.slots.start == 0
