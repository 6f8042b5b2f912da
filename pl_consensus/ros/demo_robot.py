"""The simulated robot on live topics, with a line each second on what a watchdog makes of it."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool

from pl_consensus.errors import InputError
from pl_consensus.fleet.demo.messages import IMU, STEP_NS, TYPES, messages_of
from pl_consensus.fleet.demo.robot import STEP, State
from pl_consensus.ros import topics
from pl_consensus.ros.lone_node import lone_node
from pl_consensus.ros.nodes.base import message_type
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE

# Seconds: the longest wait for a watchdog, and the time that it then gets for the other topics.
_PATIENCE = 90.0
_SETTLING = 2.0
_DEPTH = 100
_STEPS_IN_A_LINE = round(1 / STEP)
_LINE = "{:>6}  {:>13}  {:>9}  {:>15}  {:>13}"


class _Robot:
    def __init__(self, node: Any) -> None:
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._publishers = {
            topic: node.create_publisher(message_type(kind), topic, _DEPTH)
            for topic, kind in TYPES.items()
        }
        self._clean_topic = topics.repaired(IMU, TYPES[IMU]).name
        self._faulty_topic = f"{DEFAULT_NAMESPACE}/{topics.FAULTY.name}"
        self._clean = b""
        self._faulty = "-"
        imu = message_type(TYPES[IMU])
        node.create_subscription(imu, self._clean_topic, self._on_clean, _DEPTH, raw=True)
        node.create_subscription(Bool, self._faulty_topic, self._on_faulty, _DEPTH)

    def _on_clean(self, serialised: bytes) -> None:
        self._clean = serialised

    def _on_faulty(self, faulty: Any) -> None:
        self._faulty = str(faulty.data).lower()

    def _spin_until(self, moment: float) -> None:
        self._executor.spin_once(timeout_sec=0)
        while (left := moment - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait_for_a_watchdog(self) -> None:
        print(f"waiting for a watchdog to listen to {IMU}", flush=True)
        deadline = time.monotonic() + _PATIENCE
        while not self._publishers[IMU].get_subscription_count():
            if time.monotonic() > deadline:
                raise InputError(
                    f"no watchdog listens to {IMU}: start one with pl-consensus watch learnt "
                    "--network loopback, in the same ROS domain"
                )
            self._spin_until(time.monotonic() + STEP)
        self._spin_until(time.monotonic() + _SETTLING)

    def drive(self, states: Iterable[State]) -> None:
        print(_LINE.format("time", "true yaw rate", IMU, self._clean_topic, self._faulty_topic))
        began = time.monotonic()
        first_stamp = time.time_ns()
        for state in states:
            for topic, data in messages_of(state, first_stamp + state.step * STEP_NS):
                self._publishers[topic].publish(data)
            self._spin_until(began + (state.step + 1) * STEP)
            if state.step % _STEPS_IN_A_LINE == 0:
                self._show(state)

    def _show(self, state: State) -> None:
        clean = "-"
        if self._clean:
            repaired = deserialize_message(self._clean, message_type(TYPES[IMU]))
            clean = f"{repaired.angular_velocity.z:.2f}"
        rates = (f"{state.yaw_rate:.2f}", f"{state.gyro[2]:.2f}", clean)
        print(_LINE.format(f"{state.step * STEP:.0f} s", *rates, self._faulty), flush=True)


def publish_drive(states: Iterable[State]) -> None:
    """In real time, from when a watchdog listens."""
    with lone_node("robot", namespace="/demo") as node:
        robot = _Robot(node)
        robot.wait_for_a_watchdog()
        robot.drive(states)
