"""What `init` makes of a wheeled robot's commands, wheels, gyro and odometry."""

import numpy as np
import pytest
from support.arm import arm
from support.commands import printed
from support.data import write_table

from pl_consensus.formats.settings.fleet_file import load_config

TRACK = 0.3


def drive(seed, rows=3000, turns=3, *, arcs=False):
    """Straight for long, with exact odometry. With `arcs` it either stands or drives one curve."""
    rng = np.random.default_rng(seed)
    speed = np.repeat(rng.choice([0, 0.2] if arcs else [0, 0.1, 0.2, 0.3], rows // 100), 100)
    turn = np.zeros(rows)
    for start in rng.integers(0, rows - 20, turns):
        turn[start : start + 20] = rng.choice([-0.5, 0.5])
    if arcs:
        turn = 2 * speed
    lag = np.r_[0, 0.5 ** np.arange(1, 12)]
    ahead, around = (np.convolve(command, lag)[:rows] for command in (speed, turn))
    left = ahead - around * TRACK / 2 + rng.normal(0, 0.002, rows)
    right = ahead + around * TRACK / 2 + rng.normal(0, 0.002, rows)
    return {
        "cmd_speed": speed,
        "cmd_turn": turn,
        "left": left,
        "right": right,
        "odom_speed": (left + right) / 2,
        "odom_turn": (right - left) / TRACK,
        "gyro": around + rng.normal(0, 0.005, rows),
        "battery": 12 + rng.normal(0, 0.01, rows).cumsum(),
    }


def drafted(data, folder):
    printed("init", data, "--out", folder / "fleet.yaml")
    return load_config(str(folder / "fleet.yaml"))


def table(columns, folder):
    rows = np.column_stack(list(columns.values()))
    write_table(folder / "drive.csv", ["time", *columns], np.c_[np.arange(len(rows)) / 10, rows])
    return folder / "drive.csv"


def neighbours(config, name):
    return {end for edge in config.edges if name in edge for end in edge} - {name}


@pytest.mark.parametrize("turns", [1, 3, 20])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thinned
def test_the_gyro_is_joined_to_both_wheels(tmp_path, seed, turns):
    config = drafted(table(drive(seed, turns=turns), tmp_path), tmp_path)
    assert neighbours(config, "gyro") >= {"left", "right", "odom_turn"}
    assert not neighbours(config, "battery")


def test_commands_that_always_changed_together_are_both_kept(tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from support.bags import message, write_bag

    columns, said = drive(0, rows=1000, arcs=True), []
    for row, (speed, turn, *readings) in enumerate(zip(*columns.values(), strict=True)):
        twist = message("geometry_msgs/Twist", linear={"x": speed}, angular={"z": turn})
        said.append(("/cmd_vel", row / 10, twist))
        for name, value in zip(list(columns)[2:], readings, strict=True):
            said.append((f"/{name}", row / 10, message("std_msgs/Float64", data=value)))
    config = drafted(write_bag(tmp_path / "bag", said), tmp_path)
    for name in ("cmd_vel_speed", "cmd_vel_yaw_rate"):
        assert (config.sensors[name].command, config.sensors[name].sampling) == (True, "hold")
        assert neighbours(config, name) & set(columns)
    assert "cmd_vel_speed" not in neighbours(config, "cmd_vel_yaw_rate")
    assert neighbours(config, "gyro") & {"left", "right"}


def test_a_command_is_known_by_its_column_and_may_only_rise(tmp_path):
    rng = np.random.default_rng(0)
    steps = np.arange(600) // 20
    columns = {"pwm1": 1000 + 10 * steps, "heaterSetPoint": steps % 2}
    columns |= {name: steps + rng.normal(size=600) for name in ("thrust", "commander_pulse")}
    config = drafted(table(columns, tmp_path), tmp_path)
    assert {name: own.changed for name, own in config.sensors.items()} == {
        "pwm1": {"sampling": "hold", "command": True},
        "heaterSetPoint": {"sampling": "hold", "command": True},
        "thrust": {},
        "commander_pulse": {},
    }


@pytest.mark.parametrize(
    ("noise", "given", "period"), [(0, 0, 0.08), (1, 0, 0.02), (0, 0.01, 0.01)]
)
@pytest.mark.thinned
def test_smooth_signals_get_a_longer_period_unless_one_is_given(tmp_path, noise, given, period):
    run = arm(0, period=0.005)
    run.index *= 2  # At half speed, and so at 100 readings a second.
    run += np.random.default_rng(0).normal(0, noise, run.shape)
    run.to_csv(tmp_path / "arm.csv")
    flags = ["--period", given] if given else []
    printed("init", tmp_path / "arm.csv", *flags, "--out", tmp_path / "fleet.yaml")
    assert load_config(str(tmp_path / "fleet.yaml")).period == period
