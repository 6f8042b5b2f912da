"""The two ways in which a sensor gets its own readings: from the source node, or from any topic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pl_consensus.protocol.health import ERROR, WARN, Finding
from pl_consensus.protocol.messages import NEVER, Message
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.topic_input import TopicInput
from pl_consensus.settings.config import Config, SensorConfig

Send = Callable[[Iterable[Message]], None]


class BatchFeed:
    """Batches that are in time slots already."""

    def __init__(
        self, node: FleetNode, sensor: Sensor, config: Config, own: SensorConfig, send: Send
    ) -> None:
        self._node, self._sensor, self._send = node, sensor, send
        self._heard = node.now()
        self._last = False
        node.subscription(topics.INPUT, self._take)

    def _take(self, batch: Any) -> None:
        slots, values = np.frombuffer(batch.slots, np.int64), np.frombuffer(batch.values)
        ordered = np.r_[NEVER, slots]
        if (
            len(slots) != len(values)
            or (ordered[1:] <= ordered[:-1]).any()
            or ordered[-1] > batch.through
        ):
            self._sensor.intake.dropped["malformed"] += len(values)
            return
        self._heard, self._last = self._node.now(), batch.last
        self._send(self._sensor.feed(slots, values, batch.through, self._heard, last=batch.last))

    def tick(self, now: float) -> None:
        """Batches need no timer."""

    def findings(self) -> Iterator[Finding]:
        """What is wrong with the input."""
        if not self._last and self._node.now() - self._heard > self._sensor.setup.peer_timeout:
            yield Finding(ERROR, "no input", "no source node is heard, and no topic is set")


class TopicFeed:
    """Stamped readings from a topic, which are placed in time slots and passed on once a tick."""

    def __init__(
        self, node: FleetNode, sensor: Sensor, config: Config, own: SensorConfig, send: Send
    ) -> None:
        self._sensor, self._config, self._send = sensor, config, send
        self._logger = node.get_logger()
        self.input = TopicInput(node, config, own, sensor.intake.dropped)

    def tick(self, now: float) -> None:
        """Feed the sensor with the slots that have been decided."""
        for slots, values, through, jumped in self.input.poll(now):
            if jumped:
                self._logger.warning("time has jumped back", throttle_duration_sec=60)
                self._sensor.time_jumped(now)
                if self._config.reset_on_time_jump:
                    self._sensor.reset()
            self._send(self._sensor.feed(slots, values, through, now))

    def findings(self) -> Iterator[Finding]:
        """What is wrong with the input."""
        source = self.input
        if source.mismatched:
            yield Finding(ERROR, "QoS mismatch", f"with a publisher of {source.topic}")
        if source.problem:
            yield Finding(ERROR, "bad input", source.problem)
        if abs(source.skew) > self._sensor.setup.clock_tolerance:
            side = "ahead of" if source.skew > 0 else "behind"
            detail = (
                f"stamps on {source.topic} are {abs(source.skew):.2g} s {side} the node's clock"
            )
            yield Finding(WARN, "clock offset", detail)
