"""The syntax of a sensor's `field`, like `rate(position[left])` or `min(ranges[0:30])`."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from pl_consensus.errors import InputError

_NAME, _NUMBER = r"[A-Za-z_][A-Za-z0-9_]*", r"-?[0-9]{1,9}"
_STEP = re.compile(rf"({_NAME})\s*(?:\[([^\[\]\x00-\x1f]+)\])?(?:\.(?!$)|$)")
_SLICE = re.compile(rf"({_NUMBER})?\s*:\s*({_NUMBER})?")
_ANGLE = r"([+-]?[0-9]{1,9}(?:\.[0-9]*)?) ?(deg|°|rad)"
_SECTOR = re.compile(rf"{_ANGLE}\s*:\s*{_ANGLE}")
_LONGEST = 500
_EXAMPLES = (
    "linear_acceleration.z, ranges[0], velocity[left_wheel], min(ranges[-15deg:15deg]) "
    "or rate(data)"
)


class Named(NamedTuple):
    """The element of an array that has this name in the array `name` beside it."""

    name: str


class Sector(NamedTuple):
    """The rays of a scan from one angle anticlockwise to another, in radians."""

    start: float
    stop: float


#: An attribute, or a choice from an array.
Step = str | int | slice | Sector | Named


class Field(NamedTuple):
    """`summary` is min, max or mean, and is there exactly if one step is a slice or a sector."""

    steps: tuple[Step, ...] = ()
    summary: str = ""
    rate: bool = False


def parse_field(text: str) -> Field:
    """The `InputError` does not name the setting."""
    wrong = InputError(f"must be like {_EXAMPLES}, not {text[:100]!r}")
    if len(text) > _LONGEST:
        raise wrong
    rate, text = _called("rate", text)
    summary, text = _called("min|max|mean", text)
    steps: list[Step] = []
    while text:
        if not (match := _STEP.match(text)):
            raise wrong
        steps += [match[1], *([_choice(match[2].strip())] if match[2] else [])]
        text = text[match.end() :]
    slices = sum(isinstance(step, slice | Sector) for step in steps)
    if summary and steps and not slices:
        steps, slices = [*steps, slice(None)], 1
    if slices != bool(summary):
        raise wrong
    return Field(tuple(steps), summary, bool(rate))


def _called(names: str, text: str) -> tuple[str, str]:
    match = re.fullmatch(rf"({names}) *\((.*)\)", text.strip())
    return (match[1], match[2].strip()) if match else ("", text.strip())


def _choice(text: str) -> Step:
    if re.fullmatch(_NUMBER, text):
        return int(text)
    if match := _SLICE.fullmatch(text):
        return slice(*(int(end) if end else None for end in match.groups()))
    if match := _SECTOR.fullmatch(text):
        return Sector(_radians(match[1], match[2]), _radians(match[3], match[4]))
    return Named(text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text)


def _radians(number: str, unit: str) -> float:
    return float(number) if unit == "rad" else math.radians(float(number))
