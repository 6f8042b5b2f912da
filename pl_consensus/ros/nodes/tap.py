"""A subscription to somebody else's topic, with the type and the QoS that its publishers offer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from pl_consensus.errors import InputError
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.topics import Topic
from pl_consensus.signals.fields.contents import header_stamp
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.live.health import ERROR, Finding

# Messages that may wait while the node is busy. A round figure: half a second of a 1 kHz topic.
_DEPTH = 500
# After this many messages about other joints or frames, and none about a sensor's, its name is
# reported as wrong. That leaves room for several publishers that take turns on one topic.
_MESSAGES_BEFORE_COMPLAINT = 20
#: From a message's bytes and its class to the message, which nobody may change. The nodes of one
#: process get the same bytes one after the other, and so decode them once between them. It keeps a
#: round number of messages, for the few topics that arrive together.
decoded = lru_cache(maxsize=8)(deserialize_message)


class Tap:
    """Reads the fields of some `sensors` from their one topic, and hands them on.

    Args:
        missing: further marks for a missing reading.
        on_type: gets the type's name and class, once `readers` has those that it offers.
        on_message: gets a message's bytes, its header's stamp or 0, and for each sensor what its
            `FieldReader` gives.
    """

    def __init__(
        self,
        node: FleetNode,
        sensors: Mapping[str, SensorConfig],
        missing: Sequence[str],
        on_type: Callable[[Tap, str, Any], None],
        on_message: Callable[[bytes, int, list[float | str]], None],
    ) -> None:
        settings = list(sensors.values())
        self.sensors = sensors
        self.topic: str = node.resolve_topic_name(settings[0].topic)
        self.readers: dict[str, FieldReader] = {}
        self._node = node
        self._missing = missing
        self._on_type = on_type
        self._on_message = on_message
        #: As the user gave it, since a name that is resolved twice could be remapped twice.
        self._name = settings[0].topic
        self._type = max(own.type for own in settings)
        wishes = {own.reliability for own in settings}
        self._reliable = "best-effort" not in wishes
        self._follows_reliability = wishes == {"auto"}
        self._holds = all(own.sampling == "hold" for own in settings)
        self._latched = False
        self._qos_is_overridden = node.overrides_qos(self.topic)
        self._has_incompatible_qos = False
        self._messages = 0
        #: Why nothing can arrive, and by sensor why its field cannot be read.
        self._problem = ""
        self._field_problems: dict[str, str] = {}
        self._subscription: Any = None
        if self._type:
            self._subscribe(self._type)

    def findings(self, sensor: str) -> Iterator[Finding]:
        """What keeps a sensor's readings from coming."""
        if self._has_incompatible_qos:
            yield Finding(ERROR, "QoS mismatch", f"with a publisher of {self.topic}")
        problem = self._problem or self._field_problems.get(sensor)
        reader = self.readers.get(sensor)
        if reader and self._messages >= _MESSAGES_BEFORE_COMPLAINT and reader.never_found():
            problem = problem or f"on {self.topic}, {reader.never_found()}"
        if problem:
            yield Finding(ERROR, "bad input", problem)

    def _on_serialised(self, kind: Any, serialised: bytes) -> None:
        message = decoded(serialised, kind)
        self._messages += 1
        self._problem = ""
        values: list[float | str] = []
        for name in self.sensors:
            try:
                values.append(self.readers[name](message) if name in self.readers else "")
            except InputError as error:
                values.append("no-element")
                self._field_problems[name] = f"on {self.topic}, {error}"
        self._on_message(serialised, header_stamp(message), values)

    def look_after(self) -> None:
        """Subscribe, or subscribe anew, unless messages come and nothing is amiss."""
        if self._messages and self._subscription is not None and not self._has_incompatible_qos:
            return
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._problem = ""
        if not publishers:
            return
        offered_types = sorted({publisher.topic_type for publisher in publishers})
        type_name = self._type or offered_types[0]
        if type_name not in offered_types:
            self._problem = f"{self.topic} is a {offered_types[0]}, not a {type_name}"
            return
        self._match_qos([publisher.qos_profile for publisher in publishers])
        if self._subscription is None:
            try:
                self._subscribe(type_name)
            except InputError as error:
                self._problem = str(error)

    def _match_qos(self, offered: Sequence[Any]) -> None:
        """Choose a QoS that fits the publishers' profiles, and drop a subscription with another."""
        any_best_effort = any(qos.reliability == ReliabilityPolicy.BEST_EFFORT for qos in offered)
        all_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
        reliable = self._reliable
        if any_best_effort and self._follows_reliability:
            reliable = False
        # A topic that publishes on change keeps its last message for us, if it is latched.
        latched = self._holds and all_latched

        differs = reliable != self._reliable or latched != self._latched
        if differs and not self._qos_is_overridden:
            self._reliable = reliable
            self._latched = latched
            self._has_incompatible_qos = False
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None
        elif self._messages and not any_best_effort:
            # The publisher that did not match has gone.
            self._has_incompatible_qos = False

    def _subscribe(self, type_name: str) -> None:
        kind = message_type(type_name)
        self.readers = {}
        self._field_problems = {}
        for name, own in self.sensors.items():
            try:
                self.readers[name] = FieldReader(own, kind(), self._missing)
            except InputError as error:
                self._field_problems[name] = f"{self.topic} is a {type_name}, where {error}"
        if not self.readers and self._type:
            raise InputError(next(iter(self._field_problems.values())))
        if not self.readers:  # A publisher of another type may yet come.
            return
        self._on_type(self, type_name, kind)
        self._subscription = self._node.subscription(
            Topic(self._name, type_name),
            partial(self._on_serialised, kind),
            on_incompatible_qos=self._on_incompatible_qos,
            qos=self._qos_profile(),
            raw=True,
        )

    def _on_incompatible_qos(self, _event: Any) -> None:
        self._has_incompatible_qos = True

    def _qos_profile(self) -> Any:
        reliability = ReliabilityPolicy.BEST_EFFORT
        if self._reliable:
            reliability = ReliabilityPolicy.RELIABLE
        durability = DurabilityPolicy.VOLATILE
        if self._latched:
            durability = DurabilityPolicy.TRANSIENT_LOCAL
        return QoSProfile(depth=_DEPTH, reliability=reliability, durability=durability)
