"""A setting is declared once, and read the same way from YAML, a flag or a ROS parameter."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from pl_consensus.errors import InputError
from pl_consensus.signals.cells import quoted

T = TypeVar("T")

_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


@dataclasses.dataclass(frozen=True)
class Setting:
    """The default (which fixes the type), the allowed values and the description of a setting.

    Attributes:
        used_by: some of `sensor` (a parameter of the sensor node), `fit` and `run` (a flag).
        path: it names a file, relative to the fleet file that it stands in.
        live: a running sensor accepts a change.
        check: raises `InputError` for a text that is not allowed, else returns it tidied.
    """

    default: Any
    description: str
    used_by: tuple[str, ...]
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)
    path: bool = False
    live: bool = False
    check: Callable[[str], str] | None = None

    def parse(self, raw: object) -> Any:
        """The value that `raw` stands for. The `InputError` does not name the setting."""
        if isinstance(self.default, tuple):
            # rclpy hands an empty list over as None.
            items = raw if isinstance(raw, list | tuple) else [] if raw is None else [raw]
            return tuple(filter(None, (str(item).strip() for item in items)))
        if getattr(raw, "ndim", None) == 0:  # A NumPy scalar.
            raw = raw.item()  # type: ignore[attr-defined]
        if not isinstance(raw, str | int | float):
            raise InputError("must be a single value, not a list or a mapping")
        text = str(raw).strip()
        if isinstance(self.default, bool):
            if text.lower() not in _WORDS:
                raise InputError(f"must be true or false, not {quoted(text)}")
            return _WORDS[text.lower()]
        if isinstance(self.default, int | float):
            return self._number(text)
        if self.choices:
            word = text.lower().replace("_", "-").replace("neighbor", "neighbour")
            if word not in self.choices:
                raise InputError(f"must be one of {', '.join(self.choices)}, not {quoted(text)}")
            return word
        return self.check(text) if self.check else text

    def _number(self, text: str) -> float:
        number = to_number(text)
        if math.isnan(number) and math.isnan(self.default):
            return number
        low, high = self.limits
        if not (math.isfinite(number) and low <= number <= high):
            span = "finite" if math.isinf(low) else f"from {low:g} to {high:g}"
            raise InputError(f"must be {span}, not {text}")
        if isinstance(self.default, float):
            return number
        if not number.is_integer():
            raise InputError(f"must be a whole number, not {text}")
        return int(number)


def to_number(text: str) -> float:
    """A number as typed, with a decimal comma where that cannot be a thousands mark."""
    plain = text.replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        plain = plain.replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        raise InputError(
            f"must be a number like 0.5 or 10000, with no unit or grouping, not {quoted(text)}"
        ) from None


def setting(default: T, description: str, used_by: str = "", **more: Any) -> T:
    """Declare a field of a dataclass as a `Setting`."""
    declared = Setting(default, description, tuple(used_by.split()), **more)
    return dataclasses.field(default=default, metadata={"setting": declared})


def settings_of(cls: type, used_by: str | None = None) -> dict[str, Setting]:
    """The settings of a dataclass by name, or those that one user takes."""
    found = {f.name: f.metadata["setting"] for f in dataclasses.fields(cls) if f.metadata}
    return {name: s for name, s in found.items() if used_by is None or used_by in s.used_by}
