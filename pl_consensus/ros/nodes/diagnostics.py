"""A sensor's health on `/diagnostics`, as in REP 107, and in its log when the cause changes."""

from __future__ import annotations

import math
import re
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from pl_consensus.protocol import health
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.publishers import Traffic

# Seconds. It is the default of ROS 2's own diagnostic_updater.
_PERIOD = 1.0
_NUMBER = re.compile(r"[\d.]+(e[+-]\d+)?")


class Diagnostics:
    """Publishes once a second, and at once when the causes change."""

    def __init__(self, node: FleetNode, sensor: Sensor, traffic: Traffic) -> None:
        self._node = node
        self._sensor = sensor
        self._traffic = traffic
        self._publisher = node.common_publisher(topics.DIAGNOSTICS)
        self._level = health.OK
        self._causes = "ok"
        self._logged_causes = "ok"
        self._logged_at = -math.inf
        node.steady_timer(_PERIOD, self._publish)

    def note(self, level: int, text: str) -> None:
        """Take the health in the sensor's latest report."""
        if (level, _NUMBER.sub("", text)) != (self._level, self._causes):
            self._publish()

    def _publish(self) -> None:
        now = self._node.now()
        self._level, text = health.summary(self._sensor.findings(now))
        self._causes = _NUMBER.sub("", text)
        self._log(text, now)
        if not self._publisher.get_subscription_count():
            return
        message = DiagnosticArray(status=[self._status(text, now)])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log(self, text: str, now: float) -> None:
        """Log a change of cause, at most once a heartbeat. A change of numbers alone is none."""
        setup = self._sensor.setup
        is_starting = setup.name not in self._sensor.intake.seen and self._level == health.WARN
        if is_starting and text.startswith("no input"):  # So far there is nothing to do.
            return
        if self._causes == self._logged_causes or now - self._logged_at < setup.heartbeat:
            return
        self._logged_causes = self._causes
        self._logged_at = now
        logger = self._node.get_logger()
        if self._level != health.OK:
            logger.warning(f"{setup.name}: {text}")
        elif text == "ok":
            logger.info(f"{setup.name}: healthy again")
        else:
            logger.info(f"{setup.name}: {text}")

    def _status(self, text: str, now: float) -> Any:
        sensor = self._sensor
        values = {
            "samples": sensor.learning.learner.samples,
            "bytes sent": self._traffic.bytes_sent,
            **sensor.alarmer.particulars(now),
            **sensor.counters(),
        }
        # An aggregator would take the slashes for levels of its tree.
        place = self._node.get_namespace().strip("/").replace("/", " ")
        return DiagnosticStatus(
            level=bytes([self._level]),
            name=topics.DIAGNOSTIC_PREFIX + place,
            message=text,
            hardware_id=sensor.setup.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
