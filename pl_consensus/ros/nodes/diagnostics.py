"""A sensor's health on `/diagnostics`, as in REP 107, and in its log when the cause changes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from pl_consensus.protocol.messages import Progress
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode


class Diagnostics:
    """Publishes at the pace of the heartbeat, and at once when the health changes."""

    def __init__(self, node: FleetNode, setup: Setup) -> None:
        self._node, self._setup = node, setup
        self._publisher = node.publisher(topics.DIAGNOSTICS)
        self._causes, self._published, self._logged = "ok", -math.inf, -math.inf

    def update(self, progress: Progress, event: Mapping[str, str]) -> None:
        """Take the sensor's latest report, and the particulars of its alarm."""
        now, causes = self._node.now(), re.sub(r"[\d.]+(e[+-]\d+)?", "", progress.health)
        if causes == self._causes and now - self._published < self._setup.heartbeat / 2:
            return
        if causes != self._causes and now - self._logged >= self._setup.heartbeat:
            self._causes, self._logged = causes, now
            if progress.level:
                self._node.get_logger().warning(progress.health)
            else:
                self._node.get_logger().info("healthy again")
        self._published = now
        values = {
            "samples": progress.samples,
            "bytes sent": progress.bytes_sent,
            **event,
            **progress.counters,
        }
        status = DiagnosticStatus(
            level=bytes([progress.level]),
            name=f"pl_consensus: {self._node.get_namespace().strip('/').replace('/', ' ')}",
            message=progress.health,
            hardware_id=self._setup.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
