"""What a resumed sensor takes for counted, when clocks misbehave."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data import simulate
from support.schedule import Schedule

from pl_consensus.protocol.stream.coverage import Coverage
from pl_consensus.watchdog.live import health

FAMILIES = pytest.mark.parametrize("family", ["ising", "gaussian", "dynamic"])


def begin(family):
    network, _, rows = simulate(family, "star:2", 3000)
    fleet = Schedule(network, family, setup={"live": True}).start()
    return fleet.play(rows[:1000], batch=100, last=False), rows


def restart(fleet):
    states = {name: sensor.state(fleet.now) for name, sensor in fleet.run(2).sensors.items()}
    for name, sensor in fleet.start().sensors.items():
        sensor.restore(states[name])
    return fleet.sensors["s0"]


@FAMILIES
def test_a_clock_that_was_ahead_for_a_moment_does_not_cover_the_time_between(family):
    fleet, rows = begin(family)
    fleet.play(rows[1000:1050], 37_000, batch=10, last=False)
    sensor = restart(fleet)
    before = sensor.learning.learner.samples
    fleet.play(rows[1050:1550], 1050, batch=100, last=False).run(1)
    assert sensor.learning.learner.samples - before == 500


@FAMILIES
def test_restarted_time_with_other_readings_is_learnt_from(family):
    fleet, rows = begin(family)
    sensor = restart(fleet)
    fleet.play(rows[1000:1600], batch=20, last=False).run(1)
    assert 1580 <= sensor.learning.learner.samples <= 1600
    sensor = restart(fleet)
    before = sensor.learning.learner.samples
    fleet.play(rows[1600:1900], 600, batch=20, last=False).run(1)
    assert sensor.learning.learner.samples - before == 300


@FAMILIES
def test_the_same_readings_count_once_and_the_sensor_does_not_say_ok(family):
    fleet, rows = begin(family)
    sensor = restart(fleet)
    fleet.play(rows[:500], batch=100, last=False)
    level, text = health.summary(sensor.findings(fleet.now))
    assert (sensor.learning.learner.samples, level) == (1000, health.WARN)
    assert text.startswith("not learning: its checkpoint")
    fleet.play(rows[500:1500], 500, batch=100, last=False).run(1)
    assert sensor.learning.learner.samples == 1500
    assert "not learning" not in health.summary(sensor.findings(fleet.now))[1]


@pytest.mark.parametrize("family", ["gaussian", "dynamic"])
def test_readings_that_another_processor_has_rounded_otherwise_count_once(family):
    fleet, rows = begin(family)
    sensor = restart(fleet)
    fleet.play(rows[:1500] + 1e-15, batch=100, last=False).run(1)
    assert sensor.learning.learner.samples == 1500


def test_another_run_is_told_apart_by_millimetres_on_a_map():
    northings = 5e6 + np.random.default_rng(0).normal(0, 1e-3, (2, 20))
    coverage = Coverage()
    coverage.mark(np.arange(20), northings[0])
    assert coverage.contradicted(np.arange(20), northings[1])


def test_a_frozen_sensor_and_one_without_complete_rows_do_not_say_ok():
    fleet, rows = begin("gaussian")
    sensor, turns = fleet.sensors["s0"], rows[1000:].copy()
    turns[::2, 0] = turns[1::2, 1] = np.nan
    fleet.play(turns, 1000, batch=40, last=False)
    assert health.summary(sensor.findings(fleet.now))[1].startswith("not learning: no row")
    sensor.learning.enabled = False
    assert health.summary(sensor.findings(fleet.now)) == (0, "not learning: learn is false")


@given(st.lists(st.sets(st.integers(-(10**5), 10**5), min_size=1, max_size=200), max_size=5))
def test_every_slot_that_was_added_is_covered_in_bounded_room(batches):
    coverage = Coverage()
    for batch in batches:
        coverage.add(np.array(sorted(batch)))
    state = coverage.state()
    assert Coverage.restored(state).has(np.array(sorted(set().union(*batches)), int)).all()
    assert len(state["spans"]) <= 128
