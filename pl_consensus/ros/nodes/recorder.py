"""The recorder node: writes what goes into the sensors to a bag, for `--record`."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pl_consensus.io.bags.writer import BagWriter
from pl_consensus.report.console import Console
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.nodes.topic_input import TopicInput
from pl_consensus.ros.process import NodePlan
from pl_consensus.settings.fleet_file import load_config

_FLUSH_PERIOD = 1.0


class RecorderNode(FleetNode):
    """Rows from the source are stamped a period apart, from the time at which the run began."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        config = load_config(self.declare(parameters.SOURCE)["config"])
        self._path, self._period = Path(config.record), round(config.slot_seconds * 1e9)
        self._first_slot = time.time_ns() // self._period
        self._failed = False
        self._inputs: dict[str, TopicInput] = {}
        for name, sensor in config.sensors.items():
            if config.live:
                tap = partial(self._take_reading, name)
                self._inputs[name] = TopicInput(self, config, sensor, Counter(), tap)
            else:
                topic = topics.INPUT.of(name, self.get_namespace())
                take = partial(self._take_batch, name)
                self.subscription(topics.INPUT, take, topic)
        self._bag = BagWriter(self._path, config.storage, list(config.sensors), self._period)
        self.every(config.batch_period, self._tick)
        self.every(_FLUSH_PERIOD, partial(self._guarded, self._bag.flush))

    def _tick(self) -> None:
        """A mean, a held value, an angle or a rate is recorded slot by slot."""
        for name, source in self._inputs.items():
            for slots, values, *_ in source.poll(self.now()):
                for slot, value in (
                    zip(slots.tolist(), values.tolist(), strict=True) if source.derived else ()
                ):
                    self._write(name, slot * self._period, value)

    def _take_reading(self, name: str, stamp: int, value: float) -> None:
        if not self._inputs[name].derived:
            self._write(name, stamp, value)

    def _take_batch(self, name: str, batch: Any) -> None:
        for slot, value in zip(batch.slots, batch.values, strict=False):
            self._write(name, (self._first_slot + slot) * self._period, value)

    def _write(self, name: str, stamp: int, value: float) -> None:
        self._guarded(self._bag.write, name, stamp, value)

    def _guarded(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            if not self._failed:
                action(*arguments)
        except Exception as error:  # Each storage has errors of its own for a full disk.
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._failed:
            Console().fail(f"{self._path}: recording has stopped, and learning goes on: {error}")
        self._failed = True

    def close(self) -> None:
        self._tick()
        try:
            self._bag.close()
        except Exception as error:
            self._fail(error)
        self.exit_code = int(self._failed)
