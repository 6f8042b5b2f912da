"""What a column of times means, where only the whole column can tell."""

from __future__ import annotations

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.text.times import DATE_ORDERS, DAY
from pl_consensus.model.family import Array

#: Seconds since 1970, from 1973 to 2128.
EPOCHS = (1e8, 5e9)
# A spreadsheet's numbers for the first days of 1970 and of 2100.
_DAY_NUMBERS = (25_569, 73_051)
# Seconds between the rows of a logger, up to 4 hours. Taken as a share of a day, none is a usual
# step in seconds.
_LOGGED_STEPS = np.r_[np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]).flat, 3600 * np.arange(1, 5)]
# Where counters begin again: by their bits, and the seconds of a GPS week.
_TURNS = (2**15, 2**16, 2**24, 2**31, 2**32, 7 * DAY)
# Usual steps. A round figure: a counter that rolls over may lose a few rows just then.
_LONGEST_ROLLING_STEP = 8


def usual_step(times: Array) -> float:
    """The median of the steps forward, or 0."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def steadiest(readings: Array, usual_order: str) -> Array:
    """Of the times (n, orders) that dates give in each of `DATE_ORDERS`, the steadiest.

    The measure is sum(|log(step / usual step)|), which is 0 for an even clock. Among those within 1
    of the best, the dates' `usual_order` wins if they have one, and then days over months or years.
    """
    if readings.shape[1] == 1:
        return readings[:, 0]
    unsteadiness: dict[int, float] = {}
    usual_steps = {}
    for index in np.flatnonzero(~np.isnan(readings).any(axis=0)).tolist():
        if any(np.array_equal(readings[:, index], readings[:, i]) for i in unsteadiness):
            continue
        times = np.unique(readings[:, index])
        usual_steps[index] = usual_step(times)
        unsteadiness[index] = np.abs(np.log(np.diff(times) / usual_steps[index])).sum()
    steady = [i for i, own in unsteadiness.items() if own <= min(unsteadiness.values()) + 1]
    steady = [i for i in steady if DATE_ORDERS[i] == usual_order] or steady
    steady = [i for i in steady if usual_steps[i] <= 2 * min(usual_steps[j] for j in steady)]
    if len(steady) > 1:
        dates = [np.datetime64(int(readings[0, i] // DAY), "D") for i in steady]
        choices = [f"{DATE_ORDERS[i]} for {date}" for i, date in zip(steady, dates, strict=True)]
        raise InputError(
            f"its dates can be read in {len(steady)} ways. By the first of them, give "
            f"--date-order {' or '.join(choices)}"
        )
    return readings[:, steady[0]]


def past_midnight(times: Array) -> Array:
    """Times of day, with a day added whenever they fall by over half of one."""
    if times.max() > DAY:
        return times
    return times + DAY * np.r_[0, np.diff(times) < -DAY / 2].cumsum()


def unrolled(counts: Array) -> Array:
    """A counter as if it never rolled over, which it did if a turn makes a usual step of a leap."""
    sizes = np.abs(np.diff(counts))
    longest = _LONGEST_ROLLING_STEP * np.median(sizes[sizes > 0]) if sizes.any() else 0
    for turn in _TURNS:
        if np.ptp(counts) < turn and longest < turn / 4 and (turn - sizes < longest).any():
            turns = np.r_[0, -np.round(np.diff(counts) / turn)].cumsum()
            return counts + turn * (turns - turns.min())
    return counts


def are_day_numbers(values: Array, *, named_date: bool) -> bool:
    """Whether they count days as a spreadsheet does. Seconds of that size have other steps."""
    if not _DAY_NUMBERS[0] <= values.min() <= values.max() < _DAY_NUMBERS[1]:
        return False
    step = usual_step(np.unique(from_day_numbers(values)))
    is_logged = np.abs(step / _LOGGED_STEPS - 1).min() < 0.002
    return bool(named_date or is_logged or 0 < step < 40)


def from_day_numbers(values: Array) -> Array:
    """Seconds since 1970, less the error of days that were written with a few decimals."""
    seconds = (values - _DAY_NUMBERS[0]) * DAY
    is_fast = 0 < usual_step(np.unique(seconds)) < 0.8
    return seconds.round(3 if is_fast else 0)


def from_clock_numbers(values: Array) -> Array:
    """Seconds since midnight, from shares of a day, hours, hhmm, hhmmss or seconds."""
    highest = values.max()
    if highest <= 24:
        return (values * (DAY if highest < 1 else 3600)).round(3)
    digits = values * 100 if highest <= 2400 else values
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60:
        return 3600 * hours + 60 * minutes + seconds
    return values if highest <= DAY else np.zeros(len(values))
