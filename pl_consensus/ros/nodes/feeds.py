"""The two ways in which a sensor gets its own readings: from the source node, or from any topic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pl_consensus.formats.settings.config import Config
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import Message
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.topic_input import TopicInput
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots import NEVER
from pl_consensus.signals.slots.slotter import Batch
from pl_consensus.watchdog.live.health import ERROR, Finding

Send = Callable[[Iterable[Message]], None]

# Seconds between warnings that time has jumped. A round figure: a short bag may loop all day.
_JUMP_WARNING_PERIOD = 60


class BatchFeed:
    """Batches that are in time slots already."""

    def __init__(self, node: FleetNode, sensor: Sensor, *, send: Send) -> None:
        self._node = node
        self._sensor = sensor
        self._send = send
        self._received_at = node.now()
        self._has_ended = False
        node.subscription(topics.INPUT, self._on_batch)

    def _on_batch(self, batch: Any) -> None:
        slots = np.frombuffer(batch.slots, np.int64)
        values = np.frombuffer(batch.values, np.float64)
        if len(slots) != len(values) or not _are_in_order(slots, batch.through):
            self._sensor.intake.dropped["malformed"] += len(values)
            return
        now = self._node.now()
        self._received_at = now
        self._has_ended = batch.last
        self._send(self._sensor.feed(slots, values, batch.through, now, last=batch.last))

    def tick(self, now: float) -> None:
        """Batches need no timer."""

    def findings(self) -> Iterator[Finding]:
        """What is wrong with the input."""
        silence = self._node.now() - self._received_at
        if not self._has_ended and silence > self._sensor.setup.peer_timeout:
            yield Finding(ERROR, "no input", "no source node is heard, and no topic is set")


def _are_in_order(slots: Array, through: int) -> bool:
    """Whether NEVER < slots[0] < ... < slots[-1] <= through."""
    if not len(slots):
        return through >= NEVER
    is_increasing = (slots[1:] > slots[:-1]).all()
    return bool(is_increasing and slots[0] > NEVER and slots[-1] <= through)


class TopicFeed:
    """Stamped readings from a topic, which are placed in time slots and passed on."""

    def __init__(
        self, node: FleetNode, sensor: Sensor, config: Config, own: SensorConfig, *, send: Send
    ) -> None:
        self._sensor = sensor
        self._config = config
        self._send = send
        self._logger = node.get_logger()
        self.input = TopicInput(node, config, own, sensor.intake.dropped)

    def tick(self, now: float) -> None:
        """Look after the subscription, and `pass_on`."""
        self._feed(self.input.poll(now), now)

    def pass_on(self, now: float) -> None:
        """Feed the sensor with the slots that have been decided."""
        self._feed(self.input.decided(now), now)

    def _feed(self, batches: Iterable[Batch], now: float) -> None:
        self._sensor.intake.last_message = self.input.last_message
        for batch in batches:
            if batch.jumped:
                self._on_time_jump(now)
            slots = np.array(batch.slots, np.int64)
            self._send(self._sensor.feed(slots, np.array(batch.values), batch.through, now))

    def _on_time_jump(self, now: float) -> None:
        text = f"{self._sensor.setup.name}: time has jumped back"
        self._logger.warning(text, throttle_duration_sec=_JUMP_WARNING_PERIOD)
        self._sensor.time_jumped(now)
        if self._config.reset_on_time_jump:
            self._sensor.reset()

    def findings(self) -> Iterator[Finding]:
        """What is wrong with the input."""
        return self.input.findings(self._sensor.setup.clock_tolerance)
