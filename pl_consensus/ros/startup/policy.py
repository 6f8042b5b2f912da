"""An sros2 access policy in which each sensor can reach its own input and its neighbours alone."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree import ElementTree

from pl_consensus.fleet.description import Fleet
from pl_consensus.ros import topics
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE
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


def policy(fleet: Fleet) -> str:
    """The policy as XML: an enclave for each sensor at its namespace, and one for the monitor."""
    config, space = fleet.config, (fleet.config.namespace or DEFAULT_NAMESPACE).rstrip("/")
    root = ElementTree.Element("policy", version="0.2.0")
    enclaves = ElementTree.SubElement(root, "enclaves")
    for name in fleet.network.sensors:
        neighbours, home = fleet.network.neighbourhood(name).neighbours, f"{space}/{token(name)}"
        own = [t.of(name, space) for t in topics.published(config.method, neighbours).values()]
        heard = [
            t.of(n, space) for n in neighbours for t in topics.for_neighbour(config.method, name)
        ]
        # A sensor may stand in for a silent neighbour.
        own += [t.of(n, space) for n in (name, *neighbours) for t in (topics.VIRTUAL, topics.CLEAN)]
        own += [topics.STAND_IN.of(n, space) for n in neighbours]
        heard += [t.of(n, space) for n in neighbours for t in (topics.STAND_IN, topics.ALARM)]
        source = config.sensor(name).topic or topics.INPUT.name
        heard.append(source if source.startswith("/") else f"{home}/{source}")
        _enclave(
            enclaves, home, "sensor", [*own, topics.DIAGNOSTICS.name], heard, topics.SENSOR_SERVICES
        )
    heard = [t.of(n, space) for n in fleet.network.sensors for t in topics.FOR_MONITOR]
    shown = [f"{space}/{topic.name}" for topic in topics.OF_MONITOR]
    _enclave(enclaves, space, "monitor", shown, heard, topics.MONITOR_SERVICES)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode") + "\n"


def _enclave(
    parent: ElementTree.Element,
    namespace: str,
    node: str,
    published: Iterable[str],
    subscribed: Iterable[str],
    served: Iterable[str],
) -> None:
    enclave = ElementTree.SubElement(parent, "enclave", path=namespace or "/")
    profiles = ElementTree.SubElement(enclave, "profiles")
    profile = ElementTree.SubElement(profiles, "profile", ns=namespace or "/", node=node)
    services = [*served, *(f"{node}/{service}" for service in _STANDARD_SERVICES)]
    for tag, verb, names in (
        ("topic", "publish", [*published, "/parameter_events", "/rosout"]),
        ("topic", "subscribe", [*subscribed, "/clock"]),
        ("service", "reply", [f"{namespace}/{service}" for service in services]),
    ):
        group = ElementTree.SubElement(profile, f"{tag}s", {verb: "ALLOW"})
        for name in sorted(set(names)):
            ElementTree.SubElement(group, tag).text = name
