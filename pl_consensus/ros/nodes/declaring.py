"""Settings as ROS parameters: declared with descriptors, and checked as in a fleet file."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from pl_consensus.errors import InputError
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.declaration import Setting


class PlannedNode(Node):
    """A node made from a `NodePlan`.

    A parameter's value is the user's override, or else the plan's, or else the setting's default.
    """

    def __init__(self, plan: NodePlan) -> None:
        # rclpy's constructor may already set parameters.
        self._settings: dict[str, Setting] = {}
        overrides = []
        if not plan.services:
            overrides.append(Parameter("start_type_description_service", value=False))
        super().__init__(
            plan.kind,
            namespace=plan.namespace or None,
            enable_rosout=plan.services,
            start_parameter_services=plan.services,
            parameter_overrides=overrides,
        )
        self.plan = plan
        #: The parameters that the plan or the user has set.
        self.given = frozenset([*plan.parameters, *self._parameter_overrides])

    def declare(self, settings: Mapping[str, Setting]) -> dict[str, Any]:
        """Declare parameters, and return their checked values."""
        self._settings |= settings
        values = {}
        for name, setting in settings.items():
            values[name] = self._initial_value(name, setting)
            ros_value = _ros_value(values[name])
            self.declare_parameter(name, ros_value, _descriptor(setting), ignore_override=True)
        return values

    def _initial_value(self, name: str, setting: Setting) -> Any:
        if name in self._parameter_overrides:
            raw = self._parameter_overrides[name].value
        else:
            raw = self.plan.parameters.get(name, setting.default)
        try:
            return setting.parse(raw)
        except InputError as error:
            raise InputError(f"{self.get_fully_qualified_name()}: {name} {error}") from None

    def on_live_settings(self, apply: Callable[[dict[str, Any]], None]) -> None:
        """Have the checked values of the settings that are changed while it runs: all, or none."""

        def on_set_parameters(changes: Sequence[Any]) -> Any:
            values = {}
            for change in changes:
                setting = self._settings.get(change.name)
                if setting is None or not setting.live:
                    continue
                try:
                    values[change.name] = setting.parse(change.value)
                except InputError as error:
                    return SetParametersResult(successful=False, reason=f"{change.name} {error}")
            if values:
                apply(values)
            return SetParametersResult(successful=True)

        self.add_on_set_parameters_callback(on_set_parameters)

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        """Setting a fixed parameter to the value that it has succeeds, so that a dump loads."""
        changes = [parameter for parameter in parameter_list if self._is_change(parameter)]
        return super().set_parameters_atomically(changes)

    def _is_change(self, parameter: Any) -> bool:
        if not self.has_parameter(parameter.name) or parameter.type_ == Parameter.Type.NOT_SET:
            return True
        new = parameter.value
        old = self.get_parameter(parameter.name).value
        setting = self._settings.get(parameter.name)
        if setting:
            try:
                new = setting.parse(new)
                old = setting.parse(old)
            except InputError:
                return True
        # As texts, so that NaN equals NaN.
        return repr(new) != repr(old)


def _ros_value(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    # An empty list has no type in ROS 2. `Setting.parse` drops the empty text again.
    return list(value) or [""]


def _descriptor(setting: Setting) -> Any:
    # Dynamic typing lets `penalty:=1` through, and `Setting.parse` does the checking.
    descriptor = ParameterDescriptor(
        description=setting.description,
        additional_constraints=" | ".join(setting.choices),
        read_only=not setting.live,
        dynamic_typing=True,
    )
    low, high = setting.limits
    if not math.isfinite(low):
        return descriptor
    if isinstance(setting.default, float):
        limits = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [limits]
    else:
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
