"""The signals that a message offers, with short names. It knows the standard types."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pl_consensus.signals.fields.contents import (
    SEQUENCES,
    element_names,
    field_names,
    is_number,
    is_quaternion,
)
from pl_consensus.signals.fields.validity import type_name

_LONGEST_ARRAY = 16
_PLACE = "depends on where the robot is"
_IMU = {
    **{f"gyro_{axis}": f"angular_velocity.{axis}" for axis in "xyz"},
    **{f"accel_{axis}": f"linear_acceleration.{axis}" for axis in "xyz"},
    **{angle: f"orientation.{angle}" for angle in ("roll", "pitch")},
}
_TWIST = {
    "speed": "linear.x",
    "speed_y": "linear.y",
    "speed_z": "linear.z",
    "roll_rate": "angular.x",
    "pitch_rate": "angular.y",
    "yaw_rate": "angular.z",
}
#: For a type: the signals by name, and why the rest is left out.
_KNOWN: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "sensor_msgs/msg/Imu": (_IMU, {"orientation.yaw": _PLACE}),
    "geometry_msgs/msg/Twist": (_TWIST, {}),
    "sensor_msgs/msg/BatteryState": (
        {name: name for name in ("voltage", "current", "temperature")},
        {"percentage, charge": "only runs down", "power_supply_*": "a status code"},
    ),
    "sensor_msgs/msg/MagneticField": (
        {axis: f"magnetic_field.{axis}" for axis in "xyz"},
        {},
    ),
    "sensor_msgs/msg/Range": ({"": "range"}, {}),
    "sensor_msgs/msg/LaserScan": ({"nearest": "min(ranges)"}, {"single rays": _PLACE}),
    "sensor_msgs/msg/NavSatFix": ({}, {"": _PLACE}),
    "geometry_msgs/msg/Pose": ({}, {"": _PLACE}),
    "geometry_msgs/msg/Transform": ({}, {"": _PLACE}),
    "pl_consensus/msg/Reading": ({"": "value"}, {}),
}
_NOT_READINGS = re.compile(
    r"(tf2|rcl|rosgraph|rosbag2|diagnostic|visualization|action|lifecycle|statistics|bond)(_\w+)?/.*|"
    r"sensor_msgs/msg/(.*Image|PointCloud2?|CameraInfo|TimeReference)|nav_msgs/msg/(?!Odometry).*"
)
# Steps of a path that only wrap what follows.
_WRAPPERS = frozenset({"data", "twist", "wrench", "vector", "accel"})


class Offer(NamedTuple):
    """A field, left out if there is a `reason`. A label after `/` needs no topic before it."""

    label: str
    field: str
    reason: str = ""


def is_measurement(kind: str) -> bool:
    """Whether messages of this type can hold readings."""
    return not _NOT_READINGS.fullmatch(kind)


def offers(message: Any, path: str = "", label: str = "") -> Iterator[Offer]:
    """Those of a message, or of the part of one at `path`."""

    def below(field: str) -> str:
        inner = re.fullmatch(r"(\w+)\((.*)\)", field)
        return f"{inner[1]}({below(inner[2])})" if inner else ".".join(filter(None, (path, field)))

    def named(word: str) -> str:
        return "_".join(filter(None, (label, word)))

    kind = type_name(message)
    if kind in _KNOWN:
        yield from (Offer(named(name), below(field)) for name, field in _KNOWN[kind][0].items())
        yield from (Offer("", below(field), reason) for field, reason in _KNOWN[kind][1].items())
    elif is_quaternion(message):
        yield from (Offer(named(angle), below(angle)) for angle in ("roll", "pitch"))
        yield Offer("", below("yaw"), _PLACE)
    else:
        for name in field_names(message):
            if name not in ("header", "stamp", "layout"):
                word = "" if name in _WRAPPERS else name
                yield from _of_field(message, name, below(name), named(word))


def _of_field(message: Any, name: str, path: str, label: str) -> Iterator[Offer]:
    value, joints = getattr(message, name), element_names(message)
    if "variance" in name:
        yield Offer("", path, "a covariance")
    elif is_number(value):
        yield Offer(label, path)
    elif not isinstance(value, SEQUENCES):
        yield from offers(value, path, label) if field_names(value) else ()
    elif len(value) and is_number(value[0]):
        if len(joints) == len(value):
            for joint in joints:
                key = f"'{joint}'" if re.fullmatch(r"[-\d: ]*", joint) else joint
                yield Offer(f"/{re.sub('_joint$', '', joint)}_{name}", f"{path}[{key}]")
        elif len(value) <= _LONGEST_ARRAY:
            yield from (
                Offer(f"{label}_{k}".lstrip("_"), f"{path}[{k}]") for k in range(len(value))
            )
        else:
            yield Offer("", path, "a long array")
