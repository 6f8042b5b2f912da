"""Resumes a sensor from its checkpoint, and saves it now and then. A failure stops nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pl_consensus.formats.checkpoint import Checkpoint, State, Terms
from pl_consensus.formats.settings.config import Config
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.parameters import ordered_terms
from pl_consensus.signals.names import token
from pl_consensus.watchdog.live.health import WARN, Finding
from pl_consensus.watchdog.prediction.local_model import still_saved


def _identity(setup: Setup, input_id: str) -> dict[str, Any]:
    """What a checkpoint is compared by, before a sensor resumes from it."""
    return {
        "sensor": setup.name,
        "model": setup.model,
        "terms": sorted(sorted(term) for term in setup.neighbourhood.terms),
        "period": setup.period_ns / 1e9,
        "threshold": None if math.isnan(setup.threshold) else setup.threshold,
        "input": input_id,
    }


class Checkpointer:
    """`input_id` tells this sensor's readings from others': a field, or a recording's id."""

    def __init__(self, node: FleetNode, sensor: Sensor, config: Config, input_id: str) -> None:
        self.enabled = bool(config.checkpoint_dir)
        self._node = node
        self._sensor = sensor
        self._period = config.checkpoint_period
        self._saved_at = node.now()
        self._saved_samples = 0
        self._failure = ""
        path = Path(config.checkpoint_dir).expanduser() / f"{token(sensor.setup.name)}.npz"
        self._file = Checkpoint(path, _identity(sensor.setup, input_id))
        if self.enabled:
            self._resume()

    @property
    def _samples(self) -> int:
        return self._sensor.learning.learner.samples

    def _resume(self) -> None:
        logger = self._node.get_logger()
        name = self._sensor.setup.name
        refusal = self._file.load(self._sensor.restore, self._inherit)
        if refusal:
            logger.warning(f"{name}: {refusal}")
        self._saved_samples = self._samples
        if self._samples:
            logger.info(f"{name}: resumed {self._samples} samples from {self._file.path}")

    def _inherit(self, terms: Terms, state: State) -> None:
        """Start from a checkpoint that was saved with other neighbours."""
        name = self._sensor.setup.name
        self._sensor.inherit(ordered_terms(name, terms), state)
        text = f"{name}: the graph has changed: starting from {self._file.earlier}"
        self._node.get_logger().info(text)

    def tick(self, now: float) -> None:
        """Save, if it is time and there is anything new."""
        if not self.enabled or now - self._saved_at < self._period:
            return
        if self._samples != self._saved_samples:
            self.save()

    def save(self, *, afresh: bool = False) -> tuple[bool, str]:
        """Save now, `afresh` after forgetting. Returns whether that worked, and the particulars."""
        if not self.enabled:
            return False, "no checkpoint_dir is set"
        self._saved_at = self._node.now()
        try:
            self._file.save(self._sensor.state(self._saved_at))
            if afresh or self._has_outgrown_earlier():
                self._file.retire_earlier()
        except OSError as error:
            self._failure = f"cannot write {self._file.path}: {error.strerror or error}"
            return False, self._failure
        self._saved_samples = self._samples
        self._failure = ""
        return True, f"saved {self._saved_samples} samples in {self._file.path}"

    def _has_outgrown_earlier(self) -> bool:
        """Whether its own estimates have replaced those inherited from an earlier graph."""
        estimates = self._sensor.estimates
        return bool(estimates) and not still_saved(estimates)

    def findings(self) -> Iterator[Finding]:
        """Whether the last save failed."""
        if self._failure:
            yield Finding(WARN, "checkpoint failed", self._failure)
