"""What a message says of its own readings, by the conventions of sensor_msgs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pl_consensus.model.linear import Array

_WITH_LIMITS = ("Imu", "NavSatFix", "Range", "LaserScan", "MultiEchoLaserScan")
_IMU_PARTS = ("orientation", "angular_velocity", "linear_acceleration")
_NOTHING, _ANYTHING = (math.inf, -math.inf), (-math.inf, math.inf)
# Metres. Drivers whose least range is 0 still report 0 for a ray without an echo.
_LEAST_ECHO = 1e-9


def type_name(message: Any) -> str:
    """Like `sensor_msgs/msg/Imu`, for a message of rclpy or of a bag."""
    kind = type(message)
    return getattr(
        message, "__msgtype__", f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    )


def states_limits(kind: str) -> bool:
    """Whether the functions below have anything to say of a type."""
    return kind.removeprefix("sensor_msgs/msg/") in _WITH_LIMITS


def _distances(message: Any, kind: str, part: str) -> tuple[float, float]:
    """The least and the greatest distance that a ranger measures, or 0 and 0 if it does not say."""
    match kind.removeprefix("sensor_msgs/msg/"), part:
        case "Range", "range":
            return message.min_range, message.max_range
        case (("LaserScan" | "MultiEchoLaserScan"), "ranges"):
            return max(message.range_min, _LEAST_ECHO), message.range_max
    return 0, 0


def valid_range(message: Any, kind: str, part: str) -> tuple[float, float]:
    """The least and the greatest valid values of the field `part` of a message of type `kind`."""
    match kind.removeprefix("sensor_msgs/msg/"), part:
        case "Imu", _ if part in _IMU_PARTS:
            return _NOTHING if getattr(message, f"{part}_covariance")[0] == -1 else _ANYTHING
        case "NavSatFix", ("latitude" | "longitude" | "altitude"):
            return _NOTHING if message.status.status < 0 else _ANYTHING
    low, high = _distances(message, kind, part)
    return (low, high) if high > low else _ANYTHING


def finite_distances(values: Array, message: Any, kind: str, part: str) -> Array:
    """By REP 117, +Inf is nothing in range and -Inf too close. They count as the two limits."""
    low, high = _distances(message, kind, part)
    # A ranger with one fixed distance tells only whether something is nearer than that.
    nearest = low if low < high else 0.0
    return np.nan_to_num(values, nan=math.nan, neginf=nearest, posinf=high) if high > 0 else values
