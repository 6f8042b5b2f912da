"""Where a family of switches cuts each sensor's readings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.results.model import read_stored
from pl_consensus.formats.settings.config import Config
from pl_consensus.signals.cells import some

# With more values than this a column is a measurement, with fewer a switch with a mistake in it.
_FEW_VALUES = 4


def with_thresholds(config: Config, recording: Recording | None, notes: list[str]) -> Config:
    """Give each sensor a number, or nothing if its readings are binary already.

    A saved model keeps its cuts, unless the user gives a number.
    """
    stored = read_stored(config.start_from, config.model) if config.start_from else None
    learnt = {p.sensors[0] for p in stored.saved.estimates if len(p.sensors) == 1} if stored else ()
    saved = {name: own for name, own in stored.sensors.items() if name in learnt} if stored else {}
    sensors, cut = {}, []
    for name, sensor in config.sensors.items():
        threshold = (sensor.threshold or config.threshold) if config.family.binary else ""
        if threshold in ("auto", "median") and name in saved:
            threshold = saved[name].threshold
            if not threshold and recording and _is_measurement(recording, name):
                raise InputError(f"the saved model has {name!r} as a switch: give it a threshold")
        if threshold == "auto" and recording and _is_measurement(recording, name):
            threshold = "median"
            cut.append(name)
        if threshold == "median":
            if not recording:
                raise InputError(
                    f"the threshold median needs recorded data: give {name!r} a number"
                )
            threshold = repr(recording.median(name)) if recording.counts[name] else ""
        sensors[name] = replace(sensor, threshold="" if threshold == "auto" else threshold)
    if cut:
        notes.append(
            f"not binary, so cut at the median: {some(cut)} (--model gaussian keeps the values)"
        )
    return replace(config, sensors=sensors, threshold="auto")


def _is_measurement(recording: Recording, name: str) -> bool:
    stray = recording.first_non_binary(name)
    if stray is None:
        return False
    values: set[float] = set()
    for chunk in recording.chunks([name]):
        values.update(np.unique(chunk[np.isfinite(chunk)]).tolist())
        if len(values) > _FEW_VALUES:
            return True
    raise InputError(
        f"{recording.path}, {stray[0]}, sensor {name!r}: {stray[1]:g} does not fit a coding as "
        "0/1 or -1/+1: correct it, or give --missing, --threshold or --model gaussian"
    )
