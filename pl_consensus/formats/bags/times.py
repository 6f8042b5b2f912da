"""Which clock each sensor of a bag goes by, and how long a time slot should be."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_consensus.formats.period import period_of_bag
from pl_consensus.formats.rows import usual_interval
from pl_consensus.model.family import Array
from pl_consensus.signals.cells import some
from pl_consensus.signals.settings import SensorConfig

_MESSAGES_TO_TIME = 200
_MOST_SKEW = 1.0
_LEAST_PAIRS = 8
_MOST_COMPARED = 12
_LEAST_TIE = 20.0


class Start(NamedTuple):
    """A sensor's first messages: when they were recorded, their stamps, and their values."""

    recorded: Array
    stamps: Array
    values: Array

    def times(self, sensor: SensorConfig) -> Array:
        """Nanoseconds on the sensor's clock."""
        return (self.stamps if sensor.stamp == "header" else self.recorded) + round(
            sensor.offset * 1e9
        )

    def skew(self, sensor: SensorConfig) -> float:
        """Seconds by which that clock is ahead of the recorder's."""
        return float(np.median((self.times(sensor) - self.recorded)[:_MESSAGES_TO_TIME])) / 1e9


def _tie(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[float, int]:
    """How well two series' values and steps go together, and on how many pairs."""
    slow, fast = sorted((first, second), key=lambda series: -usual_interval(series[0]))
    order = np.argsort(fast[0])
    within = (slow[0] >= fast[0].min()) & (slow[0] <= fast[0].max())
    other = np.interp(slow[0][within] - slow[0][0], fast[0][order] - slow[0][0], fast[1][order])
    pairs = np.array([slow[1][within], other])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < _LEAST_PAIRS:
        return 0.0, 0
    with np.errstate(all="ignore"):
        squares = np.nan_to_num([np.corrcoef(each)[0, 1] ** 2 for each in (pairs, np.diff(pairs))])
    return float(-np.log1p(-squares.clip(0, 0.9999)).sum()), pairs.shape[1]


def _lined_up(
    sensors: Mapping[str, SensorConfig], starts: Mapping[str, Start], ends: list[list[str]]
) -> tuple[float, int]:
    """The closest tie between the sensors of the slowest clock and those of the fastest."""
    series = {name: (starts[name].times(sensors[name]), starts[name].values) for name in sensors}
    pairs = itertools.product(*(names[:_MOST_COMPARED] for names in ends))
    return max(_tie(series[a], series[b]) for a, b in pairs)


def choose_clocks(
    sensors: Mapping[str, SensorConfig], starts: Mapping[str, Start]
) -> tuple[dict[str, SensorConfig], list[str]]:
    """Settle every `stamp: auto`, with notes.

    Headers are used if they advance. Where they and the times of recording disagree, a clock may be
    wrong or a link slow, and only the readings can tell which.
    """
    chosen = dict(sensors)
    notes = []
    for name, sensor in sensors.items():
        stamps = starts[name].stamps[:_MESSAGES_TO_TIME]
        advances = np.count_nonzero(stamps) > len(stamps) / 2 and (
            len(stamps) < 3 or np.ptp(stamps)
        )
        if sensor.stamp == "auto":
            chosen[name] = replace(sensor, stamp="header" if advances else "receive")
    skews = {name: starts[name].skew(sensor) for name, sensor in chosen.items()}
    low = min(skews.values())
    high = max(skews.values())
    ends = [[n for n in skews if (skews[n] > (low + high) / 2) == ahead] for ahead in (False, True)]
    guessed = [n for n, s in sensors.items() if s.stamp == "auto" and chosen[n].stamp == "header"]
    apart = f"the stamps of {some(ends[0], 3)} arrive {high - low:.3g} s later than the others'"
    if guessed and high - low > _MOST_SKEW:
        received = chosen | {
            name: replace(sensors[name], stamp="receive", offset=0.0) for name in guessed
        }
        (tie, pairs), (other, _) = (_lined_up(each, starts, ends) for each in (chosen, received))
        if tie > other and tie * pairs > _LEAST_TIE:
            notes.append(f"{apart}. Their stamps line them up, and are used")
        else:
            notes.append(
                f"{apart}, so headers are not used: a sensor's stamp: header overrules that"
            )
            chosen = received
    elif guessed and high - low > 2 * choose_period(chosen, starts):
        notes.append(f"{apart}: if that is a wrong clock and no slow link, set offset or stamp")
    if arrivals := [name for name, sensor in chosen.items() if sensor.stamp == "receive"]:
        notes.append(
            f"timed by when they were recorded, as no stamp of theirs is used: {some(arrivals)}"
        )
    return chosen, notes


def choose_period(sensors: Mapping[str, SensorConfig], starts: Mapping[str, Start]) -> float:
    """The period in seconds that suits the sensors' first messages."""
    stamps = [starts[name].times(sensor)[:_MESSAGES_TO_TIME] for name, sensor in sensors.items()]
    return period_of_bag(stamps, [sensor.sampling for sensor in sensors.values()])
