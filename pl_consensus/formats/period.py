"""How long a time slot should be, and which sensors publish only on change.

A row needs a reading of each sensor, so the period is the usual interval of the slowest steady one.
A sensor that is held has a value in every slot, and counts only if no sensor is steady.

| for              | if all are held             | if there is no interval | digits |
|------------------|-----------------------------|-------------------------|--------|
| `fit` on a bag   | the slowest one's interval  | 0.1 s                   | 3      |
| `fit` on a table | the fastest one's interval  | 1 s                     | 3      |
| `init` on a bag  | half of a short-lived state |                         | 2      |
| `init` on tables | none                        | none                    | 3      |

Users' baselines depend on what `fit` chooses, so its two rules keep their differences. `init`
writes its choice into the fleet file, and also sees to it that the rows are enough and no denser
than the signals need. Intervals and periods are in seconds, and stamps in nanoseconds.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pl_consensus.formats.rows import usual_interval
from pl_consensus.model.family import Array

# Seconds. A table's times are read to the microsecond.
_SHORTEST_PERIOD = 1e-6
# Seconds, where no sensor has two readings. A bag gets a live fleet's default, and a table the unit
# of its times.
_BAG_FALLBACK = 0.1
_TABLE_FALLBACK = 1.0

# Seconds. A round figure, 50 rows a second, that trades detail in time for the nodes' work.
_SHORTEST_DRAFTED_PERIOD = 0.02
# Seconds. A round figure: smooth signals get no longer slots than this, lest alarms come late.
_LONGEST_SMOOTHED_PERIOD = 0.1
# In standard deviations. Signals that move less than this in a slot are sampled needlessly often.
# Chosen on an arm's learning runs, left out in turn: half or twice as much finds fewer faults.
_SMALL_STEP = 0.05
# Rows that a draft should get out of its bag. A round figure: with fewer, the graph is a guess.
_ENOUGH_ROWS = 256
# Rows that a draft may get out of held sensors alone. A round figure that bounds the time to fit.
_MOST_HELD_ROWS = 100_000

# Long steps must be over so many times as long as short ones. A steady sensor that loses readings
# has steps of 1 and 2 intervals, and reaches 3 only at a loss of 45%. Changes at random times
# give log(0.2) / log(0.8) = 7.2.
_UNEVEN = 3
# The same for two values in turn. Losses would repeat a value, so only jitter has to be allowed
# for, and this is a round figure for that.
_UNEVEN_FOR_A_SWITCH = 2
# The share of readings that must differ from the one before. A round figure under 1, since a
# publisher repeats its state when it restarts.
_LEAST_SHARE_OF_CHANGES = 0.9
# Seconds. A round figure: a recorder or a link seldom holds messages back for longer.
_LONGEST_BURST_INTERVAL = 1.0


def period_of_bag(stamps: Iterable[Array], samplings: Iterable[str]) -> float:
    """What `fit` takes for a bag, given each sensor's stamps and its `sampling`."""
    steady, held = _intervals(stamps, samplings)
    slowest = max(steady) if steady else max(held)
    return _rounded(slowest or _BAG_FALLBACK, digits=3)


def period_of_table(stamps: Iterable[Array], samplings: Iterable[str]) -> float:
    """What `fit` takes for a table, given each sensor's stamps and its `sampling`."""
    steady, held = _intervals(stamps, samplings)
    fastest_held = min((interval for interval in held if interval > 0), default=0.0)
    interval = max(steady, default=fastest_held)
    return _rounded(interval or _TABLE_FALLBACK, digits=3)


def _intervals(
    stamps: Iterable[Array], samplings: Iterable[str]
) -> tuple[list[float], list[float]]:
    """The usual intervals of the steady sensors, and of the held. A single reading gives 0."""
    steady = []
    held = []
    for own, sampling in zip(stamps, samplings, strict=True):
        if sampling == "hold":
            held.append(usual_interval(own))
        else:
            steady.append(usual_interval(own))
    return steady, held


