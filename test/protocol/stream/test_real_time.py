"""SlotVerdicts on arrival, silence by the clock, and what a sensor says while it is blind."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.signal import lfilter
from support.data import saved_model

from pl_consensus.model.network import Network
from pl_consensus.protocol.messages import (
    Alarm,
    PeerMessage,
    Progress,
    SlotVerdicts,
    VirtualReadings,
)
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import NEVER
from pl_consensus.watchdog.live import health
from pl_consensus.watchdog.prediction.local_model import SavedModel

TRIANGLE = Network("abc", ["ab", "bc", "ac"])
PERIOD = 0.1


def readings(count, seed):
    rng = np.random.default_rng(seed)
    return lfilter([0.2], [1, -0.98], rng.normal(size=(count, 1)), axis=0) + rng.normal(
        0, 0.03, (count, 3)
    )


@pytest.fixture(scope="module")
def saved():
    return saved_model("dynamic", TRIANGLE, readings(3000, 0))


class Robot:
    """Three live sensors, driven as a node drives them: twice in each slot, and a tick in two."""

    def __init__(self, saved, **settings):
        self.sensors = {
            name: Sensor(
                Setup(TRIANGLE.neighbourhood(name), "dynamic", live=True, saved=saved, **settings),
                1,
            )
            for name in "abc"
        }
        self.a = self.sensors["a"]
        self.now = 0.0
        self.clock_offset = 0.0
        self.slot = 0
        self.said = defaultdict(list)
        self._rows = iter(readings(5000, 1))
        self._steps = 0

    def run(self, slots, offset=0.0, stopped="", speed=1):
        """`offset` is added to a's readings."""
        for _ in range(slots):
            row = next(self._rows) + np.array([offset, 0, 0])
            for (name, sensor), value in zip(self.sensors.items(), row, strict=True):
                if name not in stopped:
                    fed = sensor.feed(np.array([self.slot]), np.array([value]), self.slot, self.now)
                    self._post(name, fed)
            self.slot += 1
            self.wait(PERIOD / speed)
        return self

    def wait(self, seconds):
        for _ in range(round(2 * seconds / PERIOD)):
            self._steps += 1
            for name, sensor in self.sensors.items():
                sensor.read_clock(self.now, self.clock_offset + self.now)
                self._post(name, sensor.verdicts(self.now))
                if self._steps % 4 == 0:
                    self._post(name, sensor.tick(self.now))
            self.now += PERIOD / 2
        return self

    def _post(self, name, messages):
        for message in messages:
            if name == "a":
                self.said[type(message)].append((self.now, message))
            if isinstance(message, PeerMessage):
                for other in set("abc") - {name}:
                    self._post(other, self.sensors[other].receive(name, message, self.now))

    def health(self):
        return health.summary(self.a.findings(self.now))

    def slots_of(self, kind):
        return [slot for _, message in self.said[kind] for slot in message.slots.tolist()]


def test_a_gross_fault_raises_the_alarm_and_the_flag_in_its_own_slot(saved):
    robot = Robot(saved).run(50)
    assert robot.health() == (health.OK, "ok")
    assert not robot.a.is_faulty(robot.now)
    onset = robot.now
    robot.run(1, offset=3)
    ((raised_at, alarm),) = robot.said[Alarm]
    assert (raised_at, alarm.raised, alarm.first) == (onset, True, 50)
    assert robot.a.is_faulty(robot.now)
    assert robot.run(5).a.is_faulty(robot.now)
    assert not robot.run(10).a.is_faulty(robot.now)


@pytest.mark.parametrize("stopped", ["a", "abc"])
def test_silence_is_noticed_by_the_clock_and_no_old_value_comes_after_it(saved, stopped):
    robot = Robot(saved).run(50)
    robot.run(8, stopped=stopped)
    assert robot.health()[1].startswith("no input: readings have stopped")
    assert robot.a.is_faulty(robot.now)
    robot.run(192, stopped=stopped).run(30)
    assert robot.slots_of(VirtualReadings) == list(range(50, 250))
    for sent_at, message in robot.said[VirtualReadings]:
        assert sent_at - message.slots[0] * PERIOD < 2 * PERIOD
    raised_at, alarm = robot.said[Alarm][0]
    assert alarm.fault == "silent"
    assert raised_at < 6
    assert robot.slots_of(SlotVerdicts) == list(range(280))
    assert not robot.a.is_faulty(robot.now)


