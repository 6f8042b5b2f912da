"""The sensor node: the protocol's state machine, wired to topics, services and parameters."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message

from pl_consensus.errors import InputError
from pl_consensus.protocol.health import ERROR, Finding
from pl_consensus.protocol.messages import (
    Message,
    PeerMessage,
    Prediction,
    Progress,
    Readings,
    Series,
    SharedScores,
    StandIn,
)
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.checkpointing import Checkpointer
from pl_consensus.ros.nodes.convert import from_ros, to_ros
from pl_consensus.ros.nodes.diagnostics import Diagnostics
from pl_consensus.ros.nodes.feeds import BatchFeed, TopicFeed
from pl_consensus.ros.nodes.series import SeriesPublisher
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.settings.config import SensorConfig
from pl_consensus.text.cells import quoted
from pl_consensus.text.names import token

_VOLATILE = DurabilityPolicy.VOLATILE


def _measured(own: SensorConfig) -> str:
    """What tells this sensor's readings from others of its topic, in a checkpoint."""
    more = [
        f"{name}={own.changed[name]}"
        for name in ("frame_id", "sampling", "wrap")
        if name in own.changed
    ]
    return " ".join([own.field, *more])


class SensorNode(FleetNode):
    """Subscribes to its own input and to its neighbours, which it finds beside its namespace."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.SENSOR)
        fleet, _, own_token = self.get_namespace().rpartition("/")
        values["name"] = values["name"] or own_token
        if not own_token or token(values["name"]) != own_token:
            wanted = f"{fleet or '/fleet'}/{token(values['name'] or 'NAME')}"
            raise InputError(
                f"neighbours look for a sensor under its name: start it with -r __ns:={wanted}"
            )
        # A dump has every parameter, also the fixed threshold that would silence `sensitivity`.
        dumped = {"surprise_threshold"} if "sensitivity" in self._parameter_overrides else set()
        setup, config, own = parameters.sensor_setup(values, self.given - dumped)
        self.sensor = Sensor(setup, secrets.randbits(63), self.now())
        self.sensor.outside_findings = self._findings
        self._checkpointer = Checkpointer(
            self, self.sensor, config, _measured(own) or values["source_id"]
        )
        self._sent: dict[str, Any] = {"messages_sent": 0, "bytes_sent": 0, "reading_bytes": 0}
        self._fleet = fleet
        self._diagnostics = Diagnostics(self, self.sensor, self._sent)
        self._series = SeriesPublisher(self, self.sensor, fleet)
        self._followed: set[str] = set()
        self._mismatched: set[str] = set()
        method, neighbours = setup.options.method, setup.neighbourhood.neighbours
        deeper = (
            {topics.READINGS: topics.READINGS._replace(depth=topics.LIVE_DEPTH)}
            if setup.live
            else {}
        )
        published = topics.published(method, neighbours)
        self._outlets = {key: self.publisher(deeper.get(t, t)) for key, t in published.items()}
        self._reporters = {
            kind: self._shared.reporter(self.resolve_topic_name(topic.name))
            for (kind, _), topic in published.items()
            if self._shared and topic in topics.FOR_MONITOR
        }
        for neighbour in neighbours:
            for topic in topics.for_neighbour(method, setup.name):
                name = topic.of(neighbour, fleet)
                mismatch = partial(self._note_mismatch, name) if plan.services else None
                hear = partial(self._hear, neighbour, name)
                self.listen(deeper.get(topic, topic), name, hear, mismatch)
        self.feed = (TopicFeed if own.topic else BatchFeed)(
            self, self.sensor, config, own, self._send
        )
        reset = partial(self._forget, self.sensor.reset)
        self._actions: dict[str, Callable[[], tuple[bool, str]]] = {
            "accept": self._accept,
            "reset": reset,
            "save": self._checkpointer.save,
        }
        for name, action in self._actions.items():
            self.trigger(name, action)
        if plan.services or setup.live:
            self.subscription(topics.COMMAND, self._obey, f"{fleet}/{topics.COMMAND.name}")
        self.add_on_set_parameters_callback(self._reconfigure)
        self.every(config.batch_period, self._tick)

    def _hear(self, neighbour: str, topic: str, message: Any) -> None:
        self._mismatched.discard(topic)
        self._send(self.sensor.receive(neighbour, message, self.now()))

    def _obey(self, command: Any) -> None:
        action = self._actions.get(command.data)
        detail = action()[1] if action else f"it is none of {', '.join(self._actions)}"
        self.get_logger().info(f"command {quoted(command.data)}: {detail}")

    def _note_mismatch(self, topic: str, _: Any) -> None:
        self._mismatched.add(topic)

    def _tick(self) -> None:
        now = self.now()
        self.feed.tick(now)
        self._send(self.sensor.tick(now))
        self._checkpointer.tick(now)
        for name in self.sensor.alarmer.followed - self._followed:
            self._followed.add(name)
            hear = partial(self._hear_alarm, name)
            self.subscription(topics.ALARM, hear, topics.ALARM.of(name, self._fleet))

    def _hear_alarm(self, neighbour: str, message: Any) -> None:
        if self.sensor.hear_alarm(neighbour, from_ros(message)):
            _, detail = self._forget(self.sensor.accept)
            self.get_logger().info(f"{neighbour} has accepted a new normal: {detail}")

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Progress):
                message = replace(message, **self._sent)
                self._diagnostics.notice(message.level)
            elif isinstance(message, StandIn | Series):
                self._series.publish(message)
                continue
            receiver = message.receiver if isinstance(message, SharedScores) else ""
            outlet = self._outlets[type(message).__name__, receiver]
            # A QoS override may have latched the topic for a later subscriber.
            fleeting = (
                isinstance(message, Prediction) and outlet.qos_profile.durability == _VOLATILE
            )
            if fleeting and not outlet.get_subscription_count():
                continue
            outlet.publish(data := serialize_message(said := to_ros(message)))
            if report := self._reporters.get(type(message).__name__):
                report(said)
            if isinstance(message, PeerMessage):
                self._sent["messages_sent"] += 1
                self._sent["bytes_sent"] += len(data)
                self._sent["reading_bytes"] += len(data) * isinstance(message, Readings)

    def _findings(self) -> Iterator[Finding]:
        yield from self.feed.findings()
        yield from self._checkpointer.findings()
        if self._mismatched:
            yield Finding(ERROR, "QoS mismatch", f"with the publisher of {min(self._mismatched)}")

    def _accept(self) -> tuple[bool, str]:
        if not self.sensor.learning.enabled:
            return False, "a new normal must be learnt: set learn to true first"
        self._send([self.sensor.alarmer.accepted()])
        return self._forget(self.sensor.accept)

    def _forget(self, action: Callable[[], None]) -> tuple[bool, str]:
        forgotten = self.sensor.learning.learner.samples
        action()
        # Otherwise a restart would bring back what was just forgotten.
        saved, detail = (
            self._checkpointer.save(afresh=True)
            if self._checkpointer.enabled
            else (True, "no checkpoint")
        )
        return saved, f"forgot {forgotten} samples; {detail}"

    def _reconfigure(self, changes: Sequence[Any]) -> Any:
        values = {}
        for change in changes:
            setting = parameters.SENSOR.get(change.name)
            try:
                if setting and setting.live:
                    values[change.name] = setting.parse(change.value)
            except InputError as error:
                return SetParametersResult(successful=False, reason=f"{change.name} {error}")
        self.sensor.learning.enabled = values.pop("learn", self.sensor.learning.enabled)
        if values:
            self.sensor.configure(replace(self.sensor.agreement.options, **values))
        return SetParametersResult(successful=True)

    def close(self) -> None:
        if self._checkpointer.enabled:
            self._checkpointer.save()
