"""Publishes what comes slot by slot: verdicts, virtual and clean readings, a stand-in's too."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from std_msgs.msg import Float64

from pl_consensus.protocol.messages import CleanReadings, Series, StandIn, Verdicts, VirtualReadings
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.convert import from_ros, stamped_readings, stamped_verdicts, to_ros


class _SeriesPublishers(NamedTuple):
    """One series in its two forms: as `Reading`s, and as `Float64`s. None: it is not published."""

    stamped: Any = None
    plain: Any = None


class SeriesPublisher:
    """Publishes in the namespace of the sensor that a message is about.

    A neighbour's endpoints are made when first needed.
    """

    def __init__(self, node: FleetNode, sensor: Sensor, fleet_namespace: str) -> None:
        self._node = node
        self._sensor = sensor
        self._fleet_namespace = fleet_namespace
        # All of these go by the sensor's name.
        self._virtual: dict[str, _SeriesPublishers] = {}
        self._clean: dict[str, _SeriesPublishers] = {}
        self._stand_in: dict[str, Any] = {}
        self._add_series(sensor.setup.name)
        self._verdicts: Any = node.publisher(topics.VERDICT) if self._has_every_topic else None

    @property
    def _has_every_topic(self) -> bool:
        return self._node.plan.services or self._sensor.setup.live

    def publish(self, message: StandIn | Series) -> None:
        """Publish an offer to stand in, or a message for each slot of a series."""
        name = message.sensor
        if name not in self._virtual:
            self._add_stand_in(name)
            self._add_series(name)
        if isinstance(message, StandIn):
            self._stand_in[name].publish(to_ros(message))
        elif isinstance(message, Verdicts):
            self._publish_verdicts(message)
        elif isinstance(message, VirtualReadings):
            self._publish_series(message, self._virtual[name])
        else:
            self._publish_series(message, self._clean[name])

    def _publish_verdicts(self, verdicts: Verdicts) -> None:
        if _has_subscribers(self._verdicts):
            for verdict in stamped_verdicts(verdicts, self._sensor.setup.period_ns):
                self._verdicts.publish(verdict)

    def _publish_series(
        self, series: VirtualReadings | CleanReadings, publishers: _SeriesPublishers
    ) -> None:
        """A message for each slot is costly, so none is made that nobody would get."""
        if _has_subscribers(publishers.stamped):
            for reading in stamped_readings(series, self._sensor.setup.period_ns):
                publishers.stamped.publish(reading)
        if _has_subscribers(publishers.plain):
            # Without a stamp, an old value would pass for a new one.
            is_fresh = series.slots >= self._sensor.first_fresh_slot
            for value in series.values[is_fresh].tolist():
                publishers.plain.publish(Float64(data=value))

    def _add_series(self, name: str) -> None:
        if self._has_every_topic:
            self._virtual[name] = _SeriesPublishers(
                stamped=self._publisher(topics.VIRTUAL, name),
                plain=self._publisher(topics.VIRTUAL_VALUE, name),
            )
            self._clean[name] = _SeriesPublishers(
                stamped=self._publisher(topics.CLEAN, name),
                plain=self._publisher(topics.CLEAN_VALUE, name),
            )
        else:
            # A large simulation has `virtual` alone.
            self._virtual[name] = _SeriesPublishers(stamped=self._publisher(topics.VIRTUAL, name))
            self._clean[name] = _SeriesPublishers()

    def _add_stand_in(self, neighbour: str) -> None:
        """All who could stand in for a sensor make their offers on one topic, and read it too."""
        topic_name = topics.STAND_IN.of(neighbour, self._fleet_namespace)
        self._node.subscription(topics.STAND_IN, partial(self._on_offer, neighbour), topic_name)
        self._stand_in[neighbour] = self._publisher(topics.STAND_IN, neighbour)

    def _on_offer(self, neighbour: str, offer: Any) -> None:
        self._sensor.hear_offer(neighbour, from_ros(offer), self._node.now())

    def _publisher(self, topic: topics.Topic, name: str) -> Any:
        return self._node.publisher(topic, topic.of(name, self._fleet_namespace))


def _has_subscribers(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0
