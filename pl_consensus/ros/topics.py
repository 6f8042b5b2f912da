"""Every topic in a sensor's namespace, with its type and its QoS."""

from __future__ import annotations

from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile

from pl_consensus import msg
from pl_consensus.estimation.options import WITH_SCORES
from pl_consensus.io.names import token

# Readings are a stream, so a reader that was busy must find them all. Everything else is state,
# of which only the latest counts, and which a late joiner must get too.
STREAM = QoSProfile(depth=64)
STATE = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Topic(NamedTuple):
    """A topic, relative to a sensor's namespace."""

    name: str
    type: Any
    qos: Any

    def of(self, sensor: str, fleet: str) -> str:
        """Its full name, for a sensor of the fleet in the namespace `fleet`."""
        return f"{fleet.rstrip('/')}/{token(sensor)}/{self.name}"


INPUT = Topic("input", msg.InputBatch, STREAM)
READINGS = Topic("readings", msg.Readings, STREAM)
ESTIMATE = Topic("estimate", msg.LocalEstimate, STATE)
WEIGHTS = Topic("weights", msg.Weights, STATE)
ADMM = Topic("admm", msg.AdmmState, STATE)
CORRECTION = Topic("correction", msg.Correction, STATE)
COMBINED = Topic("combined", msg.Combined, STATE)
PROGRESS = Topic("progress", msg.Progress, STATE)


def scores_for(receiver: str) -> Topic:
    """Scores are large, so each neighbour gets only its own."""
    return Topic(f"scores/{token(receiver)}", msg.SharedScores, STATE)


def for_neighbour(method: str, receiver: str) -> list[Topic]:
    """The topics on which a sensor speaks to one neighbour."""
    topics = [READINGS, ESTIMATE, WEIGHTS]
    if method in WITH_SCORES:
        topics.append(scores_for(receiver))
    if method == "admm":
        topics.append(ADMM)
    if method == "neighbourhood":
        topics.append(CORRECTION)
    return topics
