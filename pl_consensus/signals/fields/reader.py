"""Reads one sensor's value from a message."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.signals.cells import did_you_mean, listed_marks, mark_key, some
from pl_consensus.signals.fields.contents import (
    ANGLES,
    SEQUENCES,
    angle_of,
    element_names,
    field_names,
    frame_of,
    is_number,
    is_quaternion,
    numeric_fields,
    obvious_field,
)
from pl_consensus.signals.fields.syntax import Named, Sector, Step, parse_field
from pl_consensus.signals.fields.validity import (
    finite_distances,
    states_limits,
    type_name,
    valid_range,
)
from pl_consensus.signals.settings import SensorConfig

_SUMMARIES: dict[str, Any] = {"min": np.min, "max": np.max, "mean": np.mean}
_MOST_LABELS = 30
# Radians. A ray on a sector's edge is in it, although a scan holds its angles as float32.
_EDGE = 1e-5


class _Elsewhere(Exception):
    """The message is about other joints."""


class FieldReader:
    """Reads one sensor from the messages of a type.

    Attributes:
        wrap, rate: what is to be done with its values once they are in order of time.
        matched: the marks in `missing` that it has met.
    """

    def __init__(self, sensor: SensorConfig, example: Any, missing: Iterable[str] = ()) -> None:
        """An empty `field` asks for the obvious one. An `InputError` lists the choice."""
        choice = numeric_fields(example)
        self._kind = type_name(example)
        hint = f"choose from {some(choice, 30)}" if choice else "the type has no numeric field"
        steps, self._summary, self.rate = parse_field(sensor.field)
        self._steps = steps or parse_field(obvious_field(example) or "").steps
        self._field = sensor.field
        self._part = str(self._steps[0]) if self._steps else ""
        self._has_limits = states_limits(self._kind)
        self._frame = sensor.frame_id.lstrip("/")
        self.wrap = sensor.wrap
        marks = [key for key in map(mark_key, listed_marks(missing)) if isinstance(key, float)]
        with np.errstate(over="ignore"):
            self._marks = {
                value: mark for mark in marks for value in (mark, float(np.float32(mark)))
            }
        self.matched: set[str | float] = set()
        self._labels: dict[str, None] = {}
        self._joint = ""
        self._found = False
        if not self._steps:
            raise InputError(f"there is no one obvious field: {hint}")
        if self._frame and not hasattr(example, "header"):
            raise InputError("there is no header, and so no frame_id")
        has_sector = any(isinstance(step, Sector) for step in self._steps)
        if has_sector and not hasattr(example, "angle_increment"):
            raise InputError(f"{self._field!r} needs a scan: this type has no angle_increment")
        value = example
        for step in self._steps:
            if isinstance(step, str) and step in field_names(value):
                value = getattr(value, step)
            elif step in ANGLES and is_quaternion(value):
                value = 0.0
                self.wrap = self.wrap or 2 * math.pi
            elif isinstance(step, str) or not isinstance(value, SEQUENCES):
                raise InputError(f"there is no field {self._field!r}: {hint}")
            elif len(value):
                value = value[0]
            else:
                return
        if not is_number(value):
            raise InputError(f"{self._field!r} is not a number or a boolean: {hint}")

    def __call__(self, message: Any) -> float | str:
        """The value, or the cause of there being none. That is empty if the message is not ours."""
        if self._frame and (frame := frame_of(message)) != self._frame:
            return self._not_ours([frame])
        try:
            value = self._follow(message, self._steps)
        except _Elsewhere as elsewhere:
            return self._not_ours(elsewhere.args)
        except InputError:
            raise
        except (IndexError, AttributeError, TypeError, ValueError):
            value = None
        self._found = True
        if value is None:
            return "no-element"
        if not (self._has_limits or self._summary or self._marks):
            return float(value)
        low, high = valid_range(message, self._kind, self._part)
        if self._summary or math.isinf(value):
            value = finite_distances(value, message, self._kind, self._part)
        if self._summary:
            valid = value[np.isfinite(value) & (value >= low) & (value <= high)]
            for mark in self._marks.keys() & set(valid.tolist() if self._marks else ()):
                self.matched.add(self._marks[mark])
                valid = valid[valid != mark]
            return float(_SUMMARIES[self._summary](valid)) if len(valid) else "invalid"
        if value in self._marks:
            self.matched.add(self._marks[value])
            return "invalid"
        return "invalid" if math.isfinite(value) and not low <= value <= high else float(value)

    def _follow(self, value: Any, steps: Sequence[Step]) -> Any:
        parent = None
        for place, step in enumerate(steps):
            if isinstance(step, str):
                parent = value
                is_angle = step in ANGLES and not hasattr(parent, step)
                value = angle_of(parent, step) if is_angle else getattr(parent, step)
            elif isinstance(step, (int, Named)):
                value = value[self._index(element_names(parent), step)]
            else:
                part = (
                    _sliced(value, step) if isinstance(step, slice) else _rays(value, parent, step)
                )
                rest = steps[place + 1 :]
                return np.array(
                    [self._follow(each, rest) for each in part] if rest else part, float
                )
        return float(value[0]) if isinstance(value, bytes) else float(value)

    def _index(self, names: Sequence[str], step: int | Named) -> int:
        if isinstance(step, Named):
            try:
                return names.index(step.name)
            except ValueError:
                raise _Elsewhere(*names) from None
        if -len(names) <= step < len(names):
            self._joint = self._joint or names[step]
            if names[step] != self._joint:
                by_name = self._field.replace(f"[{step}]", f"[{self._joint}]")
                raise InputError(
                    f"{self._field} is {self._joint!r} in one message and {names[step]!r} in "
                    f"another: choose the joint by name, like {by_name}"
                )
        return step

    def _not_ours(self, labels: Sequence[str]) -> str:
        if not self._found and len(self._labels) < _MOST_LABELS:
            self._labels |= dict.fromkeys(labels)
        return ""

    def never_found(self) -> str:
        """Why no message has been ours, or nothing if one has."""
        if self._found:
            return ""
        names = (step.name for step in self._steps if isinstance(step, Named))
        wanted = self._frame or next(names, "")
        hint = did_you_mean(wanted, self._labels) if self._labels else "its arrays have no names"
        return f"no message is about {wanted!r}: {hint}"


def _sliced(values: Any, part: slice) -> Any:
    """From a negative start to a stop that is not, it goes round the end, as a full scan does."""
    if (part.start or 0) < 0 and part.stop is not None and part.stop >= 0:
        return [*values[part.start :], *values[: part.stop]]
    return values[part]


def _rays(values: Any, scan: Any, sector: Sector) -> Any:
    """Ray k has the angle angle_min + k angle_increment, with 0 ahead, on any turn."""
    angles = scan.angle_min + scan.angle_increment * np.arange(len(values))
    width = sector.stop - sector.start
    width = width if width >= 0 else width % math.tau
    return np.asarray(values)[(angles - sector.start + _EDGE) % math.tau <= width + 2 * _EDGE]
