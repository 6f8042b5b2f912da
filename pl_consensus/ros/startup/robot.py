"""What belongs to one robot: its sensors, the topics that they read, and its robot node."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import Fleet
from pl_consensus.formats.settings.config import Config
from pl_consensus.ros import topics
from pl_consensus.ros.process import ROBOT_SETTINGS, NodePlan
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE
from pl_consensus.signals.cells import clean_name, did_you_mean
from pl_consensus.signals.declaration import settings_of
from pl_consensus.signals.fields.writer import is_writable
from pl_consensus.signals.names import token


def share_of(fleet: Fleet, names: Sequence[str], input_namespace: str = "") -> list[str]:
    """One robot's sensors, with the fleet moved to suit them. A name may be a list like a,b.

    Of named sensors, only the relative topics move into the `input_namespace`. With no names, the
    robot has a whole fleet of its own: all its topics move there, and so do its nodes.
    """
    names = _sensor_names(fleet, names)
    try:
        namespace = settings_of(Config)["namespace"].parse(input_namespace)
    except InputError as error:
        raise InputError(f"the input namespace {error}") from None
    if namespace:
        fleet.config = _with_topics_in(namespace, fleet.config, names)
    if namespace.strip("/") and not names:
        fleet.config = _with_nodes_in(namespace, fleet.config)
    return names or list(fleet.network.sensors)


def _sensor_names(fleet: Fleet, arguments: Sequence[str]) -> list[str]:
    """The sensors that the arguments name, each once."""
    known = fleet.network.sensors
    names: list[str] = []
    for argument in arguments:
        # A sensor's own name may have a comma in it.
        parts = [argument] if argument in known else argument.split(",")
        names.extend(clean_name(part) for part in parts)
    for name in names:
        if name not in known:
            where = f"{fleet.config.origin}: " if fleet.config.origin else ""
            raise InputError(f"{where}there is no sensor {name!r}: {did_you_mean(name, known)}")
    return list(dict.fromkeys(names))


def _with_topics_in(namespace: str, config: Config, names: Sequence[str]) -> Config:
    def moved(topic: str) -> str:
        is_there = topic.startswith(f"{namespace}/")
        return posixpath.join(namespace, topic if names or is_there else topic.lstrip("/"))

    sensors = dict(config.sensors)
    for name in names or sensors:
        if sensors[name].topic:
            sensors[name] = replace(sensors[name], topic=moved(sensors[name].topic))
    # A topic in `repair` moves only if its sensors have. Those of another robot stay.
    read = {own.topic for own in sensors.values()}
    repair = [moved(topic) if moved(topic) in read else topic for topic in config.repair]
    return replace(config, sensors=sensors, repair=tuple(repair))


def _with_nodes_in(namespace: str, config: Config) -> Config:
    """Robots that share a machine must not share their checkpoints either."""
    folder = config.checkpoint_dir and config.checkpoint_dir + namespace
    inner = (config.namespace or DEFAULT_NAMESPACE).rstrip("/")
    return replace(config, namespace=namespace + inner, checkpoint_dir=folder)


def robot_namespace(config: Config, names: Sequence[str]) -> str:
    """The fleet's, if the robot has all of its sensors. Or else `robot`, within its first one's."""
    fleet = config.namespace or DEFAULT_NAMESPACE
    if len(names) == len(config.sensors):
        return fleet
    return posixpath.join(fleet, token(names[0]), "robot")


def repaired_sensors(config: Config, names: Sequence[str]) -> list[dict[str, dict[str, Any]]]:
    """For each topic in `repair` that these sensors read, the settings of those that do."""
    if config.repair and config.family.binary:
        raise InputError(f"repair needs a model of numbers, and {config.model} is one of switches")
    read = dict.fromkeys(own.topic for own in config.sensors.values() if own.topic)
    found = []
    for topic in dict.fromkeys(config.repair):
        if topic not in read:
            raise InputError(f"repair: no sensor reads {topic!r}: {did_you_mean(topic, read)}")
        readers = {name: own for name, own in config.sensors.items() if own.topic == topic}
        writable = [name for name, own in readers.items() if is_writable(own)]
        if not writable:
            raise InputError(
                f"repair: nothing in {topic} can be replaced, as its sensors are all commands, "
                "rates or summaries"
            )
        ours = {name: readers[name].changed for name in writable if name in names}
        if ours and not topic.startswith("/"):
            raise InputError(f"repair: {topic} is relative, so give the robot's input namespace")
        if ours:
            found.append(ours)
    return found


def robot_plan(config: Config, names: Sequence[str], *, beside_monitor: bool) -> NodePlan:
    """The robot node of these live sensors. A monitor beside it serves `SERVICES` itself."""
    parameters = {
        **{setting: getattr(config, setting) for setting in ROBOT_SETTINGS},
        "fleet": config.namespace,
        "sensors": list(names),
        "repair": repaired_sensors(config, names),
        "commands": [*topics.MUTING, *(() if beside_monitor else topics.SERVICES)],
    }
    return NodePlan("robot", robot_namespace(config, names), parameters)
