"""A plan as launch_ros actions, so that each launch file is a few lines.

Launch arguments have no values until the launch runs. So each description declares its arguments,
and makes its plan and its nodes later, in an `OpaqueFunction`.
"""

from __future__ import annotations

import atexit
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    PopLaunchConfigurations,
    PushLaunchConfigurations,
    Shutdown,
)
from launch.logging import launch_config
from launch_ros.actions import Node

from launch import LaunchDescription
from pl_consensus.errors import InputError
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE
from pl_consensus.ros.startup.plan import Plan, plan_fleet, plan_robot, plan_watch
from pl_consensus.ros.startup.supervisor import MONITOR_STOP_TIMEOUT, SENSOR_STOP_TIMEOUT
from pl_consensus.signals.declaration import Setting, settings_of

#: The arguments that ROS 2 launch files usually have, each with its default and its description.
_USUAL_ARGUMENTS = {
    "use_sim_time": ("false", "Take the time of readings without a stamp from /clock."),
    "params_file": ("", "A ROS parameter file, laid over the fleet file."),
    "use_respawn": ("false", "Restart a process of sensors when it dies."),
    "log_level": ("info", "The nodes' log level."),
}
#: Their names in a file for a bringup. That usually has arguments of the usual names,
#: which every file that it includes can see.
_NAMES_IN_A_BRINGUP = {
    "use_sim_time": "use_sim_time",
    "params_file": "fleet_params_file",
    "use_respawn": "fleet_respawn",
    "log_level": "fleet_log_level",
}
#: Reads true and false as the fleet file does.
_BOOLEAN = Setting(default=False, description="", used_by=())
#: Seconds. A round figure: a sensor is soon back, and one that cannot start does not busy a core.
_RESPAWN_DELAY = 1.0
#: From the launch arguments and the namespace of the robot's topics to its plan.
_Planning = Callable[[dict[str, Any], str], AbstractContextManager[Plan]]


def fleet_description(launch_file: str, example: str) -> Any:
    """Launches a whole fleet, by default the one in the package's `config/<example>`."""
    example_file = Path(launch_file).parents[1] / "config" / example
    setting_names = list(settings_of(Config, "run"))

    def launch_setup(context: Any) -> list[Any]:
        config = _load_config(context, setting_names)
        return _actions(context, plan_fleet(config), has_monitor=True)

    return LaunchDescription(
        [
            _argument("config", str(example_file), "The fleet file."),
            *_optional_arguments(setting_names),
            OpaqueFunction(function=launch_setup),
        ]
    )


def sensor_description() -> Any:
    """Launches one sensor of a fleet file."""
    setting_names = ["namespace", "network", *settings_of(Config, "sensor")]

    def launch_setup(context: Any) -> list[Any]:
        config = _load_config(context, setting_names)
        sensor = context.launch_configurations["sensor"]
        return _actions(context, plan_robot(config, [sensor]), has_monitor=False)

    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The fleet file, the same on every robot."),
            DeclareLaunchArgument("sensor", description="The name of this robot's sensor."),
            *_optional_arguments(setting_names),
            OpaqueFunction(function=launch_setup),
        ]
    )


def robot_description() -> Any:
    """Launches one robot's sensors from inside a bringup, whose own arguments it leaves alone."""

    def planning(given: dict[str, Any], input_namespace: str) -> AbstractContextManager[Plan]:
        if not (given["fleet"] or given["start_from"]):
            raise InputError("give a fleet file as fleet:=FILE, or a model as start_from:=DIR")
        overrides = {"start_from": given["start_from"]} if given["start_from"] else {}
        config = load_config(given["fleet"] or None, overrides)
        return plan_robot(config, [given["sensors"]] if given["sensors"] else [], input_namespace)

    sensors = "This robot's sensors, like a,b. Unset: all, as a fleet of its own."
    return _in_a_bringup([_argument("sensors", "", sensors)], planning)


def watch_description() -> Any:
    """Launches the node that watches one robot, from inside a bringup."""

    def planning(given: dict[str, Any], input_namespace: str) -> AbstractContextManager[Plan]:
        named = {"start_from": given["start_from"], "out": given["fleet_out"]}
        overrides: dict[str, Any] = {name: value for name, value in named.items() if value}
        if given["repair"]:
            overrides["repair"] = given["repair"].split(",")
        config = load_config(given["fleet"] or None, overrides)
        if not config.start_from:
            raise InputError("give the model to watch by as start_from:=DIR")
        if "out" not in config.given:  # A bringup's working folder may well be read-only.
            config = replace(config, out=os.path.join(launch_config.log_dir, "pl_consensus"))
        return plan_watch(config, input_namespace)

    arguments = [
        _argument("repair", "", "Topics to publish again as TOPIC/clean, like /imu,/odom."),
        _argument("fleet_out", "", "The folder for results. Unset: within the launch's log."),
    ]
    return _in_a_bringup(arguments, planning)


