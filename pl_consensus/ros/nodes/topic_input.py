"""One numeric field of any topic, in time slots, by configuration alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from pl_consensus.errors import InputError
from pl_consensus.io.field_reader import FieldReader
from pl_consensus.io.fields import header_stamp
from pl_consensus.protocol.readings.sampling import Signal
from pl_consensus.protocol.readings.slotter import Batch, Slotter
from pl_consensus.ros.nodes.base import FleetNode, message_type
from pl_consensus.ros.topics import Topic
from pl_consensus.settings.config import Config, SensorConfig

# Messages that may wait while the node is busy. A round figure: half a second of a 1 kHz topic.
_DEPTH = 500
# After this many messages about other joints or frames, and none about ours, the name is reported
# as wrong. A round figure, which leaves room for several publishers that take turns on one topic.
_MESSAGES_BEFORE_COMPLAINT = 20
# Slots of silence, on top of `max_delay`, after which no reading nearer to a slot is waited for.
# One slot is the usual time between readings, and the second allows for jitter.
_SLOTS_BEFORE_FLUSH = 2


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


class TopicInput:
    """Finds the topic's type and a QoS that its publishers match, and puts its values in slots.

    `on_reading` gets each value as well, after its stamp in nanoseconds.
    """

    def __init__(
        self,
        node: FleetNode,
        config: Config,
        own: SensorConfig,
        *,
        dropped: Counter[str],
        on_reading: Callable[[int, float], None] | None = None,
    ) -> None:
        self.topic: str = node.resolve_topic_name(own.topic)
        #: Why nothing can arrive, if that is known.
        self.problem = ""
        #: Messages so far that were about this sensor.
        self.messages = 0
        #: Seconds by which the last header stamp was ahead of the node's clock.
        self.skew = 0.0
        self.has_incompatible_qos = False

        self._node = node
        self._config = config
        self._own = own
        self._dropped = dropped
        self._on_reading = on_reading

        self._clock = node.get_clock()
        self._offset_ns = _nanoseconds(own.offset)
        self._holds = own.sampling == "hold"
        # A held value is carried on by the node's clock, so its changes are timed by that too.
        self._stamp_rule = "receive" if self._holds else own.stamp
        period_ns = _nanoseconds(config.slot_seconds)
        max_delay_ns = _nanoseconds(config.max_delay)
        self._slotter = Slotter(period_ns, max_delay_ns, dropped, own.sampling)

        self._messages_at_poll = 0
        self._messages_about_others = 0
        self._last_header_stamp = 0
        self._last_arrival = 0.0
        self._read_error = ""

        self._reliable = own.reliability != "best-effort"
        self._latched = False
        self._qos_is_overridden = node.overrides_qos(self.topic)
        self._reader: FieldReader | None = None
        self._subscription: Any = None
        if own.type:
            self._subscribe(own.type)

    @property
    def derived(self) -> bool:
        """Whether a slot's value is more than one of the values that `on_reading` gets."""
        if self._own.sampling != "nearest":
            return True
        if self._reader is None:
            return False
        return bool(self._reader.wrap or self._reader.rate)

    def _on_message(self, reader: FieldReader, message: Any) -> None:
        # A text in place of a number is the cause of there being none.
        try:
            value = reader(message)
        except InputError as error:
            value = "no-element"
            self._read_error = f"on {self.topic}, {error}"
        if value == "":
            self._messages_about_others += 1
            return
        self.messages += 1

        # A stamp of 0 is none: the header's was not set, or simulated time has not begun.
        stamp = 0 if self._stamp_rule == "receive" else header_stamp(message)
        self._last_header_stamp = stamp
        if not stamp and self._stamp_rule != "header":
            stamp = self._clock.now().nanoseconds
        if not stamp:
            cause = "no-stamp" if self._stamp_rule == "header" else "no-clock"
            self._dropped[cause] += 1
            return

        stamp += self._offset_ns
        if isinstance(value, str):
            self._slotter.miss(stamp, value)
            return
        self._slotter.add(stamp, value)
        if self._on_reading:
            self._on_reading(stamp, value)

    def _on_incompatible_qos(self, _event: Any) -> None:
        self.has_incompatible_qos = True

    def poll(self, now: float) -> list[Batch]:
        """Look after the subscription, and return the slots that have been decided."""
        has_news = self.messages > self._messages_at_poll
        self._messages_at_poll = self.messages
        clock_ns = self._clock.now().nanoseconds
        if has_news:
            self._last_arrival = now
            self.problem = self._read_error
            self.skew = self._skew_from(clock_ns)
        if self._subscription is None or self.has_incompatible_qos or not self.messages:
            self._match_publishers()
        only_about_others = (
            not self.messages and self._messages_about_others >= _MESSAGES_BEFORE_COMPLAINT
        )
        if self._reader and only_about_others:
            self.problem = f"on {self.topic}, {self._reader.never_found()}"
        self._advance_slotter(now, clock_ns, has_news=has_news)
        return self._slotter.drain()

    def _skew_from(self, clock_ns: int) -> float:
        if not self._last_header_stamp or not clock_ns:
            return 0.0
        return (self._last_header_stamp + self._offset_ns - clock_ns) / 1e9

    def _advance_slotter(self, now: float, clock_ns: int, *, has_news: bool) -> None:
        """The slotter reads no clock, so it is told when waiting for more readings is over."""
        config = self._config
        is_held_by_clock = self._holds and clock_ns != 0
        if is_held_by_clock:
            # A publisher that has gone may have missed a change.
            has_publisher = self._node.count_publishers(self.topic) > 0
            self._slotter.hold_until(clock_ns + self._offset_ns, good=has_publisher or has_news)
        tolerance_ns = abs(self._offset_ns) + _nanoseconds(config.batch_period)
        self._slotter.vouch(clock_ns, tolerance_ns)
        if is_held_by_clock:
            return
        silence = now - self._last_arrival
        if silence > config.max_delay + _SLOTS_BEFORE_FLUSH * config.slot_seconds:
            self._slotter.flush()
        elif silence > config.max_delay:
            self._slotter.release()

    def _match_publishers(self) -> None:
        """Subscribe, or subscribe anew, with the type and the QoS that the publishers offer."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        if not publishers:
            self.problem = ""
            return
        offered_types = sorted({publisher.topic_type for publisher in publishers})
        type_name = self._own.type or offered_types[0]
        if type_name not in offered_types:
            self.problem = f"{self.topic} is a {offered_types[0]}, not a {type_name}"
            return
        self._match_qos([publisher.qos_profile for publisher in publishers])
        if self._subscription is None:
            try:
                self._subscribe(type_name)
            except InputError as error:
                self.problem = str(error)

    def _match_qos(self, offered: Sequence[Any]) -> None:
        """Choose a QoS that fits the publishers' profiles, and drop a subscription with another."""
        any_best_effort = any(qos.reliability == ReliabilityPolicy.BEST_EFFORT for qos in offered)
        all_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
        reliable = self._reliable
        if any_best_effort and self._own.reliability == "auto":
            reliable = False
        # A topic that publishes on change keeps its last message for us, if it is latched.
        latched = self._holds and all_latched

        differs = reliable != self._reliable or latched != self._latched
        if differs and not self._qos_is_overridden:
            self._reliable = reliable
            self._latched = latched
            self.has_incompatible_qos = False
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None
        elif self.messages and not any_best_effort:
            # The publisher that did not match has gone.
            self.has_incompatible_qos = False

    def _subscribe(self, type_name: str) -> None:
        example = message_type(type_name)()
        try:
            reader = FieldReader(self._own, example, self._config.missing)
        except InputError as error:
            raise InputError(f"{self.topic} is a {type_name}, where {error}") from None
        self._reader = reader
        self._slotter.signal = Signal(reader.wrap, rate=reader.rate, valid=self._own.valid_range)
        self._subscription = self._node.subscription(
            Topic(self._own.topic, type_name),
            partial(self._on_message, reader),
            on_incompatible_qos=self._on_incompatible_qos,
            qos=self._qos_profile(),
        )

    def _qos_profile(self) -> Any:
        reliability = ReliabilityPolicy.BEST_EFFORT
        if self._reliable:
            reliability = ReliabilityPolicy.RELIABLE
        durability = DurabilityPolicy.VOLATILE
        if self._latched:
            durability = DurabilityPolicy.TRANSIENT_LOCAL
        return QoSProfile(depth=_DEPTH, reliability=reliability, durability=durability)
