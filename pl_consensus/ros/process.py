"""What one process is to run. A sensor's process loads this, and none of what makes a plan."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple


class NodePlan(NamedTuple):
    """One node. `kind` is also its name: sensor, source, recorder or monitor."""

    kind: str
    namespace: str
    parameters: dict[str, Any]
    services: bool = True


class ProcessPlan(NamedTuple):
    """One process, which `pl_consensus.ros.host` runs from `file`."""

    name: str
    nodes: list[NodePlan]
    file: Path


def read_process(file: Path) -> list[NodePlan]:
    """The nodes of a `ProcessPlan.file`."""
    return [NodePlan(*node) for node in json.loads(file.read_text())]