def period_of_draft(steady: Sequence[Array], held: Sequence[Array], duration: float) -> float:
    """What `init` writes, given each sensor's stamps and the seconds that the bag lasts.

    Sensors at 1 Hz and 100 Hz get 1 s from a bag of ten minutes. From one of 64 s they get
    64 / 256 = 0.25 s, since 64 rows would be too few.
    """
    intervals = [usual_interval(stamps) for stamps in steady]
    if not intervals:
        # Two slots for a short-lived state, so that few changes go unseen.
        short_state = min(np.quantile(np.diff(stamps), 0.25) for stamps in held) / 1e9
        intervals = [max(short_state / 2, duration / _MOST_HELD_ROWS)]
    return _rounded(_drafted(intervals, duration), digits=2)


def period_of_table_draft(intervals: Sequence[float], duration: float) -> float:
    """The same for tables, given the steady sensors' intervals. A day needs three digits."""
    return _rounded(_drafted(intervals, duration), digits=3)


def _drafted(intervals: Sequence[float], duration: float) -> float:
    preferred = max(*intervals, _SHORTEST_DRAFTED_PERIOD)
    # Slots that are shorter than the fastest sensor's interval would only add empty rows.
    longest_with_enough_rows = max(duration / _ENOUGH_ROWS, min(intervals))
    return min(preferred, longest_with_enough_rows)


def suited_period(period: float, recordings: Sequence[Array]) -> float:
    """The period, doubled for as long as the median signal's steps stay small.

    `recordings` are rows (n, signals) at `period`. The regressions look back for a number of
    slots, and see a delay or an acceleration only if the signals move in that time.
    """
    while 0 < 2 * period <= _LONGEST_SMOOTHED_PERIOD:
        recordings = [_means_of_pairs(rows) for rows in recordings]
        readings = np.concatenate(recordings)
        steps = np.concatenate([np.diff(rows, axis=0) for rows in recordings])
        if len(readings) < _ENOUGH_ROWS:
            break
        deviations = np.ma.masked_invalid(readings).std(axis=0)
        relative_steps = np.ma.masked_invalid(steps).std(axis=0) / deviations
        if np.median(relative_steps.filled(np.inf)) > _SMALL_STEP:
            break
        period *= 2
    return period


def _means_of_pairs(rows: Array) -> Array:
    early = rows[: len(rows) - 1 : 2]
    late = rows[1::2]
    return (np.fmin(early, late) + np.fmax(early, late)) / 2  # These pass over a NaN.


def _rounded(period: float, digits: int) -> float:
    """To significant digits, so that jitter does not turn 0.1 s into 0.10002 s."""
    return max(_SHORTEST_PERIOD, float(f"{period:.{digits}g}"))


def comes_on_change(times: Array, values: Array) -> bool:
    """Whether a sensor's readings come at odd times, in any unit, and nearly each with news."""
    steps = np.diff(times)
    changes = np.count_nonzero(values[1:] != values[:-1])
    if changes < _LEAST_SHARE_OF_CHANGES * len(steps):
        return False
    if len(steps) < 3:
        return True  # Too few to show a steady pace.
    short_step, long_step = np.quantile(steps, [0.2, 0.8])
    is_switch = len(np.unique(values)) <= 2
    ratio = _UNEVEN_FOR_A_SWITCH if is_switch else _UNEVEN
    return bool(long_step > ratio * short_step)


def is_fast_stream(stamps: Array, values: Array) -> bool:
    """Whether readings come often, and mostly with values of their own.

    In a bag, such a sensor is steady even if its steps are uneven: it was recorded in bursts.
    """
    has_few_levels = len(np.unique(values)) <= max(2, len(values) / 2)
    return not has_few_levels and usual_interval(stamps) <= _LONGEST_BURST_INTERVAL
