"""Counts, lists, amounts and times, as people write them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta

from pl_consensus.formats.clock import ELAPSED, ROW, UTC

_EPOCH = datetime(1970, 1, 1)
# The units of a duration, with their seconds. The first that it has two of is taken.
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))


def counted(count: int, noun: str) -> str:
    """Like `1 sensor`, or `2,000 sensors`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Like `a`, `a and b`, or `a, b, c and 5 more`."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    if len(names) < 2:
        return "".join(names)
    return ", ".join(names[:-1]) + " and " + names[-1]


def amount(value: float, unit: str) -> str:
    """To three digits, with its unit if it has one."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:g} {unit}".rstrip()


def duration(seconds: float) -> str:
    """Like `0.44 s`, or `2.5 h`."""
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return amount(seconds / size, unit)
    return amount(seconds, "s")


def moment(kind: str, value: float) -> str:
    """A value of a `Clock.axis`: like `row 12`, `32.1 s` or `2024-03-01 14:10:00`."""
    if kind == ROW:
        return f"row {value:,.0f}"
    if kind != ELAPSED:
        date = (_EPOCH + timedelta(seconds=round(value))).isoformat(" ")
        return f"{date} UTC" if kind == UTC else date
    if value < 100:
        return f"{round(value, 1):g} s"
    minutes, seconds = divmod(round(value), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s"


def from_to(first: str, last: str) -> str:
    """Of two moments, like `2024-03-01 14:10:00 to 14:25:30 UTC`. The same date is given once."""
    if first == last:
        return first
    day = first.partition(" ")[0]
    if day.count("-") == 2:
        return f"{first.removesuffix(' UTC')} to {last.removeprefix(f'{day} ')}"
    return f"{first} to {last}"
