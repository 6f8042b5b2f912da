"""What one process is to run. A sensor's process loads this, and none of what makes a plan."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

from pl_consensus.model.network import SEPARATOR, Neighbourhood

#: The exit code of a process that refuses its parameters, as argparse has it for bad arguments.
BAD_INPUT = 2
#: The fleet's settings that the robot node has too.
ROBOT_SETTINGS = ("period", "batch_period", "peer_timeout", "sensitivity")


class NodePlan(NamedTuple):
    """One node. Its `kind`, like sensor or watch, is its name and that of its module."""

    kind: str
    namespace: str
    parameters: dict[str, Any]
    #: Without services a node is "lean": it has no rosout and no QoS overrides either, and it
    #: shares endpoints with the other nodes of its process.
    services: bool = True
    #: The sros2 enclave of its process, unless that is the node's namespace.
    enclave: str = ""


class ProcessPlan(NamedTuple):
    """One process, which `pl_consensus.ros.host` runs from `file`."""

    name: str
    nodes: list[NodePlan]
    file: Path


def place_of(neighbourhood: Neighbourhood) -> dict[str, list[str]]:
    """The parameters that tell a sensor its terms."""
    neighbours: list[str] = []
    groups: list[str] = []
    for term in neighbourhood.terms:
        if len(term) == 2:
            neighbours.extend(name for name in term if name != neighbourhood.sensor)
        elif len(term) > 2:
            groups.append(SEPARATOR.join(term))
    return {"neighbours": neighbours, "groups": groups}


def read_process(file: Path) -> list[NodePlan]:
    """The nodes of a `ProcessPlan.file`."""
    return [NodePlan(*node) for node in json.loads(file.read_text())]
