"""Republishes a topic as `TOPIC/clean`, with the prediction in the place of each suspect field."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message

from pl_consensus.io.field_writer import FieldWriter
from pl_consensus.io.fields import obvious_field
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.nodes.sharing import Callback
from pl_consensus.ros.nodes.tap import Tap
from pl_consensus.settings.config import SensorConfig

#: The variance of a field that is not to be used. A filter gives it no weight, and unlike infinity
#: it spoils no arithmetic.
UNTRUSTED_VARIANCE = 1e9


class _Suspicion(NamedTuple):
    """A sensor's latest verdict, and when it came."""

    predicted: float
    spread: float
    heard_at: float


class Repairer:
    """`sensors` read writable fields of the topic. A verdict lasts `patience` seconds."""

    def __init__(
        self, node: FleetNode, sensors: Mapping[str, SensorConfig], fleet: str, patience: float
    ) -> None:
        self._node = node
        self._sensors = sensors
        self._patience = patience
        self._suspects: dict[str, _Suspicion] = {}
        self._writers: dict[str, FieldWriter] = {}
        self._publisher: Any = None
        self._has_messages = False
        for name in sensors:
            callback = partial(self._on_verdict, name)
            node.subscription(topics.VERDICT, callback, topics.VERDICT.of(name, fleet))
        self._own = replace(next(iter(sensors.values())), sampling="nearest")
        self._tap = Tap(node, self._own, self._callback_for)

    def tick(self) -> None:
        """Look after the subscription."""
        self._tap.look_after(has_messages=self._has_messages)

    def _callback_for(self, type_name: str) -> Callback:
        kind = message_type(type_name)
        if self._publisher is None:
            self._publisher = self._node.publisher(topics.repaired(self._own.topic, type_name))
        for name, own in self._sensors.items():
            if field := own.field or obvious_field(kind()):
                self._writers[name] = FieldWriter(replace(own, field=field))
        return partial(self._on_message, kind)

    def _on_verdict(self, name: str, verdict: Any) -> None:
        if verdict.suspect and name in self._writers:
            self._suspects[name] = _Suspicion(verdict.predicted, verdict.spread, self._node.now())
        else:
            self._suspects.pop(name, None)

    def _on_message(self, kind: Any, serialised: bytes) -> None:
        """A sound message is passed on as its very bytes."""
        self._has_messages = True
        if not self._suspects:
            self._publisher.publish(serialised)
            return
        message = deserialize_message(serialised, kind)
        now = self._node.now()
        for name, (predicted, spread, heard_at) in self._suspects.items():
            is_trusted = math.isfinite(predicted + spread) and now - heard_at <= self._patience
            if is_trusted:
                self._writers[name].write(message, predicted, min(spread**2, UNTRUSTED_VARIANCE))
            else:
                self._writers[name].write(message, math.nan, UNTRUSTED_VARIANCE)
        self._publisher.publish(message)
