"""The settings of one sensor: where its readings come from, and what they mean."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.signals.declaration import setting, to_number
from pl_consensus.signals.fields.syntax import parse_field
from pl_consensus.signals.ranges import ValidRange

ROS_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_ANY_READING = (-MAX_MAGNITUDE, MAX_MAGNITUDE)
# An angle of a quaternion, under the names that geometry_msgs and sensor_msgs give to one.
_QUATERNION_ANGLE = re.compile(r"(.*\.)?(orientation|rotation|quaternion)\.(roll|pitch|yaw)")


def checked_threshold(text: str) -> str:
    """A number, `median`, `auto` or nothing, as text."""
    if text.lower() in ("", "auto", "median"):
        return text.lower()
    try:
        if math.isfinite(number := to_number(text)):
            return repr(number)
    except InputError:
        pass
    raise InputError(f"must be a number, median or auto, not {text[:40]!r}")


def is_topic(text: str) -> bool:
    """Whether ROS 2 takes it as a topic's name."""
    return len(text) < 240 and bool(re.fullmatch(rf"/?{ROS_NAME}(/{ROS_NAME})*", text))


def _topic(text: str) -> str:
    if text and not is_topic(text):
        raise InputError(f"must be a ROS topic like /imu/data, not {text[:100]!r}")
    return text


def _field(text: str) -> str:
    parse_field(text)
    return text


def _type(text: str) -> str:
    match = re.fullmatch(rf"({ROS_NAME})/(?:msg/)?({ROS_NAME})", text)
    if text and not match:
        raise InputError(f"must be a message type like sensor_msgs/msg/Imu, not {text[:100]!r}")
    return f"{match[1]}/msg/{match[2]}" if match else ""


@dataclass(frozen=True)
class SensorConfig:
    """What can differ from one sensor to the next."""

    topic: str = setting(
        "", "The topic to read. Empty: batches from the source node.", check=_topic
    )
    field: str = setting(
        "", "The numeric or boolean field. Empty: the type's one obvious field.", check=_field
    )
    type: str = setting("", "The message type. Empty: ask the ROS graph.", check=_type)
    frame_id: str = setting("", "Take only the messages with this frame_id. Empty: all.")
    sampling: str = setting(
        "nearest",
        "A slot's value: the nearest reading, the mean of its readings, or the last one, held.",
        choices=("nearest", "mean", "hold"),
    )
    wrap: float = setting(
        0.0,
        "The turn after which readings wrap round, like 360 or 6.2832. 0: none.",
        limits=(0, 1e30),
    )
    stamp: str = setting(
        "auto",
        "A reading's time: its header's, or its arrival. auto takes a header stamp that is not 0.",
        choices=("auto", "header", "receive"),
    )
    offset: float = setting(
        0.0, "Seconds added to each stamp, to correct a clock or a latency.", limits=(-4e9, 4e9)
    )
    reliability: str = setting(
        "auto",
        "QoS of the subscription. auto is reliable when every publisher is.",
        choices=("auto", "reliable", "best-effort"),
    )
    message_rate: float = setting(
        0.0,
        "Messages a second when all is well. 0: the best that it has kept up since it started.",
        limits=(0, 1e9),
    )
    threshold: str = setting(
        "",
        "Ising: a reading above it is +1. Empty: the fleet's threshold.",
        check=checked_threshold,
    )
    minimum: float = setting(-MAX_MAGNITUDE, "A reading under it is missing.", limits=_ANY_READING)
    maximum: float = setting(MAX_MAGNITUDE, "A reading over it is missing.", limits=_ANY_READING)
    command: bool = setting(
        False, "It is an input, like cmd_vel: used to predict others, and never judged or replaced."
    )

    @property
    def turn(self) -> float:
        """The turn of its readings if they are angles, else 0. An angle's rate is no angle."""
        if parse_field(self.field).rate:
            return 0.0
        if not self.wrap and _QUATERNION_ANGLE.fullmatch(self.field):
            return math.tau
        return self.wrap

    @property
    def valid_range(self) -> ValidRange:
        """`minimum` and `maximum`, which for an angle are of its readings as measured."""
        return ValidRange(self.minimum, self.maximum, self.turn)

    @property
    def meaning(self) -> SensorConfig:
        """What its readings are, without how they are read. Its neighbours are told this."""
        return SensorConfig(
            wrap=self.turn, minimum=self.minimum, maximum=self.maximum, command=self.command
        )

    @property
    def changed(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        defaults = vars(SensorConfig())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def __post_init__(self) -> None:
        if self.minimum > self.maximum:
            raise InputError(f"minimum {self.minimum:g} is over maximum {self.maximum:g}")
