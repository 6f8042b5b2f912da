"""Resumes a sensor from its checkpoint, and saves it now and then. A failure stops nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from pl_consensus.io.checkpoint import Checkpoint, State, Terms
from pl_consensus.prediction.local_model import still_saved
from pl_consensus.protocol.health import WARN, Finding
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.parameters import ordered_terms
from pl_consensus.settings.config import Config
from pl_consensus.text.names import token


class Checkpointer:
    """`measured` tells this sensor's readings from others': a field, or a recording's id."""

    def __init__(self, node: FleetNode, sensor: Sensor, config: Config, measured: str) -> None:
        self.enabled = bool(config.checkpoint_dir)
        self._node, self._sensor, self._period = node, sensor, config.checkpoint_period
        self._saved_at, self._saved_samples, self._failure = node.now(), 0, ""
        setup = sensor.setup
        identity = {
            "sensor": setup.name,
            "model": setup.model,
            "terms": sorted(map(sorted, setup.neighbourhood.terms)),
            "period": setup.period_ns / 1e9,
            "threshold": None if math.isnan(setup.threshold) else setup.threshold,
            "input": measured,
        }
        path = Path(config.checkpoint_dir).expanduser() / f"{token(setup.name)}.npz"
        self._file = Checkpoint(path, identity)
        if self.enabled:
            if refusal := self._file.load(sensor.restore, self._inherit):
                node.get_logger().warning(refusal)
            if samples := sensor.learning.learner.samples:
                self._saved_samples = samples
                node.get_logger().info(f"resumed {samples} samples from {path}")

    def _inherit(self, terms: Terms, state: State) -> None:
        self._sensor.inherit(ordered_terms(self._sensor.setup.name, terms), state)
        self._node.get_logger().info(f"the graph has changed: starting from {self._file.earlier}")

    def tick(self, now: float) -> None:
        """Save, if it is time and there is anything new."""
        due = self.enabled and now - self._saved_at >= self._period
        if due and self._sensor.learning.learner.samples != self._saved_samples:
            self.save()

    def save(self, *, afresh: bool = False) -> tuple[bool, str]:
        """Save now, `afresh` after forgetting. Returns whether that worked, and the particulars."""
        if not self.enabled:
            return False, "no checkpoint_dir is set"
        self._saved_at = self._node.now()
        try:
            self._file.save(self._sensor.state(self._saved_at))
            if afresh or (self._sensor.estimates and not still_saved(self._sensor.estimates)):
                self._file.retire_earlier()
        except OSError as error:
            self._failure = f"cannot write {self._file.path}: {error.strerror or error}"
            return False, self._failure
        self._saved_samples, self._failure = self._sensor.learning.learner.samples, ""
        return True, f"saved {self._saved_samples} samples in {self._file.path}"

    def findings(self) -> Iterator[Finding]:
        """Whether the last save failed."""
        if self._failure:
            yield Finding(WARN, "checkpoint failed", self._failure)
