"""Which clock each sensor of a bag goes by, and how long a time slot should be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pl_consensus.io.rows import usual_interval
from pl_consensus.model.family import Array
from pl_consensus.settings.config import SensorConfig
from pl_consensus.text.cells import some

#: For each sensor, (n, 2): the time of recording and the header's stamp of its first messages.
Times = Mapping[str, Array]

_MOST_SKEW = 1.0
_FALLBACK_PERIOD = 0.1


def choose_clocks(
    sensors: Mapping[str, SensorConfig], times: Times
) -> tuple[dict[str, SensorConfig], list[str]]:
    """Settle every `stamp: auto`, and say where headers were passed over.

    Headers are used if they advance, and if that puts all the sensors on one clock. Simulated
    time in one topic's headers would never meet the recording time of a topic that has none.
    """
    chosen, skews, notes = dict(sensors), [], []
    for name, sensor in sensors.items():
        recorded, stamps = times[name].T
        advances = np.count_nonzero(stamps) > len(stamps) / 2 and (
            len(stamps) < 3 or np.ptp(stamps)
        )
        if sensor.stamp == "auto":
            chosen[name] = replace(sensor, stamp="header" if advances else "receive")
        skew = np.median(stamps - recorded) / 1e9 if chosen[name].stamp == "header" else 0.0
        skews.append(skew + sensor.offset)
    guessed = [n for n, s in sensors.items() if s.stamp == "auto" and chosen[n].stamp == "header"]
    if guessed and np.ptp(skews) > _MOST_SKEW:
        notes.append(
            f"the sensors' clocks are {np.ptp(skews):.3g} s apart, so headers are not used"
        )
        chosen |= {name: replace(sensors[name], stamp="receive", offset=0.0) for name in guessed}
    if received := [name for name, sensor in chosen.items() if sensor.stamp == "receive"]:
        notes.append(f"timed by when they were recorded: {some(received)}")
    return chosen, notes


def choose_period(sensors: Mapping[str, SensorConfig], times: Times) -> float:
    """The usual interval of the slowest sensor, in seconds, to three digits."""
    steady = {n: s for n, s in sensors.items() if s.sampling != "hold"} or sensors
    intervals = (usual_interval(times[n][:, int(s.stamp == "header")]) for n, s in steady.items())
    return max(1e-6, float(f"{max(intervals) or _FALLBACK_PERIOD:.3g}"))
