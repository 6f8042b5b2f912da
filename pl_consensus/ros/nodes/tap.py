"""A subscription to somebody else's topic, with the type and the QoS that its publishers offer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from pl_consensus.errors import InputError
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.sharing import Callback
from pl_consensus.ros.topics import Topic
from pl_consensus.signals.settings import SensorConfig

# Messages that may wait while the node is busy. A round figure: half a second of a 1 kHz topic.
_DEPTH = 500
#: From a message's bytes and its class to the message, which nobody may change. The nodes of one
#: process get the same bytes one after the other, and so decode them once between them. It keeps a
#: round number of messages, for the few topics that arrive together.
decoded = lru_cache(maxsize=8)(deserialize_message)


class Tap:
    """Of `own`, it heeds the topic, the type, the reliability and whether values are held.

    `callback_for` takes the type's name, and may raise an `InputError`. The callback gets each
    message as its bytes.
    """

    def __init__(
        self,
        node: FleetNode,
        own: SensorConfig,
        callback_for: Callable[[str], Callback],
    ) -> None:
        self.topic: str = node.resolve_topic_name(own.topic)
        #: Why nothing can arrive, if that is known.
        self.problem = ""
        self.has_incompatible_qos = False
        self._node = node
        self._own = own
        self._callback_for = callback_for
        self._reliable = own.reliability != "best-effort"
        self._latched = False
        self._qos_is_overridden = node.overrides_qos(self.topic)
        self._subscription: Any = None
        if own.type:
            self._subscribe(own.type)

    def look_after(self, *, has_messages: bool) -> None:
        """Subscribe, or subscribe anew, unless messages come and nothing is amiss."""
        if self._subscription is not None and has_messages and not self.has_incompatible_qos:
            return
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        if not publishers:
            self.problem = ""
            return
        offered_types = sorted({publisher.topic_type for publisher in publishers})
        type_name = self._own.type or offered_types[0]
        if type_name not in offered_types:
            self.problem = f"{self.topic} is a {offered_types[0]}, not a {type_name}"
            return
        offered = [publisher.qos_profile for publisher in publishers]
        self._match_qos(offered, has_messages=has_messages)
        if self._subscription is None:
            try:
                self._subscribe(type_name)
            except InputError as error:
                self.problem = str(error)

    def _match_qos(self, offered: Sequence[Any], *, has_messages: bool) -> None:
        """Choose a QoS that fits the publishers' profiles, and drop a subscription with another."""
        any_best_effort = any(qos.reliability == ReliabilityPolicy.BEST_EFFORT for qos in offered)
        all_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
        reliable = self._reliable
        if any_best_effort and self._own.reliability == "auto":
            reliable = False
        # A topic that publishes on change keeps its last message for us, if it is latched.
        latched = self._own.sampling == "hold" and all_latched

        differs = reliable != self._reliable or latched != self._latched
        if differs and not self._qos_is_overridden:
            self._reliable = reliable
            self._latched = latched
            self.has_incompatible_qos = False
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None
        elif has_messages and not any_best_effort:
            # The publisher that did not match has gone.
            self.has_incompatible_qos = False

    def _subscribe(self, type_name: str) -> None:
        self._subscription = self._node.subscription(
            Topic(self._own.topic, type_name),
            self._callback_for(type_name),
            on_incompatible_qos=self._on_incompatible_qos,
            qos=self._qos_profile(),
            raw=True,
        )

    def _on_incompatible_qos(self, _event: Any) -> None:
        self.has_incompatible_qos = True

    def _qos_profile(self) -> Any:
        reliability = ReliabilityPolicy.BEST_EFFORT
        if self._reliable:
            reliability = ReliabilityPolicy.RELIABLE
        durability = DurabilityPolicy.VOLATILE
        if self._latched:
            durability = DurabilityPolicy.TRANSIENT_LOCAL
        return QoSProfile(depth=_DEPTH, reliability=reliability, durability=durability)
