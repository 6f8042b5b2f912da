"""Puts a value in the place of a sensor's field in a message, with its variance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.model.turns import whole_turns
from pl_consensus.signals.fields.contents import ANGLES, angle_of, element_names, frame_of
from pl_consensus.signals.fields.syntax import Named, Sector, Step, parse_field
from pl_consensus.signals.settings import SensorConfig

# The place of each axis in a 3 x 3 covariance.
_AXES = {"x": 0, "y": 1, "z": 2, "roll": 0, "pitch": 1, "yaw": 2}
# Where each part of a pose or a twist begins in its 6 x 6 covariance.
_PARTS = {"position": 0, "linear": 0, "orientation": 3, "angular": 3}
_FIX = ("longitude", "latitude", "altitude")
# Along the equator.
_METRES_IN_A_DEGREE = 111_320.0


def is_writable(sensor: SensorConfig) -> bool:
    """Whether its reading is one number of the message, and not a rate or a summary of several."""
    field = parse_field(sensor.field)
    return not (field.rate or field.summary or sensor.command)


class FieldWriter:
    """The inverse of `FieldReader`, for a sensor that `is_writable` and names its field."""

    def __init__(self, sensor: SensorConfig) -> None:
        self._steps = parse_field(sensor.field).steps
        self._frame = sensor.frame_id.lstrip("/")
        self._valid = sensor.valid_range

    def write(self, message: Any, value: float, variance: float) -> None:
        """A `value` of NaN leaves the field as it is. A message about others is not touched."""
        if self._frame and frame_of(message) != self._frame:
            return
        try:
            parts, keys = _path(message, self._steps)
        except (LookupError, ValueError, AttributeError):
            return
        if not math.isnan(value):
            self._set(parts[-1], keys[-1], value)
        _set_variance(parts, keys, variance)

    def _set(self, holder: Any, key: str | int, value: float) -> None:
        if isinstance(key, str) and key in ANGLES and not hasattr(holder, key):
            _set_angle(holder, key, value)
            return
        old = holder[key] if isinstance(key, int) else getattr(holder, key)
        if isinstance(old, bool | bytes):
            return
        if self._valid.turn and math.isfinite(old):
            value += float(whole_turns(old - value, self._valid.turn))
        new = self._valid.nearest(np.array([value])).item()
        if isinstance(old, int | np.integer):
            limits = _integer_limits(holder, key)
            new = min(max(round(new), limits.min), limits.max)
        if isinstance(key, int):
            holder[key] = new
        else:
            setattr(holder, key, new)


def _integer_limits(holder: Any, key: str | int) -> Any:
    """Those of an array's elements, or of a message's field."""
    if isinstance(key, int):
        return np.iinfo(np.asarray(holder).dtype)
    return np.iinfo(holder.get_fields_and_field_types()[key])


def _path(message: Any, steps: Sequence[Step]) -> tuple[list[Any], list[str | int]]:
    """The parts from the message down to the one that holds the value, and the key into each."""
    parts = [message]
    keys: list[str | int] = []
    for place, step in enumerate(steps):
        assert not isinstance(step, slice | Sector)
        key = element_names(parts[-2]).index(step.name) if isinstance(step, Named) else step
        keys.append(key)
        if isinstance(key, int):
            parts.append(parts[-1][key])
        elif place < len(steps) - 1:
            parts.append(getattr(parts[-1], key))
    return parts[: len(keys)], keys


def _set_angle(quaternion: Any, name: str, value: float) -> None:
    """Compose it anew from roll, pitch and yaw about fixed axes, as in REP 103."""
    angles = [value if each == name else angle_of(quaternion, each) for each in ANGLES]
    halves = np.nan_to_num(angles) / 2
    cos_roll, cos_pitch, cos_yaw = np.cos(halves).tolist()
    sin_roll, sin_pitch, sin_yaw = np.sin(halves).tolist()
    quaternion.w = cos_roll * cos_pitch * cos_yaw + sin_roll * sin_pitch * sin_yaw
    quaternion.x = sin_roll * cos_pitch * cos_yaw - cos_roll * sin_pitch * sin_yaw
    quaternion.y = cos_roll * sin_pitch * cos_yaw + sin_roll * cos_pitch * sin_yaw
    quaternion.z = cos_roll * cos_pitch * sin_yaw - sin_roll * sin_pitch * cos_yaw


def _set_variance(parts: Sequence[Any], keys: Sequence[str | int], variance: float) -> None:
    """Wherever the standard messages keep it. A larger one that the driver gave stays."""
    holder = parts[-1]
    if hasattr(holder, "variance"):
        holder.variance = max(holder.variance, variance)
    elif keys[-1] in _FIX and hasattr(holder, "position_covariance"):
        # A fix's covariance is in metres to the east, to the north and up.
        axis = _FIX.index(keys[-1])
        east = _METRES_IN_A_DEGREE * math.cos(math.radians(np.nan_to_num(holder.latitude)))
        metres = (east, _METRES_IN_A_DEGREE, 1.0)[axis]
        _set_diagonal(holder.position_covariance, axis, variance * metres**2)
    elif len(keys) >= 2 and isinstance(keys[-1], str) and keys[-1] in _AXES:
        axis = _AXES[keys[-1]]
        vector = str(keys[-2])
        if hasattr(parts[-2], f"{vector}_covariance"):
            _set_diagonal(getattr(parts[-2], f"{vector}_covariance"), axis, variance)
        elif len(parts) >= 3 and vector in _PARTS and hasattr(parts[-3], "covariance"):
            _set_diagonal(parts[-3].covariance, _PARTS[vector] + axis, variance)


def _set_diagonal(covariance: Array, index: int, variance: float) -> None:
    """In place. The new value's error has nothing to do with those of the other fields."""
    if covariance[0] < 0:  # By convention, the driver has no such measurement at all.
        return
    size = math.isqrt(len(covariance))
    matrix = covariance.reshape(size, size)
    variance = max(matrix[index, index], variance)
    matrix[index, :] = 0
    matrix[:, index] = 0
    matrix[index, index] = variance
