"""The sensor node: the protocol's state machine, wired to topics."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from pl_consensus.errors import InputError
from pl_consensus.io.names import token
from pl_consensus.protocol.messages import Combined, Message, Progress, Readings, SharedScores
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.slotter import Slotter
from pl_consensus.ros import parameters, topics
from pl_consensus.ros.base import FleetNode
from pl_consensus.ros.convert import from_ros, to_ros
from pl_consensus.ros.plan import NodePlan
from pl_consensus.ros.topic_input import TopicInput


class SensorNode(FleetNode):
    """Subscribes to its own input and to its neighbours, which it finds beside its namespace."""

    def __init__(self, plan: NodePlan) -> None:
        super().__init__(plan)
        values = self.declare(parameters.SENSOR)
        fleet, _, own_token = self.get_namespace().rpartition("/")
        values["name"] = values["name"] or own_token
        if not own_token or token(values["name"]) != own_token:
            wanted = f"{fleet or '/fleet'}/{token(values['name'] or 'NAME')}"
            raise InputError(
                f"neighbours look for a sensor under its name: start it with -r __ns:={wanted}"
            )
        setup, config, own = parameters.sensor_setup(values)
        self.sensor = Sensor(setup, secrets.randbits(63), self.now())
        self._sent: dict[str, Any] = {"messages_sent": 0, "bytes_sent": 0, "reading_bytes": 0}
        self._outlets: dict[tuple[str, str], Any] = {}
        method = setup.options.method
        for topic in (topics.READINGS, topics.COMBINED, topics.PROGRESS):
            self._open(topic, "")
        for neighbour in setup.neighbourhood.neighbours or (setup.name,):
            for topic in topics.for_neighbour(method, neighbour):
                self._open(topic, neighbour if topic.name.startswith("scores/") else "")
        for neighbour in setup.neighbourhood.neighbours:
            for topic in topics.for_neighbour(method, setup.name):
                hear = partial(self._hear, neighbour)
                self.subscription(topic.type, topic.of(neighbour, fleet), topic.qos, hear)
        self._config, self.input, self._arrived = config, None, 0.0
        if own.topic:
            dropped = self.sensor.stream.dropped
            self._slotter = Slotter(setup.period_ns, round(config.max_delay * 1e9), dropped)
            self.input = TopicInput(self, own, self._slotter.add, dropped)
        else:
            self.subscription(topics.INPUT.type, "input", topics.INPUT.qos, self._take_batch)
        self.every(config.batch_period, self._tick)

    def _open(self, topic: topics.Topic, receiver: str) -> None:
        key = (topic.type.__name__, receiver)
        if key not in self._outlets:
            self._outlets[key] = self.publisher(topic.type, topic.name, topic.qos)

    def _take_batch(self, batch: Any) -> None:
        slots, values = np.frombuffer(batch.slots, np.int64), np.frombuffer(batch.values)
        if len(slots) != len(values) or (slots[1:] <= slots[:-1]).any():
            self.sensor.stream.dropped["malformed"] += len(values)
            return
        self._send(self.sensor.feed(slots, values, batch.through, self.now(), last=batch.last))

    def _hear(self, neighbour: str, message: Any) -> None:
        self._send(self.sensor.receive(neighbour, from_ros(message), self.now()))

    def _tick(self) -> None:
        now = self.now()
        if self.input:
            self._take_readings(self.input, now)
        self._send(self.sensor.tick(now))

    def _take_readings(self, source: TopicInput, now: float) -> None:
        config = self._config
        if source.poll():
            self._arrived = now
        elif now - self._arrived > config.max_delay + 2 * config.slot_seconds:
            self._slotter.flush()
        elif now - self._arrived > config.max_delay:
            self._slotter.release()
        for slots, values, through, jumped in self._slotter.drain():
            if jumped:
                self.get_logger().warning("time has jumped back", throttle_duration_sec=60)
                self.sensor.time_jumped(through, now)
                if config.reset_on_time_jump:
                    self.sensor.reset()
            self._send(self.sensor.feed(slots, values, through, now))

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Progress):
                message = replace(message, **self._sent)
            data = serialize_message(to_ros(message))
            receiver = message.receiver if isinstance(message, SharedScores) else ""
            self._outlets[type(message).__name__, receiver].publish(data)
            if not isinstance(message, Combined | Progress):
                self._sent["messages_sent"] += 1
                self._sent["bytes_sent"] += len(data)
                self._sent["reading_bytes"] += len(data) * isinstance(message, Readings)
