"""What one process is to run. A sensor's process loads this, and none of what makes a plan."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

from pl_consensus.model.network import SEPARATOR, Neighbourhood


class NodePlan(NamedTuple):
    """One node. `kind` is also its name: sensor, source, recorder or monitor."""

    kind: str
    namespace: str
    parameters: dict[str, Any]
    services: bool = True
    #: That of its process under sros2, unless it is the node's namespace.
    enclave: str = ""


class ProcessPlan(NamedTuple):
    """One process, which `pl_consensus.ros.host` runs from `file`."""

    name: str
    nodes: list[NodePlan]
    file: Path


def place_of(neighbourhood: Neighbourhood) -> dict[str, list[str]]:
    """The parameters that tell a sensor its terms."""
    name, terms = neighbourhood.sensor, neighbourhood.terms
    return {
        "neighbours": [s for term in terms if len(term) == 2 for s in term if s != name],
        "groups": [SEPARATOR.join(term) for term in terms if len(term) > 2],
    }


def read_process(file: Path) -> list[NodePlan]:
    """The nodes of a `ProcessPlan.file`."""
    return [NodePlan(*node) for node in json.loads(file.read_text())]