@pytest.mark.parametrize("clock_offset", [0, 1.7e9])
def test_a_neighbour_that_stops_holds_up_no_verdict_for_long(saved, clock_offset):
    robot = Robot(saved)
    robot.clock_offset = clock_offset
    robot.run(50).run(30, stopped="b")
    assert (
        max(at - message.slots[0] * PERIOD for at, message in robot.said[SlotVerdicts]) < 2 * PERIOD
    )


@pytest.mark.parametrize("speed", [0.25, 0.5, 2])
def test_a_replay_at_another_speed_has_no_silence(saved, speed):
    robot = Robot(saved).run(100, speed=speed)
    assert robot.slots_of(SlotVerdicts) == list(range(100))
    assert not robot.said[VirtualReadings]


def test_a_bag_with_its_own_stamps_may_pause(saved):
    robot = Robot(saved)
    robot.clock_offset = 1.7e9
    robot.run(50).wait(30).run(30)
    assert robot.slots_of(SlotVerdicts) == list(range(80))
    assert not robot.said[VirtualReadings]


def test_after_a_paused_replay_the_readings_are_judged_again(saved):
    robot = Robot(saved).run(50).wait(30).run(30).run(1, offset=3)
    _, alarm = robot.said[Alarm][-1]
    assert (alarm.raised, alarm.first) == (True, 80)


def test_it_is_never_ok_while_it_is_blind(saved):
    robot = Robot(saved)
    assert robot.health() == (health.WARN, "no input: no usable reading yet")
    robot.run(50).a.accept()
    for _ in range(20):
        assert robot.health()[0] == health.WARN
        assert "warming up" in robot.health()[1]
        robot.run(10)
    assert robot.run(100).health() == (health.OK, "ok")
    frozen = Robot(SavedModel(), learn=False).run(300)
    assert frozen.health()[0] == health.WARN
    assert frozen.health()[1].startswith("not watched")


def test_no_old_event_clears_a_new_one(saved):
    robot = Robot(saved).run(50).run(10, offset=3).run(5)
    onset = robot.now
    robot.run(100, offset=-3)
    assert all(alarm.raised for at, alarm in robot.said[Alarm] if at >= onset)
    robot.run(100)
    latest = {alarm.first: alarm for _, alarm in robot.said[Alarm]}
    assert [(first, each.last, each.raised) for first, each in latest.items()] == [
        (50, 59, False),
        (65, 164, False),
    ]
    assert len(latest[50].readings) == 110  # Its excerpt came whole, only later.


def test_a_muted_sensor_raises_nothing_learns_nothing_and_says_so(saved):
    robot = Robot(saved).run(50)
    for sensor in robot.sensors.values():
        sensor.mute(muted=True)
    samples = robot.a.learning.learner.samples
    robot.run(40, offset=3).run(40, stopped="abc").run(4)
    assert robot.health() == (health.WARN, "not watched: it is muted")
    assert not robot.a.is_faulty(robot.now)
    assert robot.a.learning.learner.samples == samples
    for sensor in robot.sensors.values():
        sensor.mute(muted=False)
    assert not robot.run(50).said[Alarm]
    assert robot.run(1, offset=3).said[Alarm]


def test_what_was_accepted_outlasts_a_restart_but_not_a_newer_model(saved):
    robot = Robot(saved).run(50).run(20, offset=3)
    for sensor in robot.sensors.values():
        sensor.accept()
    robot.run(100, offset=3)
    newer = saved_model("dynamic", TRIANGLE, readings(3000, 2))
    for model, is_faulty in ((saved, False), (newer, True)):
        again = Robot(model)
        for name, sensor in again.sensors.items():
            sensor.restore(robot.sensors[name].state(robot.now))
        again.slot = 1000
        assert again.run(50, offset=3).a.is_faulty(again.now) == is_faulty


def test_after_a_bags_pause_the_first_reading_waits_for_the_others(saved):
    robot = Robot(saved)
    robot.clock_offset = 1.7e9
    robot.run(50).wait(1)
    robot.a.feed(np.array([50]), np.array([0.0]), 50, robot.now)
    assert not robot.a.verdicts(robot.now)


def test_it_reports_no_slot_from_before_its_first_while_it_waits_for_a_neighbour(saved):
    robot = Robot(saved)
    robot.slot = 5000
    robot.clock_offset = 500
    robot.run(30, stopped="b")
    reported = {progress.through for _, progress in robot.said[Progress]}
    assert reported
    assert all(slot == NEVER or slot >= 4999 for slot in reported)