def _in_a_bringup(own_arguments: list[Any], planning: _Planning) -> Any:
    arguments = [
        _argument("fleet", "", "The fleet file, the same on every robot. Unset: the model's."),
        _argument("start_from", "", "A results folder with the model. Unset: the fleet file's."),
        _argument(
            "input_namespace",
            "",
            "Where the robot's topics are. Unset: the namespace that is pushed.",
        ),
        *own_arguments,
    ]
    for usual_name, (default, description) in _USUAL_ARGUMENTS.items():
        arguments.append(_argument(_NAMES_IN_A_BRINGUP[usual_name], default, description))
    return LaunchDescription([*arguments, OpaqueFunction(function=_in_scope, args=[planning])])


def _in_scope(context: Any, planning: _Planning) -> list[Any]:
    """The robot's nodes, in a scope in which the usual names have our values, not the bringup's."""
    given = context.launch_configurations
    plan = planning(given, given["input_namespace"] or given.get("ros_namespace") or "/")
    scoped = {usual_name: given[name] for usual_name, name in _NAMES_IN_A_BRINGUP.items()}
    # A bringup's parameters are meant for its own nodes, but its clock is everybody's.
    global_parameters = given.get("global_params", ())
    scoped["global_params"] = [entry for entry in global_parameters if entry[0] == "use_sim_time"]

    def start_in_scope(scope: Any) -> list[Any]:
        scope.launch_configurations.update(scoped)
        return _actions(scope, plan, has_monitor=False)

    return [
        PushLaunchConfigurations(),
        OpaqueFunction(function=start_in_scope),
        PopLaunchConfigurations(),
    ]


def _argument(name: str, default: str, description: str) -> Any:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def _optional_arguments(setting_names: Sequence[str]) -> list[Any]:
    """An argument for each of these settings of the fleet file, and the usual ones."""
    settings = settings_of(Config)
    arguments = []
    for name in setting_names:
        description = f"{settings[name].description} (Unset: the fleet file's.)"
        arguments.append(_argument(name, "", description))
    for name, (default, description) in _USUAL_ARGUMENTS.items():
        arguments.append(_argument(name, default, description))
    return arguments


def _load_config(context: Any, setting_names: Sequence[str]) -> Config:
    """The fleet file under the launch arguments, and inside any namespace that is pushed."""
    given = context.launch_configurations
    overrides = {name: given[name] for name in setting_names if given[name]}
    config = load_config(given["config"], overrides)
    pushed_namespace = given.get("ros_namespace", "").strip("/")
    if not pushed_namespace:
        return config
    fleet_namespace = config.namespace or DEFAULT_NAMESPACE
    overrides["namespace"] = f"/{pushed_namespace}{fleet_namespace}"
    return load_config(given["config"], overrides)


def _actions(
    context: Any, planning: AbstractContextManager[Plan], *, has_monitor: bool
) -> list[Any]:
    """An action for each process of a plan. The monitor's, which is the first, ends the launch."""
    given = context.launch_configurations
    # The plan holds temporary files and locks, which must last as long as the launch.
    stack = ExitStack()
    atexit.register(stack.close)
    plan = stack.enter_context(planning)
    parameters = _node_parameters(given)
    # The plan gives each node its namespace, so a pushed one must not be forced on them all.
    pushed_namespace = given.pop("ros_namespace", None)

    actions = [LogInfo(msg=line) for line in plan.opening_lines()]
    for index, process in enumerate(plan.processes):
        if has_monitor and index == 0:
            on_exit = _on_monitor_exit
            respawn = False
            stop_timeout = MONITOR_STOP_TIMEOUT
        else:
            on_exit = None
            respawn = _BOOLEAN.parse(given["use_respawn"])
            stop_timeout = SENSOR_STOP_TIMEOUT
        node = Node(
            package="pl_consensus",
            executable="host",
            exec_name=process.name,
            arguments=[str(process.file)],
            ros_arguments=["--log-level", given["log_level"]],
            parameters=parameters,
            additional_env=plan.environment,
            output="screen",
            respawn=respawn,
            respawn_delay=_RESPAWN_DELAY,
            on_exit=on_exit,
            sigterm_timeout=f"{stop_timeout:g}",
        )
        actions.append(node)

    def restore_namespace(_context: Any) -> None:
        given["ros_namespace"] = pushed_namespace

    if pushed_namespace is not None:
        actions.append(OpaqueFunction(function=restore_namespace))
    return actions


def _node_parameters(given: dict[str, Any]) -> list[Any]:
    """What the launch arguments lay over the plan's own parameters."""
    parameters: list[Any] = []
    if _BOOLEAN.parse(given["use_sim_time"]):
        parameters.append({"use_sim_time": True})
    if given["params_file"]:
        # This raises if the file is missing, where launch_ros would only warn.
        os.stat(given["params_file"])
        parameters.append(given["params_file"])
    return parameters


def _on_monitor_exit(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"the fleet failed with exit code {event.returncode}")
    return Shutdown(reason="the fleet has settled")
