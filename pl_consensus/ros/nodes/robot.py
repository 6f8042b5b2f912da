"""The robot node: one robot's sensors as a whole, for a safety stop, a filter and an operator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from std_msgs.msg import String

from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.outputs import FaultyPublisher
from pl_consensus.ros.nodes.repair import Repairer
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.nodes.tap import Tap
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.live.repair import verdict_lifetime


class RobotNode(FleetNode):
    """Publishes `faulty`, repairs topics, and passes commands on. It judges nothing itself.

    Beside its settings, its plan has the `fleet`'s namespace, the names of its `sensors`, the
    `commands` that it serves, and for each topic to `repair` the settings of its sensors by name.
    """

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.ROBOT)
        fleet = plan.parameters["fleet"]
        self._patience = verdict_lifetime(values["period"], values["batch_period"])

        #: Until when each sensor counts as sound. At the start it has time to be heard.
        self._sound_until = dict.fromkeys(plan.parameters["sensors"], values["peer_timeout"])
        self._faulty = FaultyPublisher(self)
        for name in self._sound_until:
            callback = partial(self._on_faulty, name)
            self.subscription(topics.FAULTY, callback, topics.FAULTY.of(name, fleet))

        self.suspects: set[str] = set()
        #: Each repaired sensor's latest verdict, and when that came.
        self._verdicts: dict[str, tuple[Any, float]] = {}
        self._taps = []
        for readers in plan.parameters["repair"]:
            sensors = {name: SensorConfig(**settings) for name, settings in readers.items()}
            for name in sensors:
                callback = partial(self._on_verdict, name)
                self.subscription(topics.VERDICT, callback, topics.VERDICT.of(name, fleet))
            repairer = Repairer(self, self)
            self._taps.append(Tap(self, sensors, (), repairer.on_type, repairer.on_message))

        self._command_publisher = self.publisher(topics.COMMAND)
        for command in plan.parameters["commands"]:
            self.trigger_service(command, partial(self._tell_sensors, command))
        self.on_live_settings(self._on_settings)
        self.steady_timer(values["batch_period"], self._on_timer)

    def _on_faulty(self, name: str, faulty: Any) -> None:
        self._sound_until[name] = -1.0 if faulty.data else self.now() + self._patience
        self._faulty.turn_true_if(faulty.data)

    def _on_verdict(self, name: str, verdict: Any) -> None:
        self._verdicts[name] = (verdict, self.now())
        if verdict.suspect:
            self.suspects.add(name)
        else:
            self.suspects.discard(name)

    def prediction(self, sensor: str, now: float) -> tuple[float, float]:
        """A sensor's latest prediction and its spread, or NaN where there is no fresh one."""
        verdict, heard_at = self._verdicts.get(sensor, (None, -math.inf))
        if verdict is None or now - heard_at > self._patience:
            return math.nan, math.nan
        return verdict.predicted, verdict.spread

    def _on_timer(self) -> None:
        self._faulty.publish(self.now() > min(self._sound_until.values()))
        for tap in self._taps:
            tap.look_after()

    def _tell_sensors(self, command: str) -> tuple[bool, str]:
        self._command_publisher.publish(String(data=command))
        total = len(self._sound_until)
        reached = min(self._command_publisher.get_subscription_count(), total)
        return reached == total, f"asked {reached} of {total} sensors"

    def _on_settings(self, values: Mapping[str, Any]) -> None:
        self._tell_sensors(f"sensitivity {values['sensitivity']!r}")
