"""The robot node: one robot's sensors as a whole, for a safety stop, a filter and an operator."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from std_msgs.msg import Bool, String

from pl_consensus.errors import InputError
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.repair import Repairer
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.settings import SensorConfig

# A sensor's word holds for so many of its ticks or slots, and at least so many seconds. Round
# figures: a few late messages pass, and a sensor that has hung is soon noticed.
_TICKS_OF_PATIENCE = 4
_LEAST_PATIENCE = 1.0


class RobotNode(FleetNode):
    """Publishes `faulty`, repairs topics, and passes commands on. It judges nothing itself.

    Beside its settings, its plan has the `fleet`'s namespace, the names of its `sensors`, the
    `commands` that it serves, and for each topic to `repair` the settings of its sensors by name.
    """

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan, shared)
        values = self.declare(parameters.ROBOT)
        fleet = plan.parameters["fleet"]
        slowest = max(values["batch_period"], values["period"])
        self._patience = max(_LEAST_PATIENCE, _TICKS_OF_PATIENCE * slowest)

        #: Until when each sensor counts as sound. At the start it has time to be heard.
        self._sound_until = dict.fromkeys(plan.parameters["sensors"], values["peer_timeout"])
        self._was_faulty = False
        self._faulty_publisher = self.publisher(topics.FAULTY)
        for name in self._sound_until:
            callback = partial(self._on_faulty, name)
            self.subscription(topics.FAULTY, callback, topics.FAULTY.of(name, fleet))

        self._repairers = []
        for readers in plan.parameters["repair"]:
            sensors = {name: SensorConfig(**settings) for name, settings in readers.items()}
            self._repairers.append(Repairer(self, sensors, fleet, self._patience))

        self._command_publisher = self.publisher(topics.COMMAND)
        for command in plan.parameters["commands"]:
            self.trigger_service(command, partial(self._tell_sensors, command))
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self.steady_timer(values["batch_period"], self._on_timer)

    def _on_faulty(self, name: str, faulty: Any) -> None:
        self._sound_until[name] = -1.0 if faulty.data else self.now() + self._patience
        if faulty.data and not self._was_faulty:
            self._publish_faulty()

    def _publish_faulty(self) -> None:
        self._was_faulty = bool(self.now() > min(self._sound_until.values()))
        self._faulty_publisher.publish(Bool(data=self._was_faulty))

    def _on_timer(self) -> None:
        self._publish_faulty()
        for repairer in self._repairers:
            repairer.tick()

    def _tell_sensors(self, command: str) -> tuple[bool, str]:
        self._command_publisher.publish(String(data=command))
        total = len(self._sound_until)
        reached = min(self._command_publisher.get_subscription_count(), total)
        return reached == total, f"asked {reached} of {total} sensors"

    def _on_set_parameters(self, changes: Sequence[Any]) -> Any:
        for change in changes:
            if change.name == "sensitivity":
                try:
                    value = parameters.ROBOT[change.name].parse(change.value)
                except InputError as error:
                    return SetParametersResult(successful=False, reason=f"sensitivity {error}")
                self._tell_sensors(f"sensitivity {value!r}")
        return SetParametersResult(successful=True)
