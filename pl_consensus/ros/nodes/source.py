"""The source node: plays a simulation or a recording to the sensors, and loses none of it."""

from __future__ import annotations

import math
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pl_consensus.fleet.description import open_fleet
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.family import Array
from pl_consensus.msg import InputBatch
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.readings.slot_buffer import STRIDE
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import packed
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.slots import DEPTH, NEVER

# Rows that may be on their way. Twice as many fit in a sensor's buffer.
_ROWS_IN_FLIGHT = DEPTH // 2
# Empty batches in each `peer_timeout`, when there are no rows to send. Two keep a sensor from
# taking the source for gone. Before the start the whole fleet waits for one, so there are ten
# times as many, a round figure.
_HEARTBEATS_WHILE_PLAYING = 2
_HEARTBEATS_BEFORE_START = 20


class SourceNode(FleetNode):
    """Starts when every link is up, and never runs far ahead of the slowest running sensor."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.SOURCE)
        config = load_config(values["config"])
        self._open_files = ExitStack()
        fleet = self._open_files.enter_context(open_fleet(config, replay=True))
        self._config = fleet.config
        sensors = fleet.network.sensors

        self._row_count = fleet.length
        self._blocks = fleet.rows()
        #: The rest of the block that is being sent, (rows, sensors).
        self._unsent: Array = np.empty((0, len(sensors)))
        self._rows_sent = 0
        self._rows_due = 0
        self._started_at: float | None = None
        self._published_at = -math.inf

        self._fleet_state = FleetState(sensors, config.peer_timeout)
        self._slowest_sensor = ""
        self._input_publishers = []
        namespace = self.get_namespace()
        for name in sensors:
            publisher = self.publisher(topics.INPUT, topics.INPUT.of(name, namespace))
            self._input_publishers.append(publisher)
            callback = partial(self._on_progress, name)
            topic_name = topics.PROGRESS.of(name, namespace)
            self.protocol_subscription(topics.PROGRESS, callback, topic_name)
        self.steady_timer(config.batch_period, self._on_timer)

    def _on_progress(self, name: str, progress: Any) -> None:
        self._fleet_state.hear(name, progress, self.now())
        # Only that sensor's progress can make room for more rows.
        if name == self._slowest_sensor:
            self._send_due_rows()

    def _on_timer(self) -> None:
        now = self.now()
        if self._started_at is None and not self._fleet_state.missing_links():
            self._started_at = now
        if self._started_at is None:
            heartbeats = _HEARTBEATS_BEFORE_START
        else:
            heartbeats = _HEARTBEATS_WHILE_PLAYING
            self._rows_due = self._rows_due_after(now - self._started_at)
            self._send_due_rows()
        # Empty batches prove the link at the start, and tell a restarted sensor where we are.
        if now - self._published_at >= self._config.peer_timeout / heartbeats:
            self._publish(self._unsent[:0])

    def _rows_due_after(self, seconds: float) -> int:
        """The first row is due at once, and `rate` more in each period. A rate of 0 has no pace."""
        if not self._config.rate:
            return self._row_count
        paced_rows = self._config.rate * seconds / self._config.slot_seconds
        return min(self._row_count, int(paced_rows) + 1)

    def _send_due_rows(self) -> None:
        """As many as the slowest running sensor has room for."""
        running = self._fleet_state.present(self.now())
        if not running:
            return
        slowest = min(running, key=lambda progress: progress.through)
        self._slowest_sensor = slowest.sender.sensor
        # `through` is the last slot that it has dealt with, or NEVER.
        rows_done = max(slowest.through + 1, 0)
        while self._rows_sent < self._rows_due:
            if not len(self._unsent):
                self._unsent = next(self._blocks)
            count = min(STRIDE, self._rows_due - self._rows_sent, len(self._unsent))
            if self._rows_sent + count > rows_done + _ROWS_IN_FLIGHT:
                return
            self._publish(self._unsent[:count])
            self._unsent = self._unsent[count:]

    def _publish(self, rows: Array) -> None:
        """Send each sensor its column of the next rows, less its missing readings."""
        slots = np.arange(self._rows_sent, self._rows_sent + len(rows))
        self._rows_sent += len(rows)
        self._published_at = self.now()
        through = self._rows_sent - 1 if self._rows_sent else NEVER
        is_last = self._rows_sent == self._row_count
        for publisher, values in zip(self._input_publishers, rows.T, strict=True):
            present = ~np.isnan(values)
            batch = InputBatch(
                slots=packed("q", slots[present]),
                values=packed("d", values[present]),
                through=through,
                last=is_last,
            )
            publisher.publish(batch)

    def close(self) -> None:
        self._open_files.close()
