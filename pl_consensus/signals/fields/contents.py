"""What a ROS message holds, whether it is from rclpy or from a bag."""

from __future__ import annotations

import array
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

_SCALARS = (bool, int, float, np.number, np.bool_)
SEQUENCES = (list, tuple, array.array, np.ndarray)
_NOT_MEASURED = frozenset({"header", "stamp", "layout", "structure_needs_at_least_one_member"})
# What describes the instrument, in sensor_msgs' single-valued types.
_ANCILLARY = frozenset({"variance", "radiation_type", "field_of_view", "min_range", "max_range"})
ANGLES = ("roll", "pitch", "yaw")


def field_names(message: Any) -> list[str]:
    """The fields of a message, without its constants."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    declared = getattr(message, "__dataclass_fields__", ())
    return [name for name in declared if name[0].islower()]


def is_number(value: Any) -> bool:
    """Whether a field's value is a number or a boolean."""
    return isinstance(value, _SCALARS) or (isinstance(value, bytes) and len(value) == 1)


def _leaves(value: Any, path: str) -> Iterator[str]:
    if is_number(value):
        yield path
    elif isinstance(value, SEQUENCES):
        yield from _leaves(value[0], f"{path}[0]") if len(value) else [f"{path}[0]"]
    else:
        for name in field_names(value):
            if name not in _NOT_MEASURED:
                yield from _leaves(getattr(value, name), f"{path}.{name}" if path else name)


def numeric_fields(message: Any) -> list[str]:
    """The fields that could be a sensor, with `[0]` standing for any element of an array."""
    return list(_leaves(message, ""))


def obvious_field(message: Any) -> str | None:
    """The field that holds the measurement, if the type leaves no doubt."""
    fields = [field for field in numeric_fields(message) if field not in _ANCILLARY]
    return fields[0] if len(fields) == 1 and "[" not in fields[0] else None


def header_stamp(message: Any) -> int:
    """The message's own stamp in nanoseconds, or 0 if it has none."""
    stamp: Any = getattr(getattr(message, "header", message), "stamp", None)
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec) if hasattr(stamp, "nanosec") else 0


def frame_of(message: Any) -> str:
    """Its header's frame, if it has one. ROS 1 wrote a slash in front."""
    return str(getattr(getattr(message, "header", None), "frame_id", "")).lstrip("/")


def element_names(message: Any) -> Sequence[str]:
    """The names of the elements of its arrays, as a `JointState` has them."""
    names = getattr(message, "name", None) or getattr(message, "joint_names", ())
    return names if isinstance(names, (list, tuple)) else ()


def is_quaternion(value: Any) -> bool:
    """Whether it has `ANGLES`."""
    return field_names(value) == [*"xyzw"]


def angle_of(quaternion: Any, name: str) -> float:
    """About fixed x, y and z, as in REP 103. The zero quaternion means that there is none."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    if not 0 < (size := x * x + y * y + z * z + w * w) < math.inf:
        return math.nan
    if name == "pitch":
        return math.asin(min(1, max(-1, 2 * (w * y - z * x) / size)))
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
    return math.atan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))
