"""What sensors say. Nearly every class has a ROS 2 message of the same name, in `msg/`.

The `.msg` files explain each field.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Array
from pl_consensus.model.network import Parameter
from pl_consensus.watchdog.verdicts import Verdicts


class Sender(NamedTuple):
    """Who sent a message, in which of its lives, and the version of the state that it carries."""

    sensor: str
    boot: int
    sequence: int


@dataclass(frozen=True)
class Readings:
    """A batch of readings. An empty one is a heartbeat."""

    sender: Sender
    model: str
    method: str
    period_ns: int
    slots: Array
    values: Array
    through: int
    last: bool = False
    fit: int = 0
    revision: int = 0
    waiting_for: Sequence[str] = ()
    jumps: int = 0
    surprise: float = 0.0


@dataclass(frozen=True)
class LocalEstimate:
    """A sensor's own fit. Its weights and scores carry the same sequence number."""

    sender: Sender
    parameters: Sequence[Parameter]
    values: Sequence[float]
    std_errors: Sequence[float]
    statuses: Sequence[str]
    samples: int


@dataclass(frozen=True)
class Weights:
    """The inverse variances of a fit's estimates."""

    sender: Sender
    parameters: Sequence[Parameter]
    weights: Sequence[float]


@dataclass(frozen=True)
class SharedScores:
    """A fit's scores for the parameters that it shares with one neighbour."""

    sender: Sender
    receiver: str
    parameters: Sequence[Parameter]
    run_starts: Array
    run_lengths: Array
    values: Array
    scales: Sequence[float]
    weight: float


@dataclass(frozen=True)
class AdmmState:
    """A sensor's latest ADMM iterate for its shared parameters."""

    sender: Sender
    parameters: Sequence[Parameter]
    values: Sequence[float]
    reflections: Sequence[float]
    rhos: Sequence[float]
    quiet: bool


@dataclass(frozen=True)
class Correction:
    """A sensor's estimates after the `neighbourhood` method's regression."""

    sender: Sender
    parameters: Sequence[Parameter]
    values: Sequence[float]
    weights: Sequence[float]
    std_errors: Sequence[float]
    statuses: Sequence[str]
    samples: int


@dataclass(frozen=True)
class Combined:
    """A sensor's present belief about each of its parameters."""

    sender: Sender
    estimates: Sequence[Estimate]


@dataclass(frozen=True)
class Prediction:
    """What the neighbours say that a sensor should read, and how far off it is."""

    sender: Sender
    period_ns: int
    slots: Array
    readings: Array
    predicted: Array
    spreads: Array
    surprises: Array
    lasting: float
    suspect: bool


@dataclass(frozen=True)
class Context:
    """What a sensor's own rows show of its neighbourhood."""

    sender: Sender
    samples: int
    parameters: Sequence[Parameter]
    values: Sequence[float]
    members: Sequence[str]
    numbers: Array
    judged: Sequence[str]
    baseline: Array


@dataclass(frozen=True)
class Alarm:
    """One event of a sensor, as it stands."""

    sender: Sender
    period_ns: int
    fault: str
    first: int
    last: int
    raised: bool
    size: float
    could_be: str
    level: float
    accepted: bool
    excerpt_first: int
    readings: Array
    predicted: Array
    spreads: Array


@dataclass(frozen=True)
class StandIn:
    """An offer to publish a silent neighbour's virtual readings."""

    sender: Sender
    sensor: str
    spread: float
    active: bool
    through: int


@dataclass(frozen=True)
class VirtualReadings:
    """Predictions of a sensor's missing readings. In ROS 2 each is a `Reading`."""

    sender: Sender
    sensor: str
    slots: Array
    values: Array


@dataclass(frozen=True)
class CleanReadings:
    """A sensor's sound readings, and predictions for its other slots. Each is a `Reading` too."""

    sender: Sender
    sensor: str
    slots: Array
    values: Array


@dataclass(frozen=True)
class SlotVerdicts:
    """What a sensor makes of some slots. In ROS 2 each slot is a `Verdict`."""

    sender: Sender
    sensor: str
    slots: Array
    verdicts: Verdicts


@dataclass(frozen=True)
class Progress:
    """How far a sensor has got. The source paces itself by it and the monitor ends on it."""

    sender: Sender
    samples: int
    through: int
    settled: bool
    revision: int
    combined: int
    heard: Mapping[str, int]
    unheard: Sequence[str]
    silent: Sequence[str]
    has_input: bool
    counters: Mapping[str, int]
    level: int = 0
    health: str = ""
    messages_sent: int = 0
    bytes_sent: int = 0
    reading_bytes: int = 0


#: The parts of one fit, which share a sequence number.
FitPart = LocalEstimate | Weights | SharedScores
#: What a sensor learns from, and so checks on arrival.
PeerMessage = Readings | FitPart | AdmmState | Correction
#: What is published reading by reading.
Series = VirtualReadings | CleanReadings | SlotVerdicts
Message = PeerMessage | Combined | Context | Prediction | Alarm | StandIn | Series | Progress
