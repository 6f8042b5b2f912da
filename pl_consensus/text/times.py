"""Dates and times as people and loggers write them, as seconds since 1970."""

from __future__ import annotations

import math
import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\b\.?)?"
    r" ?([a-z]{1,5}\b)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: ?[(\[].*[)\]])?",
    re.ASCII,
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# Hours east of Greenwich. An unknown name counts as 0, which harms only a change of zone.
_ZONES = {
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "bst": 1,
    "west": 1,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "jst": 9,
}
_EPOCH = date(1970, 1, 1).toordinal()
_LONGEST = 80
DAY = 86_400


class Moment(NamedTuple):
    """The two readings of a date like 01/02/2024. One that is impossible is NaN."""

    day_first: float
    month_first: float
    dated: bool
    timed: bool
    zoned: bool


def day_of(year: float, month: float, day: float) -> float:
    """The start of a day, or NaN. A year of two digits is from 1950 to 2049."""
    try:
        year += 0 if year > 99 else 1900 if year >= 50 else 2000
        return (date(int(year), int(month), int(day)).toordinal() - _EPOCH) * DAY
    except (ValueError, OverflowError):
        return math.nan


@lru_cache(maxsize=4096)
def _day(text: str) -> tuple[float, float]:
    words = [w[:3] for w in re.findall("[a-z]{3,}", text) if w[:3] not in _WEEKDAYS]
    parts = re.findall("[0-9]+", text)
    numbers = list(map(int, parts))
    if len(words) == 1 and words[0] in _MONTHS.split() and len(parts) == 2:
        year, day = numbers if len(parts[0]) == 4 else numbers[::-1]
        return (day_of(year, 1 + _MONTHS.index(words[0]) // 4, day),) * 2
    if words or not re.fullmatch(r"[a-z, ]*\d{1,4}([-/.]) ?\d\d?(\1 ?\d{1,4})?", text):
        return math.nan, math.nan
    if len(parts[0]) == 4 and (len(parts) == 3 or "-" in text):
        return (day_of(*[*numbers, 1][:3]),) * 2
    if len(parts) < 3 or len(parts[2]) not in (2, 4):
        return math.nan, math.nan
    first, second, year = numbers
    return day_of(year, second, first), math.nan if "." in text else day_of(year, first, second)


def parse_moment(cell: str) -> Moment | None:
    """A date, a time of day, or both. Without a zone it counts as UTC."""
    text, seconds, zoned = cell.strip().lower().replace("\u202f", " "), 0.0, False
    if not text or len(text) > _LONGEST or not text.isascii():
        return None
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, hours, minutes = clock.groups("")
        if int(hour) > 24 or int(minute) > 59:
            return None
        seconds = 3600 * (int(hour) % 12 + 12 * (half == "p") if half else int(hour))
        seconds += 60 * int(minute) + float(second.replace(",", ".") or 0)
        east = (
            int(f"{sign}1") * (int(hours) + int(minutes or 0) / 60) if sign else _ZONES.get(zone, 0)
        )
        seconds, zoned = seconds - 3600 * east, bool(zone or sign)
        text = f"{text[: clock.start()].rstrip('t_,- ')} {text[clock.end() :]}".strip()
    days = _day(text) if text else (0.0, 0.0)
    if math.isnan(days[0]) and math.isnan(days[1]):
        return None
    return Moment(days[0] + seconds, days[1] + seconds, bool(text), bool(clock), zoned)


def from_digits(cell: str) -> float:
    """A time like 20240131 or 20240131235959, or NaN."""
    digits = cell.strip()
    if not re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", digits, re.ASCII):
        return math.nan
    month, day, hour, minute, second = (
        int(digits.ljust(14, "0")[k : k + 2]) for k in range(4, 14, 2)
    )
    if hour > 24 or max(minute, second) > 59:
        return math.nan
    return day_of(int(digits[:4]), month, day) + 3600 * hour + 60 * minute + second
