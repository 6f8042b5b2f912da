"""Republishes a topic as `TOPIC/clean`, with the prediction in the place of each suspect field."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

from pl_consensus.errors import InputError
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.nodes.sharing import Callback
from pl_consensus.ros.nodes.tap import Tap, decoded
from pl_consensus.signals.fields.contents import obvious_field
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.fields.writer import FieldWriter
from pl_consensus.signals.settings import SensorConfig

#: The variance of a field that is not to be used. A filter gives it no weight, and unlike infinity
#: it spoils no arithmetic.
UNTRUSTED_VARIANCE = 1e9


class _Field:
    """One sensor's place in the messages, and its latest verdict."""

    def __init__(self, own: SensorConfig, kind: Any) -> None:
        own = replace(own, field=own.field or obvious_field(kind()) or "")
        self._own = own
        self._reader = FieldReader(own, kind())
        self._writer = FieldWriter(own)
        self.verdict: Any = None
        self.heard_at = -math.inf

    def is_faulty(self, message: Any) -> bool:
        """Whether its sensor is suspect, or this reading cannot be. REP 117's infinities can."""
        if self.verdict is not None and self.verdict.suspect:
            return True
        try:
            value = self._reader(message)
        except InputError:  # The sensor's diagnostic names the cause.
            return False
        if isinstance(value, str) or math.isinf(value):
            return False
        return not self._own.minimum <= value <= self._own.maximum

    def repair(self, message: Any, fresh_since: float) -> None:
        """Put in the prediction, or without a fresh one, say that the field is not to be used."""
        verdict = self.verdict
        if self.heard_at >= fresh_since and math.isfinite(verdict.predicted + verdict.spread):
            variance = min(verdict.spread**2, UNTRUSTED_VARIANCE)
            self._writer.write(message, verdict.predicted, variance)
        else:
            self._writer.write(message, math.nan, UNTRUSTED_VARIANCE)


class Repairer:
    """`sensors` read writable fields of the topic. A verdict lasts `patience` seconds."""

    def __init__(
        self, node: FleetNode, sensors: Mapping[str, SensorConfig], fleet: str, patience: float
    ) -> None:
        self._node = node
        self._sensors = sensors
        self._patience = patience
        self._fields: dict[str, _Field] = {}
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
            topic = self._node.resolve_topic_name(self._own.topic)
            self._publisher = self._node.publisher(topics.repaired(topic, type_name))
            for name, own in self._sensors.items():
                # A field that is not there cannot be repaired, and its sensor says so.
                with contextlib.suppress(InputError):
                    self._fields[name] = _Field(own, kind)
        return partial(self._on_message, kind)

    def _on_verdict(self, name: str, verdict: Any) -> None:
        if field := self._fields.get(name):
            field.verdict = verdict
            field.heard_at = self._node.now()

    def _on_message(self, kind: Any, serialised: bytes) -> None:
        """A sound message is passed on as its very bytes."""
        self._has_messages = True
        shared = decoded(serialised, kind)
        faulty = [field for field in self._fields.values() if field.is_faulty(shared)]
        if not faulty:
            self._publisher.publish(serialised)
            return
        message = deserialize_message(serialised, kind)
        for field in faulty:
            field.repair(message, self._node.now() - self._patience)
        self._publisher.publish(message)
