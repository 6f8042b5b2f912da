"""A sensor's publishers for the messages of the protocol, and the count of its traffic."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message

from pl_consensus.protocol.messages import (
    Message,
    PeerMessage,
    Prediction,
    Readings,
    Series,
    SharedScores,
    SlotVerdicts,
    StandIn,
    VirtualReadings,
)
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import from_ros, to_ros
from pl_consensus.ros.nodes.outputs import SlotPublishers
from pl_consensus.ros.nodes.sharing import Callback


@dataclass
class Traffic:
    """What a sensor has sent to its neighbours, under the names of `Progress`'s fields."""

    messages_sent: int = 0
    bytes_sent: int = 0
    reading_bytes: int = 0


class ProtocolPublishers:
    """Publishes each message on its topic. `SeriesPublisher` has those that stand for readings."""

    def __init__(self, node: FleetNode, setup: Setup) -> None:
        self.traffic = Traffic()
        #: By message name and receiver, as in `topics.published`.
        self._publishers: dict[tuple[str, str], Any] = {}
        #: By message name. These take a lean sensor's reports to a monitor or source beside it.
        self._deliveries: dict[str, Callback] = {}
        published = topics.published(setup.options.method, setup.neighbourhood.neighbours)
        for key, topic in published.items():
            self._publishers[key] = node.publisher(topic.for_input(live=setup.live))
            if node.shared and topic in topics.FOR_MONITOR:
                full_name = node.resolve_topic_name(topic.name)
                self._deliveries[topic.message_name] = node.shared.direct_delivery(full_name)

    def publish(self, message: Message) -> None:
        """Publish a message, and count it if it is for a neighbour."""
        name = type(message).__name__
        receiver = message.receiver if isinstance(message, SharedScores) else ""
        publisher = self._publishers[name, receiver]
        if isinstance(message, Prediction) and not _has_audience(publisher):
            return
        # Serialised here and not by the publisher, so that its size is known.
        serialised = serialize_message(to_ros(message))
        publisher.publish(serialised)
        if name in self._deliveries:
            self._deliveries[name](message)
        if isinstance(message, PeerMessage):
            self.traffic.messages_sent += 1
            self.traffic.bytes_sent += len(serialised)
            if isinstance(message, Readings):
                self.traffic.reading_bytes += len(serialised)


class SeriesPublisher:
    """Publishes in the namespace of the sensor that a message is about, a silent neighbour's too.

    A neighbour's endpoints are made when first needed.
    """

    def __init__(self, node: FleetNode, sensor: Sensor, fleet_namespace: str) -> None:
        self._node = node
        self._sensor = sensor
        self._fleet_namespace = fleet_namespace
        has_every_topic = node.plan.services or sensor.setup.live
        # A large simulation has `virtual` alone.
        self._offered = list(topics.SERIES) if has_every_topic else [topics.VIRTUAL]
        own_topics = [*self._offered, topics.VERDICT] if has_every_topic else self._offered
        #: Both by the sensor's name.
        self._slots = {sensor.setup.name: self._slot_publishers(sensor.setup.name, own_topics)}
        self._stand_in: dict[str, Any] = {}

    def publish(self, message: StandIn | Series) -> None:
        """Publish an offer to stand in, or a message for each slot of a series."""
        name = message.sensor
        if name not in self._slots:
            self._add_neighbour(name)
        if isinstance(message, StandIn):
            self._stand_in[name].publish(to_ros(message))
        elif isinstance(message, SlotVerdicts):
            self._slots[name].publish_verdicts(message.slots, message.verdicts)
        else:
            topic = topics.VIRTUAL if isinstance(message, VirtualReadings) else topics.CLEAN
            first_fresh = self._sensor.first_fresh_slot
            self._slots[name].publish_values(topic, message.slots, message.values, first_fresh)

    def _slot_publishers(self, name: str, offered: list[topics.Topic]) -> SlotPublishers:
        period_ns = self._sensor.setup.period_ns
        return SlotPublishers(self._node, name, self._fleet_namespace, period_ns, offered)

    def _add_neighbour(self, name: str) -> None:
        """All who could stand in for a sensor make their offers on one topic, and read it too."""
        topic_name = topics.STAND_IN.of(name, self._fleet_namespace)
        self._node.subscription(topics.STAND_IN, partial(self._on_offer, name), topic_name)
        self._stand_in[name] = self._node.publisher(topics.STAND_IN, topic_name)
        self._slots[name] = self._slot_publishers(name, self._offered)

    def _on_offer(self, neighbour: str, offer: Any) -> None:
        self._sensor.hear_offer(neighbour, from_ros(offer), self._node.now())


def _has_audience(publisher: Any) -> bool:
    # A QoS override may have latched the topic for a later subscriber.
    is_latched = publisher.qos_profile.durability != DurabilityPolicy.VOLATILE
    return is_latched or publisher.get_subscription_count() > 0
