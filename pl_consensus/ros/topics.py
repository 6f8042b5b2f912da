"""Every topic and service of the nodes. The nodes, the security policy and the docs follow it."""

from __future__ import annotations

from typing import NamedTuple

from pl_consensus.estimation.options import WITH_SCORES
from pl_consensus.text.names import token


class Topic(NamedTuple):
    """A name relative to a node's namespace, and its type. Every topic is reliable.

    It keeps the last `depth` messages, and if `latched` (transient local) for a late joiner too.
    """

    name: str
    type: str
    depth: int = 1
    latched: bool = True

    def of(self, sensor: str, fleet: str) -> str:
        """Its full name, for a sensor of the fleet in the namespace `fleet`."""
        return f"{fleet.rstrip('/')}/{token(sensor)}/{self.name}"


INPUT = Topic("input", "pl_consensus/msg/InputBatch", 64, latched=False)
READINGS = Topic("readings", "pl_consensus/msg/Readings", 64)
#: Live batches are small, so a sensor keeps more for a neighbour that was cut off or restarted.
LIVE_DEPTH = 256
ESTIMATE = Topic("estimate", "pl_consensus/msg/LocalEstimate")
WEIGHTS = Topic("weights", "pl_consensus/msg/Weights")
SCORES = Topic("scores/NEIGHBOUR", "pl_consensus/msg/SharedScores")
ADMM = Topic("admm", "pl_consensus/msg/AdmmState")
CORRECTION = Topic("correction", "pl_consensus/msg/Correction")
COMBINED = Topic("combined", "pl_consensus/msg/Combined")
CONTEXT = Topic("context", "pl_consensus/msg/Context")
PROGRESS = Topic("progress", "pl_consensus/msg/Progress")
PREDICTION = Topic("prediction", "pl_consensus/msg/Prediction", 10, latched=False)
VIRTUAL = Topic("virtual", "pl_consensus/msg/Reading", 512, latched=False)
CLEAN = Topic("clean", "pl_consensus/msg/Reading", 512, latched=False)
#: The same two, for consumers that have none of our messages.
VIRTUAL_VALUE = Topic("virtual/value", "std_msgs/msg/Float64", 512, latched=False)
CLEAN_VALUE = Topic("clean/value", "std_msgs/msg/Float64", 512, latched=False)
ALARM = Topic("alarm", "pl_consensus/msg/Alarm", 64)
STAND_IN = Topic("stand_in", "pl_consensus/msg/StandIn", 10, latched=False)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", 10, latched=False)
COMMAND = Topic("command", "std_msgs/msg/String", 10, latched=False)
MARKERS = Topic("markers", "visualization_msgs/msg/MarkerArray")
PLOTS = tuple(
    Topic(f"plot/{name}", "std_msgs/msg/Float64")
    for name in ("samples", "error", "disagreement", "messages", "bytes", "sensors")
)
PLOT_ESTIMATES = Topic("plot/estimates", "std_msgs/msg/Float64MultiArray")
FOR_MONITOR = (COMBINED, CONTEXT, PROGRESS, ALARM)
OF_MONITOR = (COMMAND, MARKERS, *PLOTS, PLOT_ESTIMATES)
SERIES = (VIRTUAL, VIRTUAL_VALUE, CLEAN, CLEAN_VALUE)
#: A sensor serves these for itself, and the monitor for the whole fleet.
SERVICES = ("accept", "reset", "save")


def for_neighbour(method: str, receiver: str) -> list[Topic]:
    """The topics on which a sensor speaks to one neighbour, who gets only its own scores."""
    topics = [READINGS, ESTIMATE, WEIGHTS]
    if method in WITH_SCORES:
        topics.append(SCORES._replace(name=f"scores/{token(receiver)}"))
    return topics + {"admm": [ADMM], "neighbourhood": [CORRECTION]}.get(method, [])


def published(method: str, neighbours: tuple[str, ...]) -> dict[tuple[str, str], Topic]:
    """A sensor's topics but its `SERIES`, by message name and sole receiver, if any."""
    pairs = [(topic, name) for name in neighbours for topic in for_neighbour(method, name)]
    pairs += [(topic, "") for topic in (*FOR_MONITOR, PREDICTION)]
    pairs += [(topic, "") for topic in for_neighbour(method, "any") if topic.type != SCORES.type]
    return {
        (topic.type.rpartition("/")[2], name if topic.type == SCORES.type else ""): topic
        for topic, name in pairs
    }
