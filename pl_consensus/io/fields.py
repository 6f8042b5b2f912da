"""Find and read a numeric field of a ROS message, from rclpy or from a bag."""

from __future__ import annotations

import array
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.text.cells import some

_SCALARS = (bool, int, float, np.number, np.bool_)
_SEQUENCES = (list, tuple, array.array, np.ndarray)
_NOT_MEASURED = frozenset({"header", "stamp", "layout", "structure_needs_at_least_one_member"})
# What describes the instrument, in sensor_msgs' single-valued types.
_ANCILLARY = frozenset({"variance", "radiation_type", "field_of_view", "min_range", "max_range"})
_STEP = re.compile(r"(\w+)|\[(-?\d+)\]")


def _names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    declared = getattr(message, "__dataclass_fields__", ())
    return [name for name in declared if name[0].islower()]


def _is_number(value: Any) -> bool:
    return isinstance(value, _SCALARS) or (isinstance(value, bytes) and len(value) == 1)


def _leaves(value: Any, path: str) -> Iterator[str]:
    if _is_number(value):
        yield path
    elif isinstance(value, _SEQUENCES):
        yield from _leaves(value[0], f"{path}[0]") if len(value) else [f"{path}[0]"]
    else:
        for name in _names(value):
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


class FieldReader:
    """Reads one field, such as `linear_acceleration.z` or `ranges[0]`, from a type's messages."""

    def __init__(self, field: str, example: Any) -> None:
        """An empty `field` asks for the obvious one. An `InputError` lists the choice."""
        choice = numeric_fields(example)
        hint = f"choose from {some(choice, 30)}" if choice else "the type has no numeric field"
        self.field = field or obvious_field(example) or ""
        if not self.field:
            raise InputError(f"there is no one obvious field: {hint}")
        self._steps = [name or int(index) for name, index in _STEP.findall(self.field)]
        value = example
        for step in self._steps:
            if isinstance(step, str) and step in _names(value):
                value = getattr(value, step)
            elif isinstance(step, str) or not isinstance(value, _SEQUENCES):
                raise InputError(f"there is no field {self.field!r}: {hint}")
            elif len(value):
                value = value[0]
            else:
                return
        if not _is_number(value):
            raise InputError(f"{self.field!r} is not a number or a boolean: {hint}")

    def __call__(self, message: Any) -> float | None:
        """The field's value, or None if this message lacks the element."""
        try:
            for step in self._steps:
                message = getattr(message, step) if isinstance(step, str) else message[step]
        except (IndexError, AttributeError):
            return None
        if isinstance(message, _SCALARS):
            return float(message)
        return float(message[0]) if _is_number(message) else None
