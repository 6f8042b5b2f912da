"""What a sensor's baseline can show: who checks it, and how large an offset must be."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from enum import Enum
from itertools import compress
from typing import NamedTuple

from pl_consensus.watchdog.baseline import UNREACHED, Baseline
from pl_consensus.watchdog.detection.statistics import LEAST_SIZE


class Watch(Enum):
    """How a sensor is watched. `docs/files.md` describes each."""

    CHECKED = "checked"
    UNCHECKED = "unchecked"
    COMMAND = "command"
    CONSTANT = "constant"
    FEW_READINGS = "few-readings"
    FIXED_THRESHOLD = "fixed-threshold"


class Coverage(NamedTuple):
    """The sizes are in the sensor's own units, and NaN where they do not apply.

    Attributes:
        checked_by: the inputs of its regression, if they explain it.
        error: the mean size of its held-out residuals.
        smallest_offset: the least lasting offset that makes it suspect, or if unchecked, unusual.
        deviation: the standard deviation of its readings.
        widest: the row of the history that ends its worst held-out stretch, or -1.
    """

    sensor: str
    watch: Watch
    checked_by: tuple[str, ...] = ()
    error: float = math.nan
    smallest_offset: float = math.nan
    deviation: float = math.nan
    widest: int = -1


def coverage_of(
    sensors: Iterable[str],
    baselines: Mapping[str, Baseline],
    *,
    commands: Collection[str],
    sensitivity: float,
    binary: bool,
    fixed_threshold: bool = False,
) -> list[Coverage]:
    """That of each sensor, by its own baseline. A `fixed_threshold` overrules the baselines."""
    found = []
    for name in sensors:
        if name in commands:
            own = Coverage(name, Watch.COMMAND)
        elif fixed_threshold:
            own = Coverage(name, Watch.FIXED_THRESHOLD)
        else:
            own = _by_baseline(name, baselines.get(name), sensitivity)
        if binary:  # A switch has no units, and no offset.
            own = Coverage(name, own.watch, own.checked_by)
        found.append(own)
    return found


def _by_baseline(name: str, baseline: Baseline | None, sensitivity: float) -> Coverage:
    if baseline is None or name not in baseline.members:
        return Coverage(name, Watch.FEW_READINGS)
    member = baseline.members.index(name)
    usual = baseline.usual
    limits = baseline.thresholds
    scale = float(usual.scale[member])
    if scale == 0:
        return Coverage(name, Watch.FEW_READINGS)
    if limits.frozen[member] >= UNREACHED:
        return Coverage(name, Watch.CONSTANT)

    # A lasting offset shows in all three statistics. The lowest threshold is nearly always `long`.
    threshold = min(limits.spike[member], limits.short[member], limits.long[member])
    # Expected errors are fitted to the sizes of the residuals, so the mean size is a typical one.
    error = usual.error[member]
    offset = max(threshold * error / sensitivity, LEAST_SIZE)
    if usual.explained[member]:
        watch = Watch.CHECKED
        checked_by = tuple(compress(baseline.members, baseline.relations.design.inputs[member]))
    else:
        watch = Watch.UNCHECKED
        checked_by = ()
        offset = min(offset, limits.extent[member] / sensitivity)
    return Coverage(
        sensor=name,
        watch=watch,
        checked_by=checked_by,
        error=float(error * scale),
        smallest_offset=float(offset * scale),
        deviation=scale,
        widest=int(usual.widest[member]),
    )
