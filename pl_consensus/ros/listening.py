"""Hears the diagnostics of running fleets, for `pl-consensus status`."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from pl_consensus.limits import MAX_SENSORS
from pl_consensus.report.status import STALE, Line
from pl_consensus.ros import topics
from pl_consensus.ros.lone_node import lone_node

# Seconds without a word after which a sensor is stale. It speaks once a second.
_STALE_AFTER = 3.0


class Listener:
    """Knows the sensors in a namespace by their diagnostics, and dead ones by their topics."""

    def __init__(self, node: Any, namespace: str) -> None:
        self._node = node
        self._prefix = namespace.rstrip("/") + "/"
        #: By a sensor's namespace: its latest line, and when that came.
        self._heard: dict[str, tuple[Line, float]] = {}
        node.create_subscription(DiagnosticArray, topics.DIAGNOSTICS.name, self._hear, MAX_SENSORS)

    def _hear(self, diagnostics: Any) -> None:
        for status in diagnostics.status:
            if not status.name.startswith(topics.DIAGNOSTIC_PREFIX):
                continue
            words = status.name.removeprefix(topics.DIAGNOSTIC_PREFIX)
            place = "/" + words.replace(" ", "/")
            samples = next((each.value for each in status.values if each.key == "samples"), "")
            line = Line(
                _fleet_of(place), status.hardware_id, ord(status.level), samples, status.message
            )
            if place.startswith(self._prefix):
                self._heard[place] = (line, time.monotonic())

    def listen(self, seconds: float) -> None:
        """Take messages for so long."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            rclpy.spin_once(self._node, timeout_sec=left)

    def lines(self) -> list[Line]:
        """One for each sensor that has spoken, or whose readings somebody waits for."""
        found = {}
        for name, types in self._node.get_topic_names_and_types():
            place = name.rpartition("/")[0]
            if topics.READINGS.type in types and place.startswith(self._prefix):
                sensor = place.rpartition("/")[2]
                found[place] = Line(_fleet_of(place), sensor, STALE, "", "it has not been heard")
        for place, (line, heard_at) in self._heard.items():
            is_stale = time.monotonic() - heard_at > _STALE_AFTER
            found[place] = (
                line._replace(level=STALE, message="it has stopped talking") if is_stale else line
            )
        return list(found.values())


def _fleet_of(place: str) -> str:
    return place.rpartition("/")[0] or "/"


@contextmanager
def listener(namespace: str) -> Iterator[Listener]:
    """A node of its own, for as long as the context lasts."""
    with lone_node(f"pl_consensus_status_{os.getpid()}", start_parameter_services=False) as node:
        yield Listener(node, namespace)
