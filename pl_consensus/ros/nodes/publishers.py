"""A sensor's publishers for the messages of the protocol, and the count of its traffic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message

from pl_consensus.protocol.messages import Message, PeerMessage, Prediction, Readings, SharedScores
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import to_ros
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


def _has_audience(publisher: Any) -> bool:
    # A QoS override may have latched the topic for a later subscriber.
    is_latched = publisher.qos_profile.durability != DurabilityPolicy.VOLATILE
    return is_latched or publisher.get_subscription_count() > 0
