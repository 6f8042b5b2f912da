"""A sensor's health on `/diagnostics`, as in REP 107, and in its log when the cause changes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from pl_consensus.protocol import health
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode

_PERIOD = 1.0


class Diagnostics:
    """Publishes once a second, and at once when the level changes."""

    def __init__(self, node: FleetNode, sensor: Sensor, sent: Mapping[str, int]) -> None:
        self._node, self._sensor, self._sent = node, sensor, sent
        self._publisher = node.common_publisher(topics.DIAGNOSTICS)
        self._level, self._causes, self._logged = health.OK, "ok", -math.inf
        node.every(_PERIOD, self._publish)

    def notice(self, level: int) -> None:
        """Take the level of the sensor's latest report."""
        if level != self._level:
            self._publish()

    def _log(self, text: str, now: float) -> None:
        causes = re.sub(r"[\d.]+(e[+-]\d+)?", "", text)
        if causes != self._causes and now - self._logged >= self._sensor.setup.heartbeat:
            self._causes, self._logged = causes, now
            if self._level:
                self._node.get_logger().warning(text)
            else:
                self._node.get_logger().info("healthy again" if text == "ok" else text)

    def _publish(self) -> None:
        sensor, now = self._sensor, self._node.now()
        self._level, text = health.summary(sensor.findings(now))
        self._log(text, now)
        if not self._publisher.get_subscription_count():
            return
        values = {
            "samples": sensor.learning.learner.samples,
            "bytes sent": self._sent["bytes_sent"],
            **sensor.alarmer.particulars(now),
            **sensor.counters(),
        }
        status = DiagnosticStatus(
            level=bytes([self._level]),
            name=f"pl_consensus: {self._node.get_namespace().strip('/').replace('/', ' ')}",
            message=text,
            hardware_id=sensor.setup.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
