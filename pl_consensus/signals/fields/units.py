"""The units that ROS 2's standard messages define for their fields (REP 103)."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pl_consensus.signals.fields.syntax import Named, parse_field
from pl_consensus.signals.settings import SensorConfig

_STANDARD_PACKAGES = ("geometry_msgs", "nav_msgs", "sensor_msgs")
# The first pattern counts that is found in the type's name and the field's, like `Imu orientation`.
_UNITS = (
    (r"\b(roll|pitch|yaw)$", "rad"),
    (r"angular_velocity\.|^(Twist|Odometry).*angular\.", "rad/s"),
    (r"linear_acceleration\.|^Accel.*linear\.", "m/s²"),
    (r"^(Twist|Odometry).*linear\.", "m/s"),
    (r"^Accel.*angular\.", "rad/s²"),
    (r"\b(position|translation)\.[xyz]$| (range|ranges|altitude)$", "m"),
    (r"\bforce\.", "N"),
    (r"\btorque\.", "N·m"),
    (r" magnetic_field\.", "T"),
    (r" (cell_)?voltage$", "V"),
    (r" current$", "A"),
    (r" (charge|capacity)$", "Ah"),
    (r" (cell_)?temperature$", "°C"),
    (r" fluid_pressure$", "Pa"),
    (r" illuminance$", "lx"),
    (r" (latitude|longitude)$", "°"),
)
# Those of a joint that turns, and of one that slides. The message does not say which it is.
_OF_JOINTS = {"position": ("rad", "m"), "velocity": ("rad/s", "m/s"), "effort": ("N·m", "N")}


def units_of(sensors: Mapping[str, SensorConfig], kinds: Mapping[str, str]) -> dict[str, str]:
    """Those of the sensors that have one. `kinds` has the types of their topics, by sensor."""
    units = {name: unit_of(kind, sensors[name].field) for name, kind in kinds.items()}
    return {name: unit for name, unit in units.items() if unit}


def unit_of(kind: str, field: str) -> str:
    """That of a sensor's `field` in a type like `sensor_msgs/msg/Imu`, or nothing."""
    package, _, name = kind.partition("/msg/")
    if package not in _STANDARD_PACKAGES:
        return ""
    steps, _, is_rate = parse_field(field)
    path = ".".join(step for step in steps if isinstance(step, str))
    if name == "JointState":
        is_wheel = any(isinstance(step, Named) and "wheel" in step.name.lower() for step in steps)
        units = list(_OF_JOINTS.get(path, ()))[: 1 if is_wheel else 2]
    else:
        # Without a field, the one that is read has the type's own name: FluidPressure's, say.
        path = path or re.sub(r"\B([A-Z])", r"_\1", name).lower()
        units = [unit for pattern, unit in _UNITS if re.search(pattern, f"{name} {path}")][:1]
    return " or ".join(map(_per_second, units) if is_rate else units)


def _per_second(unit: str) -> str:
    if unit.endswith("/s"):
        return f"{unit}²"
    return unit.replace("²", "³") if unit.endswith("²") else f"{unit}/s"
