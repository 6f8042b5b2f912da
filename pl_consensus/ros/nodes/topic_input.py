"""One numeric field of any topic, by configuration alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from pl_consensus.errors import InputError
from pl_consensus.io.fields import FieldReader, header_stamp
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.topics import Topic
from pl_consensus.settings.config import SensorConfig

_DEPTH = 500


class TopicInput:
    """Finds the topic's type and a QoS that its publishers match, and passes on stamped values."""

    def __init__(
        self,
        node: FleetNode,
        config: SensorConfig,
        take: Callable[[int, float], None],
        dropped: Counter[str],
    ) -> None:
        self._node, self._config, self._take, self._dropped = node, config, take, dropped
        self._clock, self._offset = node.get_clock(), round(config.offset * 1e9)
        self.topic: str = node.resolve_topic_name(config.topic)
        #: Why nothing can arrive, if that is known.
        self.problem = ""
        #: Messages so far, and the last header stamp's lead over the node's clock in seconds.
        self.messages, self.skew = 0, 0.0
        self._stamp = self._polled = 0
        self._reliable = config.reliability != "best-effort"
        self._overridden = node.overrides_qos(self.topic)
        self.mismatched = False
        self._subscription: Any = None
        if config.type:
            self._subscribe(config.type)

    def _subscribe(self, kind: str) -> None:
        example = message_type(kind)()
        try:
            self._read = FieldReader(self._config.field, example)
        except InputError as error:
            raise InputError(f"{self.topic} is a {kind}, where {error}") from None
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.subscription(
            Topic(self._config.topic, kind),
            self._hear,
            on_mismatch=self._note_mismatch,
            qos=QoSProfile(depth=_DEPTH, reliability=policy),
        )

    def _note_mismatch(self, _: Any) -> None:
        self.mismatched = True

    def _hear(self, message: Any) -> None:
        self.messages += 1
        value, rule = self._read(message), self._config.stamp
        stamp = self._stamp = 0 if rule == "receive" else header_stamp(message)
        if not stamp and rule != "header":
            stamp = self._clock.now().nanoseconds
        if value is None:
            self._dropped["no-element"] += 1
        elif not stamp:
            self._dropped["no-stamp" if rule == "header" else "no-clock"] += 1
        else:
            self._take(stamp + self._offset, value)

    def poll(self) -> bool:
        """Look after the subscription. Returns whether a message has come since the last call."""
        arrived, self._polled = self.messages > self._polled, self.messages
        if arrived:
            self.problem, now = "", self._clock.now().nanoseconds
            self.skew = (self._stamp + self._offset - now) / 1e9 if self._stamp and now else 0.0
        if self._subscription is None or self.mismatched or not self.messages:
            self._connect()
        return arrived

    def _connect(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kinds = sorted({publisher.topic_type for publisher in publishers})
        wanted = self._config.type or (kinds[0] if kinds else "")
        lossy = any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)
        if not kinds or wanted not in kinds:
            self.problem = f"{self.topic} is a {kinds[0]}, not a {wanted}" if kinds else ""
            return
        if self._config.reliability == "auto" and lossy and self._reliable and not self._overridden:
            self._reliable = self.mismatched = False
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None
        elif self.messages and not lossy:
            self.mismatched = False
        if self._subscription is None:
            try:
                self._subscribe(wanted)
            except InputError as error:
                self.problem = str(error)
