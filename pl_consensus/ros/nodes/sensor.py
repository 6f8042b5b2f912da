"""The sensor node: the protocol's state machine, wired to topics, services and parameters."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.parameter import Parameter

from pl_consensus.errors import InputError
from pl_consensus.protocol.messages import Message, Progress, Readings, Series, StandIn
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.checkpointing import Checkpointer
from pl_consensus.ros.nodes.convert import from_ros
from pl_consensus.ros.nodes.diagnostics import Diagnostics
from pl_consensus.ros.nodes.feeds import BatchFeed, TopicFeed
from pl_consensus.ros.nodes.outputs import FaultyPublisher
from pl_consensus.ros.nodes.prompting import Prompter
from pl_consensus.ros.nodes.publishers import ProtocolPublishers, SeriesPublisher
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.cells import quoted
from pl_consensus.signals.names import token
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.live.health import ERROR, Finding

# A sensor's random boot number fits a signed 64-bit integer as well as the message's uint64.
_BOOT_BITS = 63


class SensorNode(FleetNode):
    """Subscribes to its own input and to its neighbours, which it finds beside its namespace.

    Each callback hands its event to `sensor`, and `_send` publishes the messages that come back.
    """

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.SENSOR)
        self._fleet_namespace = self.get_namespace().rpartition("/")[0]
        values["name"] = self._checked_name(values["name"])
        # A dump has every parameter, also the fixed threshold that would silence `sensitivity`.
        dumped = {"surprise_threshold"} if "sensitivity" in self._parameter_overrides else set()
        setup, config, own = parameters.sensor_setup(values, self.given - dumped)

        self.sensor = Sensor(setup, secrets.randbits(_BOOT_BITS), self.now())
        self.sensor.outside_findings = self._findings
        input_id = values["source_id"] or _input_id(own)
        self._checkpointer = Checkpointer(self, self.sensor, config, input_id)

        self._protocol = ProtocolPublishers(self, setup)
        self._series = SeriesPublisher(self, self.sensor, self._fleet_namespace)
        self._faulty = FaultyPublisher(self) if plan.services or setup.live else None
        self._diagnostics = Diagnostics(
            self,
            {setup.name: self.get_namespace()},
            lambda _, now: self.sensor.findings(now),
            self._diagnostic_values,
            setup.heartbeat,
        )

        #: The neighbours whose alarms it subscribes to.
        self._followed: set[str] = set()
        #: The neighbours' topics whose publishers have an incompatible QoS.
        self._incompatible_topics: set[str] = set()
        self._subscribe_to_neighbours()
        self.feed: TopicFeed | BatchFeed
        self._prompter: Prompter | None = None
        if own.topic:
            self.feed = TopicFeed(self, self.sensor, config, own, send=self._send)
            self._prompter = Prompter(
                self, self.sensor, self.feed, config.batch_period, self._send_verdicts
            )
        else:
            self.feed = BatchFeed(self, self.sensor, send=self._send)

        self._commands: dict[str, Callable[[], tuple[bool, str]]] = {
            "accept": self._accept,
            "reset": self._reset,
            "save": self._checkpointer.save,
        }
        if setup.live:
            self._commands["mute"] = partial(self._mute, muted=True)
            self._commands["unmute"] = partial(self._mute, muted=False)
        self._offer_commands(values["robot"])
        self.on_live_settings(self._on_settings)
        self.steady_timer(config.batch_period, self._on_timer)

    def _checked_name(self, name: str) -> str:
        """The sensor's name, which the last part of its namespace must stand for."""
        last_part = self.get_namespace().rpartition("/")[2]
        name = name or last_part
        if not last_part or token(name) != last_part:
            wanted = f"{self._fleet_namespace or '/fleet'}/{token(name or 'NAME')}"
            raise InputError(
                f"neighbours look for a sensor under its name: start it with -r __ns:={wanted}"
            )
        return name

    def _subscribe_to_neighbours(self) -> None:
        setup = self.sensor.setup
        for neighbour in setup.neighbourhood.neighbours:
            for topic in topics.for_neighbour(setup.options.method, setup.name):
                topic_name = topic.of(neighbour, self._fleet_namespace)
                on_incompatible_qos = None
                if self.plan.services:
                    on_incompatible_qos = partial(self._on_incompatible_qos, topic_name)
                self.protocol_subscription(
                    topic.for_input(live=setup.live),
                    partial(self._on_neighbour_message, neighbour, topic_name),
                    topic_name,
                    on_incompatible_qos=on_incompatible_qos,
                )

    def _offer_commands(self, robot: str) -> None:
        """Each is a service of its own, and a word on the topics of the fleet and of its robot."""
        for name, action in self._commands.items():
            self.trigger_service(name, action)
        if self.plan.services or self.sensor.setup.live:
            for namespace in {self._fleet_namespace, robot.rstrip("/") or self._fleet_namespace}:
                topic_name = f"{namespace}/{topics.COMMAND.name}"
                self.subscription(topics.COMMAND, self._on_command, topic_name)

    def _on_neighbour_message(self, neighbour: str, topic_name: str, message: Any) -> None:
        self._incompatible_topics.discard(topic_name)
        now = self.now()
        self._send(self.sensor.receive(neighbour, message, now))
        if self._prompter and isinstance(message, Readings):
            self._prompter.on_neighbours_slot(message.through, now)

    def _send_verdicts(self, now: float) -> None:
        messages = self.sensor.verdicts(now)
        if messages and self._faulty:
            self._faulty.turn_true_if(self.sensor.is_faulty(now))
        self._send(messages)

    def _on_incompatible_qos(self, topic_name: str, _event: Any) -> None:
        self._incompatible_topics.add(topic_name)

    def _on_timer(self) -> None:
        now = self.now()
        self.feed.tick(now)
        if self._prompter:
            self._prompter.tick(now)
        self._send(self.sensor.tick(now))
        if self._faulty:
            self._faulty.publish(self.sensor.is_faulty(now))
        self._checkpointer.tick(now)
        self._subscribe_to_alarms()

    def _subscribe_to_alarms(self) -> None:
        """Only once the sensor wants a neighbour's alarms, as every subscription has its cost."""
        for neighbour in self.sensor.alarmer.followed - self._followed:
            self._followed.add(neighbour)
            topic_name = topics.ALARM.of(neighbour, self._fleet_namespace)
            self.subscription(topics.ALARM, partial(self._on_alarm, neighbour), topic_name)

    def _on_alarm(self, neighbour: str, ros_message: Any) -> None:
        has_new_normal = self.sensor.hear_alarm(neighbour, from_ros(ros_message))
        if has_new_normal:
            _, detail = self._forget(self.sensor.accept)
            self._log(f"{neighbour} has accepted a new normal: {detail}")

    def _on_command(self, command: Any) -> None:
        word, _, value = command.data.partition(" ")
        if command.data in self._commands:
            _, detail = self._commands[command.data]()
        elif word == "sensitivity":
            detail = self._set_sensitivity(value)
        else:
            detail = f"it is none of {', '.join(self._commands)}, or sensitivity with a number"
        self._log(f"command {quoted(command.data)}: {detail}")

    def _set_sensitivity(self, text: str) -> str:
        """Through the parameter, so that it shows there."""
        try:
            value = parameters.SENSOR["sensitivity"].parse(text)
        except InputError as error:
            return f"sensitivity {error}"
        self.set_parameters([Parameter("sensitivity", value=value)])
        return "done"

    def _log(self, text: str) -> None:
        self.get_logger().info(f"{self.sensor.setup.name}: {text}")

    def _on_settings(self, values: dict[str, Any]) -> None:
        if "learn" in values:
            self.sensor.learning.enabled = values.pop("learn")
        if values:
            options = replace(self.sensor.agreement.options, **values)
            self.sensor.configure(options)

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, StandIn | Series):
                self._series.publish(message)
            elif isinstance(message, Progress):
                # The protocol cannot know how many bytes its messages take.
                progress = replace(message, **vars(self._protocol.traffic))
                self._diagnostics.note(self.sensor.setup.name, progress.health)
                self._protocol.publish(progress)
            else:
                self._protocol.publish(message)

    def _findings(self) -> Iterator[Finding]:
        """What is wrong outside the protocol."""
        yield from self.feed.findings()
        yield from self._checkpointer.findings()
        if self._incompatible_topics:
            topic_name = min(self._incompatible_topics)
            yield Finding(ERROR, "QoS mismatch", f"with the publisher of {topic_name}")

    def _diagnostic_values(self, _name: str, now: float) -> dict[str, object]:
        return {
            "samples": self.sensor.learning.learner.samples,
            "bytes sent": self._protocol.traffic.bytes_sent,
            **self.sensor.condition.particulars(now),
            **self.sensor.counters(),
        }

    def _accept(self) -> tuple[bool, str]:
        if not self.sensor.learning.enabled:
            return False, "a new normal must be learnt: set learn to true first"
        self._send([self.sensor.alarmer.accepted()])
        if isinstance(self.feed, TopicFeed):
            self.feed.input.channel.rate.accept()
        return self._forget(self.sensor.accept)

    def _mute(self, *, muted: bool) -> tuple[bool, str]:
        self.sensor.mute(muted=muted)
        return True, "it is muted" if muted else "it is watched again"

    def _reset(self) -> tuple[bool, str]:
        return self._forget(self.sensor.reset)

    def _forget(self, action: Callable[[], None]) -> tuple[bool, str]:
        """Run an action that forgets samples, and save, or a restart would bring them back."""
        forgotten = self.sensor.learning.learner.samples
        action()
        if not self._checkpointer.enabled:
            return True, f"forgot {forgotten} samples; no checkpoint"
        saved, detail = self._checkpointer.save(afresh=True)
        return saved, f"forgot {forgotten} samples; {detail}"

    def close(self) -> None:
        if self._checkpointer.enabled:
            self._checkpointer.save()


def _input_id(own: SensorConfig) -> str:
    """What tells this sensor's readings from others of its topic, in a checkpoint."""
    parts = [own.field]
    for name in ("frame_id", "sampling", "wrap"):
        if name in own.changed:
            parts.append(f"{name}={own.changed[name]}")
    return " ".join(parts)
