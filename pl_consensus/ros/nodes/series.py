"""Publishes a sensor's virtual and clean readings, and those of a neighbour it stands in for."""

from __future__ import annotations

from typing import Any

from std_msgs.msg import Float64

from pl_consensus.protocol.messages import CleanReadings, Series, StandIn, VirtualReadings
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import from_ros, stamped_readings, to_ros

_TOPICS: dict[type, tuple[topics.Topic, ...]] = {
    VirtualReadings: (topics.VIRTUAL, topics.VIRTUAL_VALUE),
    CleanReadings: (topics.CLEAN, topics.CLEAN_VALUE),
}


class SeriesPublisher:
    """A neighbour's endpoints are made when first needed."""

    def __init__(self, node: FleetNode, sensor: Sensor, fleet: str) -> None:
        self._node, self._sensor, self._fleet = node, sensor, fleet
        # A large simulation has `virtual` alone.
        lean = not (node.plan.services or sensor.setup.live)
        self._topics = {VirtualReadings: (topics.VIRTUAL,), CleanReadings: ()} if lean else _TOPICS
        self._outlets = {sensor.setup.name: self._series_of(sensor.setup.name)}

    def _series_of(self, name: str) -> dict[type, list[Any]]:
        return {
            kind: [self._node.publisher(t, t.of(name, self._fleet)) for t in each]
            for kind, each in self._topics.items()
        }

    def _stand_in_for(self, name: str) -> dict[type, list[Any]]:
        def hear(offer: Any) -> None:
            self._sensor.hear_offer(name, from_ros(offer), self._node.now())

        topic = topics.STAND_IN.of(name, self._fleet)
        self._node.subscription(topics.STAND_IN, hear, topic)
        return {StandIn: [self._node.publisher(topics.STAND_IN, topic)], **self._series_of(name)}

    def publish(self, message: StandIn | Series) -> None:
        """In the namespace of the sensor that the message is about."""
        if message.sensor not in self._outlets:
            self._outlets[message.sensor] = self._stand_in_for(message.sensor)
        for form, outlet in enumerate(self._outlets[message.sensor][type(message)]):
            if isinstance(message, StandIn):
                outlet.publish(to_ros(message))
            elif outlet.get_subscription_count():
                plain = (Float64(data=value) for value in message.values.tolist())
                for each in (
                    plain if form else stamped_readings(message, self._sensor.setup.period_ns)
                ):
                    outlet.publish(each)
