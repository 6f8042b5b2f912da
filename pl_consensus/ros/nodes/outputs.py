"""What `watch` and a fleet both publish for users: `faulty`, and a message for each time slot."""

from __future__ import annotations

from typing import Any

from std_msgs.msg import Bool, Float64

from pl_consensus import msg
from pl_consensus.model.linear import Array
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.watchdog.verdicts import SUSPECT_NAMES, Verdicts

# A stamp's seconds are an int32.
_STAMP_LIMIT = 2**31


class FaultyPublisher:
    """On the topic `name`, or else in the node's namespace."""

    def __init__(self, node: FleetNode, name: str = "") -> None:
        self.is_true = False
        self._publisher = node.publisher(topics.FAULTY, name)

    def publish(self, faulty: bool) -> None:
        """At each tick."""
        self.is_true = faulty
        if self._publisher.get_subscription_count():
            self._publisher.publish(Bool(data=faulty))

    def turn_true_if(self, faulty: bool) -> None:
        """Between the ticks, since bad news must not wait."""
        if faulty and not self.is_true:
            self.publish(faulty)


class SlotPublishers:
    """One sensor's topics with a message for each slot. None is made that nobody would get.

    Args:
        fleet: the namespace that the sensor's is in.
        offered: those of `SERIES` and `VERDICT` that it has.
    """

    def __init__(
        self, node: FleetNode, sensor: str, fleet: str, period_ns: int, offered: list[topics.Topic]
    ) -> None:
        self._sensor = sensor
        self._period_ns = period_ns
        self._publishers = {each: node.publisher(each, each.of(sensor, fleet)) for each in offered}

    def is_heard(self, *wanted: topics.Topic) -> bool:
        """Whether any of these topics has a subscriber."""
        publishers = (self._publishers[each] for each in wanted if each in self._publishers)
        return any(publisher.get_subscription_count() for publisher in publishers)

    def publish_verdicts(self, slots: Array, verdicts: Verdicts) -> None:
        """For slots (n,), and the sensor's verdicts (n,) on them."""
        if not self.is_heard(topics.VERDICT):
            return
        columns = (verdicts.readings, verdicts.predicted, verdicts.spread, verdicts.alarm)
        rows = zip(*(each.tolist() for each in (slots, verdicts.fault, *columns)), strict=True)
        for slot, fault, reading, predicted, spread, alarm in rows:
            verdict = msg.Verdict(
                reading=reading,
                predicted=predicted,
                spread=spread,
                alarm=alarm,
                fault=fault,
                suspect=fault in SUSPECT_NAMES,
            )
            self._publish_stamped(topics.VERDICT, slot, verdict)

    def publish_values(
        self, stamped: topics.Topic, slots: Array, values: Array, first_fresh: int
    ) -> None:
        """On `VIRTUAL` or `CLEAN`, and from the slot `first_fresh` on as plain numbers too.

        Without a stamp, an old value would pass for a new one.
        """
        if self.is_heard(stamped):
            for slot, value in zip(slots.tolist(), values.tolist(), strict=True):
                self._publish_stamped(stamped, slot, msg.Reading(value=value))
        plain = topics.VIRTUAL_VALUE if stamped == topics.VIRTUAL else topics.CLEAN_VALUE
        if self.is_heard(plain):
            for value in values[slots >= first_fresh].tolist():
                self._publishers[plain].publish(Float64(data=value))

    def _publish_stamped(self, topic: topics.Topic, slot: int, message: Any) -> None:
        """Unless its time does not fit in a stamp."""
        seconds, nanoseconds = divmod(slot * self._period_ns, 10**9)
        if abs(seconds) < _STAMP_LIMIT:
            message.sensor = self._sensor
            message.header.stamp.sec = seconds
            message.header.stamp.nanosec = nanoseconds
            self._publishers[topic].publish(message)
