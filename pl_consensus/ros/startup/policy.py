"""An sros2 access policy in which each sensor can reach its own input and its neighbours alone."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from pl_consensus.fleet.description import Fleet
from pl_consensus.formats.settings.config import Config
from pl_consensus.ros import topics
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE
from pl_consensus.ros.startup.robot import robot_namespace
from pl_consensus.signals.names import certifiable, token

# What rclpy gives every node.
_STANDARD_SERVICES = (
    "describe_parameters",
    "get_parameter_types",
    "get_parameters",
    "get_type_description",
    "list_parameters",
    "set_parameters",
    "set_parameters_atomically",
)


class _Profile(NamedTuple):
    """What one node may do. Topics have their full names, and services their relative ones."""

    namespace: str
    node: str
    published: Sequence[str] = ()
    subscribed: Sequence[str] = ()
    services: Sequence[str] = ()


def policy(fleet: Fleet, robot: Sequence[str] = ()) -> str:
    """The policy as XML, with one more enclave if the sensors of a `robot` share a process."""
    root = ElementTree.Element("policy", version="0.2.0")
    enclaves = ElementTree.SubElement(root, "enclaves")
    for path, profiles in _enclaves(fleet, robot).items():
        enclave = ElementTree.SubElement(enclaves, "enclave", path=certifiable(path))
        profiles_element = ElementTree.SubElement(enclave, "profiles")
        for profile in profiles:
            profiles_element.append(_profile_element(profile))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode") + "\n"


def enclave_of(config: Config, names: Sequence[str] = ()) -> str:
    """That of a process with these sensors, or else of one that may hold any of the nodes."""
    # No sensor's name has a "|", so that a sensor's own enclave is never one of the others.
    label = "|".join(sorted(names)) or "whole|fleet"
    return f"{_fleet_namespace(config)}/{token(label)}"


def _fleet_namespace(config: Config) -> str:
    """Without a slash at its end, so the root namespace is an empty text."""
    return (config.namespace or DEFAULT_NAMESPACE).rstrip("/")


def _enclaves(fleet: Fleet, robot: Sequence[str]) -> dict[str, list[_Profile]]:
    """An enclave belongs to a process, so there is one for each way to group the nodes."""
    config = fleet.config
    central = _central_profiles(fleet)
    enclaves = {enclave_of(config, [name]): _robot(fleet, [name]) for name in fleet.network.sensors}
    enclaves[_fleet_namespace(config) or "/"] = central
    enclaves[enclave_of(config)] = [
        *central,
        *(_sensor_profile(fleet, n) for n in fleet.network.sensors),
    ]
    if robot:
        enclaves[enclave_of(config, robot)] = _robot(fleet, robot)
    return enclaves


def _robot(fleet: Fleet, names: Sequence[str]) -> list[_Profile]:
    """The profiles of one robot's process."""
    if not fleet.config.live:
        return [_sensor_profile(fleet, name) for name in names]
    node = _robot_profile(fleet.config, names)
    return [*(_sensor_profile(fleet, name, node.namespace) for name in names), node]


def _robot_profile(config: Config, names: Sequence[str]) -> _Profile:
    namespace = robot_namespace(config, names).rstrip("/")
    repairing = [name for name in names if config.sensor(name).topic in config.repair]
    inputs = [_input_topic(config, name) for name in repairing]
    published = [f"{namespace}/{topic.name}" for topic in (topics.FAULTY, topics.COMMAND)]
    published += [topics.repaired(topic, "").name for topic in inputs]
    subscribed = [topics.FAULTY.of(name, _fleet_namespace(config)) for name in names]
    subscribed += [topics.VERDICT.of(name, _fleet_namespace(config)) for name in repairing]
    services = (*topics.SERVICES, *topics.MUTING)
    return _Profile(namespace, "robot", published, [*subscribed, *inputs], services)


def _input_topic(config: Config, name: str) -> str:
    """The full name of the topic that a sensor reads. A relative one is in its own namespace."""
    topic = config.sensor(name).topic or topics.INPUT.name
    return posixpath.join(_fleet_namespace(config) or "/", token(name), topic)


def _sensor_profile(fleet: Fleet, name: str, robot: str = "") -> _Profile:
    """`robot` is the namespace of its robot node, if that may be another than the fleet's."""
    method = fleet.config.method
    namespace = _fleet_namespace(fleet.config)
    neighbours = fleet.network.neighbourhood(name).neighbours

    own_topics = [*topics.published(method, neighbours).values(), *topics.SERIES]
    own_topics += [topics.VERDICT, topics.FAULTY]
    published = [topic.of(name, namespace) for topic in own_topics]
    published.append(topics.DIAGNOSTICS.name)
    subscribed = [_input_topic(fleet.config, name), f"{namespace}/{topics.COMMAND.name}"]
    if robot:
        subscribed.append(f"{robot}/{topics.COMMAND.name}")
    for neighbour in neighbours:
        # A sensor may stand in for a silent neighbour.
        for topic in (*topics.SERIES, topics.STAND_IN):
            published.append(topic.of(neighbour, namespace))
        for topic in (*topics.for_neighbour(method, name), topics.STAND_IN, topics.ALARM):
            subscribed.append(topic.of(neighbour, namespace))
    return _Profile(
        namespace=f"{namespace}/{token(name)}",
        node="sensor",
        published=published,
        subscribed=subscribed,
        services=(*topics.SERVICES, *topics.MUTING),
    )


def _central_profiles(fleet: Fleet) -> list[_Profile]:
    """Those of the monitor, the source, the recorder, and the robot node of a live fleet."""
    names = fleet.network.sensors
    namespace = _fleet_namespace(fleet.config)
    displays = [f"{namespace}/{topic.name}" for topic in topics.OF_MONITOR]
    reports = [topic.of(name, namespace) for name in names for topic in topics.FOR_MONITOR]
    progress = [topics.PROGRESS.of(name, namespace) for name in names]
    batches = [topics.INPUT.of(name, namespace) for name in names]
    inputs = [_input_topic(fleet.config, name) for name in names]
    return [
        _Profile(
            namespace, "monitor", published=displays, subscribed=reports, services=topics.SERVICES
        ),
        _Profile(namespace, "source", published=batches, subscribed=progress),
        _Profile(namespace, "recorder", subscribed=[*batches, *inputs]),
        *([_robot_profile(fleet.config, names)] if fleet.config.live else []),
    ]


def _profile_element(profile: _Profile) -> ElementTree.Element:
    """The profile as XML, with the topics and services that every rclpy node has."""
    services = [*profile.services, *(f"{profile.node}/{name}" for name in _STANDARD_SERVICES)]
    element = ElementTree.Element("profile", ns=profile.namespace or "/", node=profile.node)
    _allow(element, "topic", "publish", [*profile.published, "/parameter_events", "/rosout"])
    _allow(element, "topic", "subscribe", [*profile.subscribed, "/clock"])
    _allow(element, "service", "reply", [f"{profile.namespace}/{name}" for name in services])
    return element


def _allow(profile: ElementTree.Element, tag: str, verb: str, names: Sequence[str]) -> None:
    """Add a rule like `<topics publish="ALLOW"><topic>name</topic></topics>`."""
    rule = ElementTree.SubElement(profile, f"{tag}s", {verb: "ALLOW"})
    for name in sorted(set(names)):
        ElementTree.SubElement(rule, tag).text = name
