"""A running fleet's health as a table, from its sensors' diagnostics."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

# By the levels of `diagnostic_msgs/DiagnosticStatus`.
_LEVELS = ("ok", "warning", "error", "stale")
#: The level of a sensor that has not been heard of late.
STALE = _LEVELS.index("stale")


class Line(NamedTuple):
    """One sensor. `fleet` is its fleet's namespace."""

    fleet: str
    sensor: str
    level: int
    samples: str
    message: str


def status_table(lines: Iterable[Line], width: int | None = None) -> list[str]:
    """A line of text for each sensor, the worst first, cut to `width`. Then one that sums up."""
    ordered = sorted(lines, key=lambda line: (-line.level, line.fleet, line.sensor))
    rows = [("fleet", "sensor", "state", "samples", "")]
    for fleet, sensor, level, samples, message in ordered:
        detail = "" if message == "ok" else message
        rows.append((fleet, sensor, _LEVELS[min(level, STALE)], samples, detail))
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip()[:width] for row in cells]
    well = sum(line.level == 0 for line in ordered)
    return [*table, f"{well} of {len(ordered)} sensor(s) are well"]


def _printable(text: str) -> str:
    """Text from the network must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
