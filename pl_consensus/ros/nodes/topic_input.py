"""One numeric field of any topic, in time slots, by configuration alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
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

_DEPTH = 500
_MESSAGES_TO_DOUBT = 20


class TopicInput:
    """Finds the topic's type and a QoS that its publishers match, and puts its values in slots.

    `tap` gets each stamped value as well.
    """

    def __init__(
        self,
        node: FleetNode,
        fleet: Config,
        config: SensorConfig,
        dropped: Counter[str],
        tap: Callable[[int, float], None] | None = None,
    ) -> None:
        self._node, self._fleet, self._config, self._dropped = node, fleet, config, dropped
        self._clock, self._offset = node.get_clock(), round(config.offset * 1e9)
        times = round(fleet.slot_seconds * 1e9), round(fleet.max_delay * 1e9)
        self._slotter, self._tap = Slotter(*times, dropped, config.sampling), tap
        # A held value is carried on by the node's clock, so its changes are timed by that too.
        self._holds, self._latched = config.sampling == "hold", False
        self._rule = "receive" if self._holds else config.stamp
        self._read: FieldReader | None = None
        self._arrived, self._passed_over, self._refusal = 0.0, 0, ""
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
            read = self._read = FieldReader(self._config, example, self._fleet.missing)
        except InputError as error:
            raise InputError(f"{self.topic} is a {kind}, where {error}") from None
        self._slotter.signal = Signal(read.wrap, rate=read.rate)
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        kept = DurabilityPolicy.TRANSIENT_LOCAL if self._latched else DurabilityPolicy.VOLATILE
        self._subscription = self._node.subscription(
            Topic(self._config.topic, kind),
            partial(self._hear, read),
            on_mismatch=self._note_mismatch,
            qos=QoSProfile(depth=_DEPTH, reliability=policy, durability=kept),
        )

    @property
    def derived(self) -> bool:
        """Whether a slot's value is more than one of the values that `tap` gets."""
        read = self._read
        return self._config.sampling != "nearest" or bool(read and (read.wrap or read.rate))

    def _note_mismatch(self, _: Any) -> None:
        self.mismatched = True

    def _hear(self, read: FieldReader, message: Any) -> None:
        try:
            value = read(message)
        except InputError as error:
            value, self._refusal = "no-element", f"on {self.topic}, {error}"
        if value == "":
            self._passed_over += 1
            return
        self.messages += 1
        stamp = self._stamp = 0 if self._rule == "receive" else header_stamp(message)
        if not stamp and self._rule != "header":
            stamp = self._clock.now().nanoseconds
        if not stamp:
            self._dropped["no-stamp" if self._rule == "header" else "no-clock"] += 1
        elif isinstance(value, str):
            self._slotter.miss(stamp + self._offset, value)
        else:
            self._slotter.add(stamp + self._offset, value)
            if self._tap:
                self._tap(stamp + self._offset, value)

    def poll(self, now: float) -> list[Batch]:
        """Look after the subscription, and return the slots that have been decided."""
        arrived, self._polled = self.messages > self._polled, self.messages
        clock = self._clock.now().nanoseconds
        if arrived:
            self.problem, self._arrived = self._refusal, now
            self.skew = (self._stamp + self._offset - clock) / 1e9 if self._stamp and clock else 0.0
        if self._subscription is None or self.mismatched or not self.messages:
            self._connect()
        if self._read and self._passed_over >= _MESSAGES_TO_DOUBT and not self.messages:
            self.problem = f"on {self.topic}, {self._read.never_found()}"
        if self._holds and clock:
            # A publisher that has gone may have missed a change.
            there = self._node.count_publishers(self.topic) > 0
            self._slotter.hold_until(clock + self._offset, good=there or arrived)
        self._slotter.vouch(clock, abs(self._offset) + round(self._fleet.batch_period * 1e9))
        quiet = 0.0 if self._holds and clock else now - self._arrived
        if quiet > self._fleet.max_delay + 2 * self._fleet.slot_seconds:
            self._slotter.flush()
        elif quiet > self._fleet.max_delay:
            self._slotter.release()
        return self._slotter.drain()

    def _connect(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kinds = sorted({publisher.topic_type for publisher in publishers})
        wanted = self._config.type or (kinds[0] if kinds else "")
        lossy = any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)
        if not kinds or wanted not in kinds:
            self.problem = f"{self.topic} is a {kinds[0]}, not a {wanted}" if kinds else ""
            return
        # A topic that publishes on change keeps its last message for us, if it is latched.
        durabilities = {publisher.qos_profile.durability for publisher in publishers}
        latched = self._holds and durabilities == {DurabilityPolicy.TRANSIENT_LOCAL}
        reliable = self._reliable and not (lossy and self._config.reliability == "auto")
        if (reliable, latched) != (self._reliable, self._latched) and not self._overridden:
            self._reliable, self._latched, self.mismatched = reliable, latched, False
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
