"""`LiveWatch`, on a clock that the test turns."""

from collections import Counter

import numpy as np
import pytest
from support.commands import printed
from support.data import write_table

from pl_consensus import load_watchdog
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.channel import Channel
from pl_consensus.signals.slots.live_rows import LiveRows
from pl_consensus.watchdog.live.watch import LiveWatch

NAMES = ["gyro", "left", "right"]
PERIOD = 0.1
FIRST = 10_000


def drive(count, seed):
    rng = np.random.default_rng(seed)
    time = np.arange(count) + 100 * seed
    speed, turn = np.sin(time / 53) * np.sin(time / 7), np.sin(time / 19) * np.cos(time / 111)
    return np.c_[turn, speed - turn, speed + turn] + rng.normal(0, 0.02, (count, 3))


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    write_table(folder / "drive.csv", NAMES, drive(4000, 0))
    printed("fit", folder / "drive.csv", "--model", "dynamic", "--out", folder / "learnt")
    return folder / "learnt"


class Robot:
    def __init__(self, learnt):
        self.channels = [Channel(SensorConfig(topic="/t"), PERIOD, 0.2, Counter()) for _ in NAMES]
        self.heard = {name: [] for name in NAMES}
        self.watch = LiveWatch(
            load_watchdog(learnt),
            LiveRows(self.channels, PERIOD, 0.2),
            period=PERIOD,
            timeout=10,
            lifetime=1,
            on_verdicts=lambda name, _slots, verdicts: self.heard[name].append(verdicts),
        )
        self.slot = 0
        self.faulty = []

    @property
    def now(self):
        return self.slot * PERIOD

    def play(self, rows):
        for row in rows.tolist():
            clock = (FIRST + self.slot) * 10**8
            for channel, value in zip(self.channels, row, strict=True):
                if not np.isnan(value):
                    channel.add(value, clock, clock)
            self.watch.step(self.now, clock)
            self.faulty.append(self.watch.faulty(self.now))
            self.slot += 1
        return self

    def causes(self, name):
        return [finding.cause for finding in self.watch.findings(name, self.now)]


@pytest.mark.parametrize("plotted", [[], NAMES])
def test_its_verdicts_are_a_tables_whether_or_not_the_predictions_wait(learnt, plotted):
    rows = drive(700, 1)
    rows[300:350, 0] += 1
    rows[500:520, 1] = np.nan
    robot = Robot(learnt)
    robot.watch.plotted = plotted
    robot.play(rows).watch.catch_up()
    whole = load_watchdog(learnt).judge(rows)
    for column, name in enumerate(NAMES):
        faults = np.concatenate([each.fault for each in robot.heard[name]])
        assert faults.tolist() == whole.fault[:, column].tolist()
        clean = np.concatenate([each.clean for each in robot.heard[name]])
        np.testing.assert_allclose(clean, whole.clean[:, column], atol=1e-7)
    assert (len(robot.heard["right"]) < 20) == (not plotted)


def test_faulty_is_true_from_a_faults_first_row_until_a_second_after_its_last(learnt):
    rows = drive(200, 1)
    rows[100:130, 0] += 1
    faulty = Robot(learnt).play(rows).faulty
    assert not any(faulty[:100] + faulty[142:])
    assert faulty[100:139] == [{"gyro"}] * 39


@pytest.mark.parametrize("stopped", [[1], [0, 1, 2]])
@pytest.mark.parametrize("instead", [np.nan, np.inf], ids=["no message", "no number"])
def test_readings_that_stop_are_faulty_within_a_second(learnt, stopped, instead):
    rows = drive(110, 1)
    rows[100:, stopped] = instead
    robot = Robot(learnt).play(rows)
    assert not any(robot.faulty[:100])
    assert robot.faulty[-1] == {NAMES[column] for column in stopped}
    assert robot.causes("left") == ["no input"]


def test_a_sensor_that_never_speaks_is_faulty_after_the_timeout(learnt):
    rows = drive(110, 1) * [1, np.nan, 1]
    assert Robot(learnt).play(rows).faulty[-1] == {"left"}


def test_an_old_prediction_is_not_given(learnt):
    rows = drive(100, 1)
    robot = Robot(learnt).play(rows)
    assert robot.watch.prediction("gyro", robot.now)[0] == pytest.approx(rows[-1, 0], abs=0.1)
    assert np.isnan(robot.watch.prediction("gyro", robot.now + 1)).all()


def test_muting_ends_a_fault_at_once_and_says_that_nothing_is_watched(learnt):
    rows = drive(200, 1)
    rows[100:140, 0] += 1
    rows[190:, 0] += 1
    robot = Robot(learnt).play(rows[:120])
    assert (robot.watch.suspects, robot.causes("gyro")) == ({"gyro"}, ["suspect sensor"])
    robot.watch.mute(muted=True)
    assert not robot.watch.suspects
    assert not any(robot.play(rows[120:150]).faulty[120:])
    assert robot.causes("left") == ["not watched"]
    robot.watch.mute(muted=False)
    assert not any(robot.play(rows[150:]).faulty[150:190])
    assert robot.faulty[-1] == {"gyro"}
