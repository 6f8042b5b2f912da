"""Republishes a topic as `TOPIC/clean`, with the prediction in the place of each suspect field."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rclpy.serialization import deserialize_message

from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.tap import Tap
from pl_consensus.watchdog.live.repair import LatestVerdicts, Repair


class Repairer:
    """Its two methods are a `Tap`'s callbacks."""

    def __init__(self, node: FleetNode, latest: LatestVerdicts) -> None:
        self._node = node
        self._latest = latest
        self._publisher: Any = None

    def on_type(self, tap: Tap, type_name: str, kind: Any) -> None:
        """Offer the clean topic."""
        if self._publisher is None:
            self._publisher = self._node.publisher(topics.repaired(tap.topic, type_name))
            self._kind = kind
            self._repair = Repair(tap.sensors, kind(), self._latest)

    def on_message(self, serialised: bytes, _stamp: int, values: Sequence[float | str]) -> None:
        """A sound message is passed on as its very bytes."""
        faulty = self._repair.faulty(values)
        if not faulty:
            self._publisher.publish(serialised)
            return
        message = deserialize_message(serialised, self._kind)
        self._repair.mend(message, faulty, self._node.now())
        self._publisher.publish(message)
