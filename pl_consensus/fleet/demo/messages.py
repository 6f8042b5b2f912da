"""The simulated robot's standard messages, as the bytes that a bag holds and a publisher takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from pl_consensus.fleet.demo.robot import ACCELERATION_NOISE, GYRO_NOISE, STEP, State
from pl_consensus.formats.bags.writer import new_bag

# They have a namespace of their own, so that no real robot takes the commands for its own.
IMU = "/demo/imu"
JOINTS = "/demo/joint_states"
COMMAND = "/demo/cmd_vel"
TYPES = {
    IMU: "sensor_msgs/msg/Imu",
    JOINTS: "sensor_msgs/msg/JointState",
    COMMAND: "geometry_msgs/msg/Twist",
}
#: Nanoseconds from one state to the next. The IMU and the joints have a message in each.
STEP_NS = round(STEP * 1e9)
_STEPS_BETWEEN_COMMANDS = 5

_STORE = get_typestore(Stores.ROS2_HUMBLE)


def _make(kind: str, *fields: Any) -> Any:
    return _STORE.types[kind](*fields)


def _vector(values: Iterable[float]) -> Any:
    return _make("geometry_msgs/msg/Vector3", *values)


def _header(stamp: int, frame: str) -> Any:
    time = _make("builtin_interfaces/msg/Time", *divmod(stamp, 10**9))
    return _make("std_msgs/msg/Header", time, frame)


def _imu(state: State, stamp: int) -> Any:
    identity = np.eye(3).ravel()
    return _make(
        TYPES[IMU],
        _header(stamp, "imu_link"),
        _make("geometry_msgs/msg/Quaternion", 0.0, 0.0, 0.0, 1.0),
        -identity,  # A first variance of -1 says that it measures no orientation.
        _vector(state.gyro),
        GYRO_NOISE**2 * identity,
        _vector(state.acceleration),
        ACCELERATION_NOISE**2 * identity,
    )


def _joints(state: State, stamp: int) -> Any:
    names = ["left_wheel_joint", "right_wheel_joint"]
    wheels = (state.wheel_angles, state.wheel_speeds, np.empty(0))
    return _make(TYPES[JOINTS], _header(stamp, ""), names, *wheels)


def messages_of(state: State, stamp: int) -> Iterator[tuple[str, bytes]]:
    """The topics that are due in a step, each with its message. `stamp` is in nanoseconds."""
    due = {IMU: _imu(state, stamp), JOINTS: _joints(state, stamp)}
    if state.step % _STEPS_BETWEEN_COMMANDS == 0:
        speed, yaw_rate = state.command
        due[COMMAND] = _make(TYPES[COMMAND], _vector([speed, 0, 0]), _vector([0, 0, yaw_rate]))
    for topic, message in due.items():
        yield topic, bytes(_STORE.serialize_cdr(message, TYPES[topic]))


def record(path: Path, states: Iterable[State], start: int) -> None:
    """Write a drive as a new bag, which begins at the stamp `start`."""
    with new_bag(path, "sqlite3") as bag:
        connections = {
            topic: bag.add_connection(topic, kind, typestore=_STORE)
            for topic, kind in TYPES.items()
        }
        for state in states:
            stamp = start + state.step * STEP_NS
            for topic, data in messages_of(state, stamp):
                bag.write(connections[topic], stamp, data)
