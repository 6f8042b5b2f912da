"""The recorder node: writes what goes into the sensors to a bag, for `--record`."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pl_consensus.formats.bags.writer import BagWriter
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.report.console import Console
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.nodes.topic_input import TopicInput
from pl_consensus.ros.process import NodePlan

# Seconds. A round figure, which trades writes to the disk for what is lost if the node is killed.
_FLUSH_PERIOD = 1.0


class RecorderNode(FleetNode):
    """Rows from the source are stamped a period apart, from the time at which the run began."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.SOURCE)
        config = load_config(values["config"])
        self._path = Path(config.record)
        self._period_ns = round(config.slot_seconds * 1e9)
        self._first_slot = time.time_ns() // self._period_ns
        self._failed = False
        self._inputs: dict[str, TopicInput] = {}
        for name, own in config.sensors.items():
            if config.live:
                self._inputs[name] = TopicInput(self, config, own, Counter())
                self._inputs[name].channel.on_reading = partial(self._on_reading, name)
            else:
                topic_name = topics.INPUT.of(name, self.get_namespace())
                self.subscription(topics.INPUT, partial(self._on_batch, name), topic_name)
        self._bag = BagWriter(self._path, config.storage, list(config.sensors), self._period_ns)
        self.steady_timer(config.batch_period, self._poll_inputs)
        self.steady_timer(_FLUSH_PERIOD, partial(self._guarded, self._bag.flush))

    def _poll_inputs(self) -> None:
        """A mean, a held value, an angle or a rate is recorded slot by slot."""
        for name, topic_input in self._inputs.items():
            batches = topic_input.poll(self.now())
            if not topic_input.derived:
                continue
            for batch in batches:
                for slot, value in zip(batch.slots, batch.values, strict=True):
                    self._write(name, slot * self._period_ns, value)

    def _on_reading(self, name: str, stamp: int, value: float) -> None:
        """Any other live value is recorded as it comes, with its own stamp."""
        if not self._inputs[name].derived:
            self._write(name, stamp, value)

    def _on_batch(self, name: str, batch: Any) -> None:
        for slot, value in zip(batch.slots, batch.values, strict=False):
            stamp = (self._first_slot + slot) * self._period_ns
            self._write(name, stamp, value)

    def _write(self, name: str, stamp: int, value: float) -> None:
        self._guarded(self._bag.write, name, stamp, value)

    def _guarded(self, action: Callable[..., None], *arguments: object) -> None:
        """Do something to the bag. After one failure it is left alone."""
        if self._failed:
            return
        try:
            action(*arguments)
        except Exception as error:  # Each storage has errors of its own for a full disk.
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._failed:
            Console().fail(f"{self._path}: recording has stopped, and learning goes on: {error}")
        self._failed = True

    def close(self) -> None:
        for topic_input in self._inputs.values():
            topic_input.channel.slotter.flush(final=True)
        self._poll_inputs()
        try:
            self._bag.close()
        except Exception as error:
            self._fail(error)
        self.exit_code = 1 if self._failed else 0
