"""The source node: plays a simulation or a recording to the sensors, and loses none of it."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pl_consensus.fleet.description import open_fleet
from pl_consensus.model.family import Array
from pl_consensus.msg import InputBatch
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.readings.slot_buffer import DEPTH, STRIDE
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import packed
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.settings.fleet_file import load_config

# Rows that may be on their way. Twice as many fit in a sensor's buffer.
_IN_FLIGHT = DEPTH // 2


class SourceNode(FleetNode):
    """Starts when every link is up, and never runs far ahead of the slowest running sensor."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        self._files = ExitStack()
        config = load_config(self.declare(parameters.SOURCE)["config"])
        fleet = self._files.enter_context(open_fleet(config))
        # A table's own spacing is no period to pace by: hourly rows would take an hour each.
        self._config = config if fleet.of_table else fleet.config
        self._length, self._blocks = fleet.length, fleet.rows()
        self._fleet_state = FleetState(fleet.network.sensors, config.peer_timeout)
        self._inputs = []
        for name in fleet.network.sensors:
            namespace = self.get_namespace()
            self._inputs.append(self.publisher(topics.INPUT, topics.INPUT.of(name, namespace)))
            hear = partial(self._hear, name)
            self.listen(topics.PROGRESS, topics.PROGRESS.of(name, namespace), hear)
        self._block: Array = np.empty((0, len(self._inputs)))
        self._sent = self._due = 0
        self._began: float | None = None
        self._spoke = -float("inf")
        self._laggard = ""
        self.every(config.batch_period, self._tick)

    def _hear(self, name: str, message: Any) -> None:
        self._fleet_state.hear(name, message, self.now())
        if name == self._laggard:
            self._pump()

    def _tick(self) -> None:
        now, config = self.now(), self._config
        if self._began is None and not self._fleet_state.missing_links():
            self._began = now
        if self._began is not None:
            paced = config.rate * (now - self._began) / config.slot_seconds
            self._due = min(self._length, int(paced) + 1) if config.rate else self._length
            self._pump()
        # Empty batches prove the link at the start, and tell a restarted sensor where we are.
        if now - self._spoke >= config.peer_timeout / (20 if self._began is None else 2):
            self._publish(self._block[:0])

    def _pump(self) -> None:
        slowest = min(self._fleet_state.present(self.now()), key=lambda p: p.through, default=None)
        if slowest is None:
            return
        self._laggard = slowest.sender.sensor
        while self._sent < self._due:
            if not len(self._block):
                self._block = next(self._blocks)
            count = min(STRIDE, self._due - self._sent, len(self._block))
            if self._sent + count > max(slowest.through, -1) + 1 + _IN_FLIGHT:
                return
            self._publish(self._block[:count])
            self._block = self._block[count:]

    def _publish(self, rows: Array) -> None:
        slots = np.arange(self._sent, self._sent + len(rows))
        self._sent += len(rows)
        self._spoke = self.now()
        for publisher, values in zip(self._inputs, rows.T, strict=True):
            present = ~np.isnan(values)
            publisher.publish(
                InputBatch(
                    slots=packed("q", slots[present]),
                    values=packed("d", values[present]),
                    through=self._sent - 1 if self._sent else NEVER,
                    last=self._sent == self._length,
                )
            )

    def close(self) -> None:
        self._files.close()
