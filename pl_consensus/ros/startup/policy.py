"""An sros2 access policy in which each sensor can reach its own input and its neighbours alone."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from pl_consensus.fleet.description import Fleet
from pl_consensus.ros import topics
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE
from pl_consensus.settings.config import Config
from pl_consensus.text.names import token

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
    namespace: str
    node: str
    published: Sequence[str]
    subscribed: Sequence[str]
    served: Sequence[str] = ()


def _space(config: Config) -> str:
    return (config.namespace or DEFAULT_NAMESPACE).rstrip("/")


def enclave_of(config: Config, names: Sequence[str] = ()) -> str:
    """That of a process with these sensors, or else of one that may hold any of the nodes."""
    return f"{_space(config)}/{token('|'.join(sorted(names)) or 'whole|fleet')}"


def _input_of(config: Config, name: str) -> str:
    return posixpath.join(_space(config) or "/", token(name), config.sensor(name).topic or "input")


def _sensor(fleet: Fleet, name: str) -> _Profile:
    method, space = fleet.config.method, _space(fleet.config)
    neighbours = fleet.network.neighbourhood(name).neighbours
    own = [t.of(name, space) for t in topics.published(method, neighbours).values()]
    heard = [t.of(n, space) for n in neighbours for t in topics.for_neighbour(method, name)]
    # A sensor may stand in for a silent neighbour.
    own += [t.of(n, space) for n in (name, *neighbours) for t in topics.SERIES]
    own += [topics.DIAGNOSTICS.name, *(topics.STAND_IN.of(n, space) for n in neighbours)]
    heard += [t.of(n, space) for n in neighbours for t in (topics.STAND_IN, topics.ALARM)]
    heard += [_input_of(fleet.config, name), f"{space}/{topics.COMMAND.name}"]
    return _Profile(f"{space}/{token(name)}", "sensor", own, heard, topics.SERVICES)


def _centre(fleet: Fleet) -> Iterator[_Profile]:
    names, space = fleet.network.sensors, _space(fleet.config)
    shown = [f"{space}/{topic.name}" for topic in topics.OF_MONITOR]
    heard = [t.of(n, space) for n in names for t in topics.FOR_MONITOR]
    yield _Profile(space, "monitor", shown, heard, topics.SERVICES)
    batches = [topics.INPUT.of(n, space) for n in names]
    yield _Profile(space, "source", batches, [topics.PROGRESS.of(n, space) for n in names])
    yield _Profile(space, "recorder", [], [*batches, *(_input_of(fleet.config, n) for n in names)])


def policy(fleet: Fleet, robot: Sequence[str] = ()) -> str:
    """The policy as XML, with one more enclave if the sensors of a `robot` share a process."""
    config, centre = fleet.config, list(_centre(fleet))
    sensors = {name: _sensor(fleet, name) for name in fleet.network.sensors}
    enclaves = {enclave_of(config, [name]): [profile] for name, profile in sensors.items()}
    enclaves |= {_space(config) or "/": centre, enclave_of(config): [*centre, *sensors.values()]}
    if robot:
        enclaves[enclave_of(config, robot)] = [sensors[name] for name in robot]
    root = ElementTree.Element("policy", version="0.2.0")
    parent = ElementTree.SubElement(root, "enclaves")
    for path, profiles in enclaves.items():
        enclave = ElementTree.SubElement(parent, "enclave", path=path)
        ElementTree.SubElement(enclave, "profiles").extend(map(_element, profiles))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode") + "\n"


def _element(profile: _Profile) -> ElementTree.Element:
    namespace, node, published, subscribed, served = profile
    element = ElementTree.Element("profile", ns=namespace or "/", node=node)
    services = [*served, *(f"{node}/{service}" for service in _STANDARD_SERVICES)]
    for tag, verb, names in (
        ("topic", "publish", [*published, "/parameter_events", "/rosout"]),
        ("topic", "subscribe", [*subscribed, "/clock"]),
        ("service", "reply", [f"{namespace}/{service}" for service in services]),
    ):
        group = ElementTree.SubElement(element, f"{tag}s", {verb: "ALLOW"})
        for name in sorted(set(names)):
            ElementTree.SubElement(group, tag).text = name
    return element
