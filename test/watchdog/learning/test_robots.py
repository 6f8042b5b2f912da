"""Alarms on a simulated differential-drive robot, which drives, turns and rests."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.data import rooms
from support.watching import OneNeighbourhood

from pl_consensus import Consensus
from pl_consensus.watchdog.verdicts import Fault


def drive(seed, count=1500, moving=None):
    """At rest the wheels read exactly 0. The battery runs down, and explains nothing."""
    rng = np.random.default_rng(seed)
    speed, turn = lfilter([0.2], [1, -0.98], rng.normal(size=(2, count)))
    moving = np.arange(count) % 500 < 400 if moving is None else moving
    ramp = lfilter([0.25] * 4, [1], moving * 1.0)
    speed, turn = speed * ramp, turn * ramp
    noise = rng.normal(0, 0.03, (5, count))
    return pd.DataFrame(
        {
            "left": (speed - turn + noise[0]) * (ramp > 0),
            "right": (speed + turn + noise[1]) * (ramp > 0),
            "gyro": turn + noise[2],
            "flow": speed + noise[3],
            "battery": 12 - np.arange(count) / 3000 + noise[4] / 10,
        }
    )


def learn(runs):
    groups = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    return Consensus(model="dynamic").fit(pd.concat(runs, ignore_index=True), groups=groups)


def told(events):
    return [(event.sensor, event.fault) for event in events]


@pytest.fixture(scope="module")
def robot():
    return learn([drive(seed) for seed in range(3)])


def test_a_lower_battery_is_no_fault(robot):
    run = drive(10)
    assert not robot.events(run)
    run["battery"] -= 0.5
    assert not robot.events(run)
    run["battery"] -= 6
    assert told(robot.events(run)) == [("battery", "unusual")]


@pytest.mark.parametrize(("sensor", "fault"), [("gyro", "offset"), ("left", "stuck")])
def test_a_long_rest_is_normal_and_a_fault_is_found_in_it(robot, sensor, fault):
    run = drive(11, moving=np.arange(1500) < 200)
    assert not robot.events(run)
    run.loc[900:999, sensor] += 0.8
    (event,) = robot.events(run)
    assert event[:4] == (sensor, fault, 901, 1000)


def test_a_robot_that_is_picked_up_is_one_event_and_no_reading_is_doubted(robot):
    run = drive(12)
    shaking = lfilter([3], [1, -0.9], np.random.default_rng(0).normal(size=(2, 60))).T
    run.loc[420:479, ["gyro", "flow"]] += shaking + np.array([15, -15])
    (event,) = robot.events(run)
    assert event.fault == "unusual"
    assert {"gyro", "flow"} <= {event.sensor, *event.could_be.split("|")}


def test_the_order_of_the_recordings_changes_no_alarm(robot):
    run = drive(13)
    run.loc[100:199, "right"] += 1
    backwards = learn([drive(seed) for seed in (2, 1, 0)])
    assert told(backwards.events(run)) == told(robot.events(run)) == [("right", "offset")]
    np.testing.assert_allclose(backwards.alarms(run)[0], robot.alarms(run)[0], atol=0.05)


@pytest.mark.parametrize("during", [slice(200, 500), slice(1800, 3000), slice(2800, 3000)])
def test_a_single_log_shows_its_gross_fault(during):
    rows = rooms(3000, seed=1, graph="grid:2x2")[1]
    rows[during, 1] += 6
    (event,) = Consensus(model="dynamic").fit(rows).events(rows)
    assert event[:4] == ("1", "offset", during.start + 1, during.stop)


def test_the_tenth_repeat_of_a_fault_is_found_like_the_first():
    run = drive(14, 13_000)
    starts = 3100 + 1000 * np.arange(10)
    for start in starts:
        run.loc[start : start + 149, "gyro"] += 0.8
    faults = OneNeighbourhood(list(run)).alarms(run.to_numpy(), learn=True).fault[:, 2]
    for start in starts:
        assert (faults[start + 5 : start + 150] == Fault.OFFSET).all()


@pytest.mark.parametrize("model", ["gaussian", "dynamic"])
def test_a_glitch_is_dropped_in_kelvin_as_in_celsius(model):
    celsius = 20 + (rooms(1000, graph="grid:1x3")[1] - 20) / 5
    celsius[500, 1] = 0
    fits = [Consensus(model=model).fit(rows) for rows in (celsius, celsius + 273.15)]
    in_celsius, in_kelvin = fits[0].predict(celsius), fits[1].predict(celsius + 273.15)
    np.testing.assert_allclose(in_kelvin - 273.15, in_celsius, atol=1e-4)
    assert np.abs(in_celsius - celsius)[600:].mean() < 0.1


@pytest.mark.parametrize("memory", [0, 0.9])
@pytest.mark.parametrize("fault", [np.full(200, 0.8), np.linspace(0, 1.5, 200)])
def test_the_sound_one_of_two_restless_twins_is_never_suspect(memory, fault):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        signal = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=1400))
        rows = signal[:, None] + rng.normal(0, 0.03, (1400, 2))
        rows[1200:, 1] += fault
        faults = Consensus(model="gaussian").fit(rows[:1000]).alarms(rows[1000:])[1]
        assert faults[-1, 1] in ("offset", "unusual")
        assert set(faults[:, 0]) <= {"", "unusual"}


def test_a_command_that_leaps_at_every_start_is_believed():
    def run(seed):
        rng = np.random.default_rng(seed)
        command = lfilter([0.2], [1, -0.98], rng.normal(size=600))
        command[:2] = -30
        return np.c_[command, command.clip(-5) + rng.normal(0, 0.05, 600)]

    detector = OneNeighbourhood(["command", "speed"], commands=["command"])
    detector.alarms(np.vstack([run(seed) for seed in range(5)]), learn=True)
    frozen = OneNeighbourhood(["command", "speed"], detector.learnt(), commands=["command"])
    assert not frozen.alarms(run(5)).fault.any()


@pytest.mark.parametrize("outage", [slice(700, 900), slice(700, 1500)])
def test_a_single_log_shows_an_outage_but_not_its_usual_gaps(outage):
    rows = rooms(1500, seed=1, graph="grid:2x2")[1]
    rows[np.arange(1500) % 200 > 160, 0] = np.nan
    rows[outage, 1] = np.nan
    (event,) = Consensus(model="gaussian").fit(rows).events(rows)
    assert (event.sensor, event.fault, event.last_row) == ("1", "silent", outage.stop)


@pytest.mark.parametrize("glitches", [[1500], [1500, 1501, 1505, 2200]])
def test_a_single_log_shows_its_glitches_and_they_widen_no_threshold(glitches):
    rows = rooms(3400, seed=1, graph="grid:2x2")[1]
    log = rows[:3000].copy()
    log[glitches, 1] -= 10
    model = Consensus(model="dynamic").fit(log)
    assert np.argwhere(model.alarms(log)[1] != "").tolist() == [[row, 1] for row in glitches]
    rows[3200, 1] += 2
    (event,) = model.events(rows[3000:])
    assert (event.sensor, event.first_row) == ("1", 201)


def wandering_triple(count, period):
    """Three noisy gauges of one gusty signal. The first has a bias that comes and goes."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(count, 1)) + rng.normal(0, 0.3, (count, 3))
    rows[:, 0] += 0.4 * np.sin(2 * np.pi * np.arange(count) / period)
    return rows


def test_a_step_is_found_in_a_relation_that_wanders_as_far_over_the_years():
    rows = wandering_triple(5000, period=2000)
    model = Consensus(model="gaussian").fit(rows[:4000])
    assert not model.events(rows[4000:])
    rows[4200:4500, 0] += 1
    (event,) = model.events(rows[4000:])
    assert (event.sensor, event.fault) == ("0", "offset")
    assert event.first_row < 240 < 500 <= event.last_row


def test_a_neighbour_that_flickers_makes_no_jump():
    rng = np.random.default_rng(0)
    day, sun = lfilter([0.14], [1, -0.99], rng.normal(size=(2, 4000)))
    sun *= 0.3
    sun[3000:] = 0.9 * np.abs(sun).max()
    rows = np.c_[day + sun, day + sun, day] + rng.normal(0, 0.05, (4000, 3))
    model = Consensus(model="gaussian").fit(rows[:3000])
    rows[::5, 1] = np.nan
    assert not model.events(rows[3000:])
