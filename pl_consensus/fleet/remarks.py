"""Notes on settings that do nothing, and on values that look like marks or like angles."""

from __future__ import annotations

import math

import numpy as np

from pl_consensus.consensus.graph.learning import LEARN
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.model.family import Array
from pl_consensus.model.topologies import is_generator
from pl_consensus.signals.cells import mark_key, some

_USUAL_MARKS = frozenset(
    {-99, -99.9, -127, -200, -999, -999.9, -9999, 999, 9999, 32767, -32768, 65535}
)
_GLANCES, _ROWS_IN_A_GLANCE = 8, 2048
_LEAST_REPEATS = 3
# In degrees and in radians.
_USUAL_TURNS = (360.0, math.tau)
# A step of over this share of a turn looks like wrapping. A round figure: as a step of an angle, it
# is one of under 36 degrees the other way.
_WRAPPING_STEP = 0.9
# Readings may span so many turns, which allows for a turn that was rounded up, like 6.3.
_WIDEST_SPAN = 1.01
_WHY_DROPPED = {
    "surplus": "as a row takes only the nearest one. To use them all, set sampling: mean",
    "late": "which came out of order. To wait longer for them, raise --max-delay",
    "repeated": "whose stamps had been seen. If several devices share a topic, choose a frame_id",
    "future": "whose stamps were far ahead of the rest. Check the driver's clock",
    "no-stamp": "whose headers had no time. To go by their arrival, set stamp: receive",
    "no-element": "as the array was too short for the field. Check its index",
    "out-of-range": "which were under the sensor's minimum or over its maximum",
    "invalid": "which the message itself, or --missing, marked as no reading",
    "not-finite": "which were NaN or infinite",
    "too-large": "which were past any real reading",
}


def idle_settings(config: Config, *, table: bool) -> list[str]:
    """Those that the user gave, and that cannot apply. `table` is whether the data are tables."""
    binary = config.family.binary
    files = [
        g
        for g in (config.graph, config.within)
        if g not in ("", LEARN, "complete") and not is_generator(g)
    ]
    simulated = not (config.data or config.live)
    causes = [
        (not table and not files, "encoding decimal", "no table or graph file is read"),
        (not table, "date_order", "no table is read"),
        (simulated, "missing", "the readings are simulated"),
        (not simulated or bool(config.truth), "sigma_pair sigma_single", "no model is drawn"),
        (
            not (simulated or any(map(is_generator, (config.graph, config.within)))),
            "seed",
            "nothing is random",
        ),
        (config.live, "samples rate", "live topics have their own pace and no end"),
        (not files, "nearest radius", "no positions are read"),
        (not binary, "threshold", f"the {config.model} model has no switches"),
        (not config.family.has_outliers, "drop_outliers", f"the {config.model} model has none"),
        (
            config.method != "admm",
            "admm_variant admm_tolerance admm_rounds",
            "the method is not admm",
        ),
        (config.surprise_rule.decides, "sensitivity", "surprise_threshold decides"),
        (not config.record, "storage", "nothing is recorded"),
        (not config.checkpoint_dir, "checkpoint_period", "there is no checkpoint_dir"),
    ]
    notes = [
        f"{name} does nothing, as {cause}"
        for idle, names, cause in causes
        for name in names.split()
        if idle and name in config.given
    ]
    if not binary and (cut := [name for name, own in config.sensors.items() if own.threshold]):
        notes.append(f"the threshold of {some(cut)} does nothing, as this model has no switches")
    picking = {"field", "frame_id", "type", "stamp"}
    if table and (
        read := [n for n, s in config.sensors.items() if picking & s.changed.keys() or s.topic]
    ):
        notes.append(f"a table has columns, so the topic and field of {some(read)} do nothing")
    return notes


def _far_repeats(values: Array) -> list[float]:
    """Values at either end that recur, with a wide gap before the sensor's others."""
    distinct, counts = np.unique(values[values == values], return_counts=True)
    if len(distinct) < 5:
        return []
    width = distinct[-2] - distinct[1]
    found = []
    for end, inner in ((0, 1), (-1, -2)):
        value = float(distinct[end])
        least_gap = width * (0.2 if value in _USUAL_MARKS else 1.5)
        if value and abs(value - distinct[inner]) > least_gap and counts[end] >= _LEAST_REPEATS:
            found.append(value)
    return found


def _glance(recording: Recording, name: str) -> Array:
    """Runs of a sensor's readings from all over a recording."""
    starts = range(0, recording.rows, max(_ROWS_IN_A_GLANCE, recording.rows // _GLANCES))
    runs = [recording.column(name, start, _ROWS_IN_A_GLANCE) for start in starts]
    return np.concatenate([*runs, []])


def _wraps_at(turn: float, readings: Array) -> bool:
    """Whether they fill a turn, and step from end to end more often than half way across."""
    steps = np.abs(np.diff(readings)) / turn
    wrapping = np.count_nonzero(steps > _WRAPPING_STEP)
    across = np.count_nonzero(np.abs(steps - 1 / 2) < 1 - _WRAPPING_STEP)
    if wrapping <= across or np.ptp(readings) > _WIDEST_SPAN * turn:
        return False
    middle = 0 if readings.min() < 0 else turn / 2
    is_on_a_usual_turn = np.abs(readings - middle).max() <= _WIDEST_SPAN * turn / 2
    # A signal that only jumps between two levels is no angle.
    moves = np.count_nonzero(steps)
    return bool(is_on_a_usual_turn and moves > 2 * wrapping)


def on_wraps(recording: Recording, config: Config) -> list[str]:
    """Sensors that look like angles which wrap, and are not known as such."""
    sensors: dict[float, list[str]] = {}
    for name in recording.names:
        if config.sensor(name).wrap or config.sensor(name).turn:
            continue
        values = _glance(recording, name)
        for turn in _USUAL_TURNS:
            if _wraps_at(turn, values[~np.isnan(values)]):
                sensors.setdefault(turn, []).append(name)
    return [
        f"the readings of {some(names)} jump by nearly {turn:.5g}: if they are angles, give them "
        f"wrap: {turn:.7g} in a fleet file"
        for turn, names in sensors.items()
    ]


def on_marks(recording: Recording, decimal: str | None) -> list[str]:
    """Marks that matched nothing, and values that may need one."""
    idle = [mark for mark in recording.marks if mark_key(mark, decimal) not in recording.matched]
    notes = [f"missing: nothing in the data matches {some(idle)}"] * bool(idle)
    sensors: dict[float, list[str]] = {}
    for name in recording.names:
        for value in _far_repeats(_glance(recording, name)):
            sensors.setdefault(value, []).append(name)
    return notes + [
        f"{value:.10g} recurs far from the other readings of {some(names)}: if it stands for no "
        f"reading, give --missing={value:.10g}"
        for value, names in list(sensors.items())[:5]
    ]


def on_dropped(recording: Recording) -> list[str]:
    """The readings that were not taken. A table's skipped lines have notes of their own."""
    return [
        f"dropped: {count} {cause} reading(s), {_WHY_DROPPED[cause]}"
        for cause, count in recording.dropped.items()
        if cause in _WHY_DROPPED
    ]
