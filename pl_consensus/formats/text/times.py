"""Dates and times as people and loggers write them, as seconds since 1970."""

from __future__ import annotations

import math
import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,5}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\b\.?)?"
    r" ?([a-z]{1,5}\b)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: ?[(\[].*[)\]])?",
    re.ASCII,
)
# ISO 8601 without its hyphens and colons, like 20240131T235959.
_BASIC = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[t_ -](\d\d):?(\d\d)(?::?(\d\d))?", re.ASCII)
# The start of a duration, as Python and pandas write it.
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) days?,?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# Hours east of Greenwich. An unknown name counts as 0, which harms only a change of zone.
_EUROPE = {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "bst": 1, "west": 1}
_AMERICA = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES = _EUROPE | _AMERICA | {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9}
_EPOCH = date(1970, 1, 1).toordinal()
_LONGEST = 80
DAY = 86_400
#: The ways to read a date like 01/02/03.
DATE_ORDERS = ("dmy", "mdy", "ymd")
_NO_DAY = (math.nan,) * len(DATE_ORDERS)


class Moment(NamedTuple):
    """`seconds` has a value for each of `DATE_ORDERS`, which is NaN if that one is impossible."""

    seconds: tuple[float, ...]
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
def _day(text: str) -> tuple[float, ...]:
    """The start of a written day, in each of `DATE_ORDERS`."""
    words = [w[:3] for w in re.findall("[a-z]{3,}", text) if w[:3] not in _WEEKDAYS]
    parts = re.findall("[0-9]+", text)
    if len(words) == 1 and words[0] in _MONTHS.split() and len(parts) == 2:
        parts.insert(1, str(1 + _MONTHS.index(words[0]) // 4))
    elif words or not re.fullmatch(r"[a-z, ]*\d{1,4}([-/.]) ?\d\d?(\1 ?\d{1,4})?", text):
        return _NO_DAY
    if len(parts[0]) == 4 and (len(parts) == 3 or "-" in text):
        return (day_of(*map(int, [*parts, "1"][:3])),) * len(DATE_ORDERS)
    if len(parts) < 3 or len(parts[2]) not in (2, 4):
        return _NO_DAY
    first, second, third = map(int, parts)
    day_first = day_of(third, second, first)
    month_first = day_first if words or "." in text else day_of(third, first, second)
    year_first = day_of(first, second, third) if len(parts[0]) == len(parts[2]) else math.nan
    return day_first, month_first, year_first


def _time_of_day(clock: re.Match[str]) -> float:
    """Seconds since midnight in Greenwich."""
    hour, minute, second, half, zone, sign, hours_east, minutes_east = clock.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    east: float = _ZONES.get(zone, 0)
    if sign:
        east = int(f"{sign}1") * (int(hours_east) + int(minutes_east or 0) / 60)
    return 3600 * (hours - east) + 60 * int(minute) + float(second.replace(",", ".") or 0)


def parse_moment(cell: str) -> Moment | None:
    """A date, a time of day or a duration, or a date and a time. Without a zone it is in UTC."""
    text = cell.strip().lower().replace("\u202f", " ")
    if not text or len(text) > _LONGEST or not text.isascii():
        return None
    text = _BASIC.sub(lambda basic: "{}-{}-{} {}:{}:{}".format(*basic.groups("00")), text)
    seconds = 0.0
    zoned = False
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()].rstrip('t_,- ')} {text[clock.end() :]}".strip()
        if int(clock[2]) > 59 or (text and int(clock[1]) > 24):
            return None
        seconds = _time_of_day(clock)
        zoned = bool(clock[5] or clock[6])
        if elapsed := _ELAPSED_DAYS.fullmatch(text):
            seconds += DAY * int(elapsed[1])
            text = ""
    days = _day(text) if text else (0.0,) * len(DATE_ORDERS)
    if all(map(math.isnan, days)):
        return None
    return Moment(tuple(day + seconds for day in days), bool(text), bool(clock), zoned)


def from_digits(cell: str) -> float:
    """A time like 20240131 or 20240131235959, or NaN."""
    digits = cell.strip()
    if not re.fullmatch(r"(19|20)\d{6}(\d\d){0,2}([0-5]\d)?", digits, re.ASCII):
        return math.nan
    moment = parse_moment(f"{digits[:8]}t{digits[8:]:0<6}")
    return moment.seconds[0] if moment else math.nan
