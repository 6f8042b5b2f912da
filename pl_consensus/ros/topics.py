"""Every topic and service of the nodes. The nodes, the security policy and the docs follow it."""

from __future__ import annotations

from typing import NamedTuple

from pl_consensus.consensus.options import WITH_SCORES
from pl_consensus.signals.names import token


class Topic(NamedTuple):
    """A name relative to a node's namespace, and its type. Every topic is reliable.

    It keeps the last `depth` messages, and if `latched` (transient local) for a late joiner too.
    """

    name: str
    type: str
    depth: int = 1
    latched: bool = True

    @property
    def message_name(self) -> str:
        """Its type without the package, which is also the name of the protocol's class."""
        return self.type.rpartition("/")[2]

    def of(self, sensor: str, fleet: str) -> str:
        """Its full name, for a sensor of the fleet in the namespace `fleet`."""
        return f"{fleet.rstrip('/')}/{token(sensor)}/{self.name}"

    def for_input(self, *, live: bool) -> Topic:
        """The topic as a sensor has it whose input is live, or is not: `readings` differs."""
        if live and self == READINGS:
            return self._replace(depth=LIVE_DEPTH)
        return self


# A topic that carries state keeps one message, as the latest says it all. The other depths count
# messages too. They are round figures, which trade memory for the burst that a slow subscriber can
# survive.
#: For batches of readings and for alarms, where each message has news of its own.
_BATCH_DEPTH = 64
#: Live batches are small, so a sensor keeps more for a neighbour that was cut off or restarted.
#: At 25 a second these last for 41 s.
LIVE_DEPTH = 1024
#: For topics with a message for each time slot, where one batch makes hundreds at once.
_SERIES_DEPTH = 512
#: That of ROS 2's default QoS profile.
_DEFAULT_DEPTH = 10

INPUT = Topic("input", "pl_consensus/msg/InputBatch", _BATCH_DEPTH, latched=False)
READINGS = Topic("readings", "pl_consensus/msg/Readings", _BATCH_DEPTH)
ESTIMATE = Topic("estimate", "pl_consensus/msg/LocalEstimate")
WEIGHTS = Topic("weights", "pl_consensus/msg/Weights")
SCORES = Topic("scores/NEIGHBOUR", "pl_consensus/msg/SharedScores")
ADMM = Topic("admm", "pl_consensus/msg/AdmmState")
CORRECTION = Topic("correction", "pl_consensus/msg/Correction")
COMBINED = Topic("combined", "pl_consensus/msg/Combined")
CONTEXT = Topic("context", "pl_consensus/msg/Context")
PROGRESS = Topic("progress", "pl_consensus/msg/Progress")
PREDICTION = Topic("prediction", "pl_consensus/msg/Prediction", _DEFAULT_DEPTH, latched=False)
VIRTUAL = Topic("virtual", "pl_consensus/msg/Reading", _SERIES_DEPTH, latched=False)
CLEAN = Topic("clean", "pl_consensus/msg/Reading", _SERIES_DEPTH, latched=False)
#: The same two, for consumers that have none of our messages.
VIRTUAL_VALUE = Topic("virtual/value", "std_msgs/msg/Float64", _SERIES_DEPTH, latched=False)
CLEAN_VALUE = Topic("clean/value", "std_msgs/msg/Float64", _SERIES_DEPTH, latched=False)
VERDICT = Topic("verdict", "pl_consensus/msg/Verdict", _SERIES_DEPTH, latched=False)
FAULTY = Topic("faulty", "std_msgs/msg/Bool", _DEFAULT_DEPTH, latched=False)
ALARM = Topic("alarm", "pl_consensus/msg/Alarm", _BATCH_DEPTH)
STAND_IN = Topic("stand_in", "pl_consensus/msg/StandIn", _DEFAULT_DEPTH, latched=False)
DIAGNOSTICS = Topic(
    "/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", _DEFAULT_DEPTH, latched=False
)
#: The name of a sensor's diagnostic is this, and then its namespace with spaces for slashes.
DIAGNOSTIC_PREFIX = "pl_consensus: "
COMMAND = Topic("command", "std_msgs/msg/String", _DEFAULT_DEPTH, latched=False)
MARKERS = Topic("markers", "visualization_msgs/msg/MarkerArray")
PLOTS = tuple(
    Topic(f"plot/{name}", "std_msgs/msg/Float64")
    for name in ("samples", "error", "disagreement", "messages", "bytes", "sensors")
)
PLOT_ESTIMATES = Topic("plot/estimates", "std_msgs/msg/Float64MultiArray")
FOR_MONITOR = (COMBINED, CONTEXT, PROGRESS, ALARM)
OF_MONITOR = (COMMAND, MARKERS, *PLOTS, PLOT_ESTIMATES)
SERIES = (VIRTUAL, VIRTUAL_VALUE, CLEAN, CLEAN_VALUE)
#: A sensor serves these for itself, and the monitor or the robot node for many.
SERVICES = ("accept", "reset", "save")
#: A live sensor and the robot node serve these too.
MUTING = ("mute", "unmute")


def repaired(topic: str, type_name: str) -> Topic:
    """Where the robot node publishes a topic that it repairs."""
    return Topic(f"{topic}/clean", type_name, _SERIES_DEPTH, latched=False)


def for_neighbour(method: str, receiver: str) -> list[Topic]:
    """The topics that a sensor publishes for one neighbour, who gets only its own scores."""
    topics = [READINGS, ESTIMATE, WEIGHTS]
    if method in WITH_SCORES:
        topics.append(_scores_for(receiver))
    if method == "admm":
        topics.append(ADMM)
    elif method == "neighbourhood":
        topics.append(CORRECTION)
    return topics


def published(method: str, neighbours: tuple[str, ...]) -> dict[tuple[str, str], Topic]:
    """A sensor's topics but its `SERIES`, by message name and receiver.

    Only scores have a receiver. For every other topic it is an empty text.
    """
    topics = {}
    for topic in (*for_neighbour(method, "any"), *FOR_MONITOR, PREDICTION):
        if topic.type == SCORES.type:
            for neighbour in neighbours:
                topics[topic.message_name, neighbour] = _scores_for(neighbour)
        else:
            topics[topic.message_name, ""] = topic
    return topics


def _scores_for(receiver: str) -> Topic:
    return SCORES._replace(name=f"scores/{token(receiver)}")
