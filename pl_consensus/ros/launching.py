"""A plan as launch_ros actions, so that each launch file is a few lines."""

from __future__ import annotations

import atexit
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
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
from launch_ros.actions import Node

from launch import LaunchDescription
from pl_consensus.ros.startup.plan import Plan, plan_fleet, plan_robot
from pl_consensus.settings.config import Config
from pl_consensus.settings.declaration import Setting, settings_of
from pl_consensus.settings.fleet_file import load_config

_USUAL = {
    "use_sim_time": ("false", "Take the time of readings without a stamp from /clock."),
    "params_file": ("", "A ROS parameter file, laid over the fleet file."),
    "use_respawn": ("false", "Restart a process of sensors when it dies."),
    "log_level": ("info", "The nodes' log level."),
}
# A bringup usually has arguments of the usual names, which every file that it includes can see.
_IN_A_BRINGUP = {
    "use_sim_time": "use_sim_time",
    "fleet_params_file": "params_file",
    "fleet_respawn": "use_respawn",
    "fleet_log_level": "log_level",
}
_FLAG = Setting(False, "", ())
_RESPAWN_DELAY = 1.0


def fleet_description(launch_file: str, example: str) -> Any:
    """Launches a whole fleet, by default the one in the package's `config/<example>`."""
    default = str(Path(launch_file).parents[1] / "config" / example)
    names = list(settings_of(Config, "run"))

    def start(context: Any) -> list[Any]:
        config = _config(context, names)
        return _actions(context, plan_fleet(config), ends=True)

    first = DeclareLaunchArgument("config", default_value=default, description="The fleet file.")
    return LaunchDescription([first, *_arguments(names), OpaqueFunction(function=start)])


def sensor_description() -> Any:
    """Launches one sensor of a fleet file."""
    names = ["namespace", "network", *settings_of(Config, "sensor")]

    def start(context: Any) -> list[Any]:
        plan = plan_robot(_config(context, names), [context.launch_configurations["sensor"]])
        return _actions(context, plan, ends=False)

    required = [
        DeclareLaunchArgument("config", description="The fleet file, the same on every robot."),
        DeclareLaunchArgument("sensor", description="The name of this robot's sensor."),
    ]
    return LaunchDescription([*required, *_arguments(names), OpaqueFunction(function=start)])


def robot_description() -> Any:
    """Launches one robot's sensors from inside a bringup, whose own arguments it leaves alone."""

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        home = given["input_namespace"] or given.get("ros_namespace") or "/"
        plan = plan_robot(load_config(given["fleet"]), [given["sensors"]], home)
        # A bringup's parameters are meant for its own nodes, but its clock is everybody's.
        shared = [p for p in given.get("global_params", ()) if p[0] == "use_sim_time"]
        theirs = {usual: given[name] for name, usual in _IN_A_BRINGUP.items()}
        scoped = theirs | {"global_params": shared}
        return [
            PushLaunchConfigurations(),
            OpaqueFunction(function=lambda inner: inner.launch_configurations.update(scoped)),
            OpaqueFunction(function=lambda inner: _actions(inner, plan, ends=False)),
            PopLaunchConfigurations(),
        ]

    where = "Where relative input topics are. Unset: the namespace that is pushed."
    arguments = [
        DeclareLaunchArgument("fleet", description="The fleet file, the same on every robot."),
        DeclareLaunchArgument("sensors", description="This robot's sensors, like a,b."),
        DeclareLaunchArgument("input_namespace", default_value="", description=where),
        *_declared({name: _USUAL[usual] for name, usual in _IN_A_BRINGUP.items()}),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _declared(arguments: Mapping[str, tuple[str, str]]) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]


def _arguments(names: Sequence[str]) -> list[Any]:
    settings = settings_of(Config)
    own = {name: ("", f"{settings[name].description} (Unset: the fleet file's.)") for name in names}
    return _declared(own | _USUAL)


def _config(context: Any, names: Sequence[str]) -> Config:
    given = context.launch_configurations
    overrides = {name: given[name] for name in names if given[name]}
    if pushed := given.get("ros_namespace", "").strip("/"):
        inner = load_config(given["config"], overrides).namespace or "/fleet"
        overrides["namespace"] = f"/{pushed}{inner}"
    return load_config(given["config"], overrides)


def _actions(context: Any, planning: AbstractContextManager[Plan], *, ends: bool) -> list[Any]:
    given = context.launch_configurations
    stack = ExitStack()
    atexit.register(stack.close)
    plan = stack.enter_context(planning)
    parameters: list[Any] = [{"use_sim_time": True}] if _FLAG.parse(given["use_sim_time"]) else []
    if given["params_file"]:
        os.stat(given["params_file"])
        parameters.append(given["params_file"])
    # The plan gives each node its namespace, so a pushed one must not be forced on them all.
    pushed = given.pop("ros_namespace", None)
    actions = [LogInfo(msg=line) for line in plan.opening_lines()]
    for index, process in enumerate(plan.processes):
        leads = ends and index == 0
        actions.append(
            Node(
                package="pl_consensus",
                executable="host",
                exec_name=process.name,
                arguments=[str(process.file)],
                ros_arguments=["--log-level", given["log_level"]],
                parameters=parameters,
                additional_env=plan.environment,
                output="screen",
                respawn=not leads and _FLAG.parse(given["use_respawn"]),
                respawn_delay=_RESPAWN_DELAY,
                on_exit=_finish if leads else None,
                sigterm_timeout="60" if leads else "10",
            )
        )
    if pushed is not None:
        actions.append(OpaqueFunction(function=lambda _: given.update(ros_namespace=pushed)))
    return actions


def _finish(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"the fleet failed with exit code {event.returncode}")
    return Shutdown(reason="the fleet has settled")
