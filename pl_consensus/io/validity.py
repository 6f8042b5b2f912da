"""Readings that their own message marks as invalid, by the conventions of sensor_msgs."""

from __future__ import annotations

import math
from typing import Any

_IMU_PARTS = ("orientation", "angular_velocity", "linear_acceleration")
_NOTHING, _ANYTHING = (math.inf, -math.inf), (-math.inf, math.inf)


def type_name(message: Any) -> str:
    """Like `sensor_msgs/msg/Imu`, for a message of rclpy or of a bag."""
    kind = type(message)
    return getattr(
        message, "__msgtype__", f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    )


def valid_range(message: Any, kind: str, part: str) -> tuple[float, float]:
    """The least and the greatest valid values of the field `part` of a message of type `kind`."""
    match kind.removeprefix("sensor_msgs/msg/"), part:
        case "Range", "range":
            return _span(message.min_range, message.max_range)
        case (("LaserScan" | "MultiEchoLaserScan"), "ranges"):
            # Drivers whose least range is 0 still report 0 for a ray without an echo.
            return _span(max(message.range_min, 1e-9), message.range_max)
        case "Imu", _ if part in _IMU_PARTS:
            return _NOTHING if getattr(message, f"{part}_covariance")[0] == -1 else _ANYTHING
        case "NavSatFix", ("latitude" | "longitude" | "altitude"):
            return _NOTHING if message.status.status < 0 else _ANYTHING
    return _ANYTHING


def _span(low: float, high: float) -> tuple[float, float]:
    """Limits that were left at 0 say nothing."""
    return (low, high) if high > low else _ANYTHING
