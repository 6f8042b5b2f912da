"""Whether a table's lines are of several sensors or devices, and which columns tell them apart."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.formats.tables.body import Body
from pl_consensus.formats.tables.header import (
    KEY_NAME,
    LABEL_NAME,
    VALUE_NAME,
    Header,
    is_word,
    words_of,
)
from pl_consensus.formats.tables.time_column import TimeColumn
from pl_consensus.formats.text.decoding import TextFile
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.model.family import Array
from pl_consensus.signals.cells import is_number

# InfluxDB's own columns. Its others are tags, which tell one series from another.
_OF_INFLUX = frozenset({"", "result", "table", "_start", "_stop", "_time", "_value"})
# Under these names a number may be a label.
_NUMBERED = re.compile(r"(.* )?id( .*)?|station|node|mote|channel|room|site|zone|device|phase")
# These take turns as steadily as any devices.
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|[ap]m", re.IGNORECASE)
# The share of rows that must be in step. Labels that come at random reach about a quarter.
_LEAST_IN_STEP = 0.5


class Layout(NamedTuple):
    """The indices of the columns that name the sensors, and of those with their readings."""

    keys: list[int]
    values: list[int]


def long_layout(
    source: TextFile,
    header: Header,
    cells: Sequence[Sequence[str]],
    numeric: Sequence[int],
    time: TimeColumn | None,
) -> Layout | None:
    """None for a wide table. `cells` are each column's first, and `numeric` look like sensors."""
    names = header.names
    if "_value" in names and "_field" in names:
        keys = [i for i, name in enumerate(names) if name not in _OF_INFLUX]
        return Layout(sorted(keys, key=lambda i: names[i] == "_field"), [names.index("_value")])
    words = list(map(words_of, names))
    labels = [i for i, name in enumerate(words) if _holds_labels(name, cells[i])]
    keys = [i for i in labels if KEY_NAME.fullmatch(words[i])]
    values = [i for i, name in enumerate(words) if VALUE_NAME.fullmatch(name)]
    named = [i for i in labels if i in keys or LABEL_NAME.fullmatch(words[i])]
    if values and named:
        keys = [i for i in named if words[i] == "entity id"] or named
        values = values[-1:] if words[values[-1]] == "value" else values[:1]
        others = [i for i in labels if i not in (*keys, *values)]
    else:
        keys = keys if time else []
        values = [i for i in numeric if not ("result" in words and words[i] == "table")]  # InfluxDB
        others = [i for i in labels if i not in keys]
    others = [i for i in others if is_number(cells[i][0]) or _may_be_tags(cells[i])]
    if others and values:
        keys = sorted(keys + _tags(source, header, time, keys, others))
    values = [i for i in values if i not in keys]
    return Layout(keys, values) if keys and values else None


def _holds_labels(name: str, cells: Sequence[str]) -> bool:
    """Numbers are labels only under a name like `sensor_id`, and only if they recur."""
    if not any(map(is_number, set(cells))):
        return any(cells)
    is_numbered = _NUMBERED.fullmatch(name) and all(map(str.isdecimal, cells))
    return bool(is_numbered) and 2 * len(set(cells)) <= len(cells)


def _may_be_tags(cells: Sequence[str]) -> bool:
    """Whether most are words, and not those of a calendar."""
    words = {cell for cell in set(cells) if is_word(cell) and not _WEEKDAY.fullmatch(cell)}
    return 2 * sum(cell in words for cell in cells) > len(cells)


def _tags(
    source: TextFile, header: Header, time: TimeColumn | None, keys: list[int], others: list[int]
) -> list[int]:
    """Those of the `others` whose labels run side by side, like two rooms and unlike two states."""
    columns = [*keys, *others]
    known: list[dict[str, int]] = [{} for _ in columns]
    blocks = [
        list(map(_numbered, known, cells))
        for _, cells in Body(source, header).blocks(columns, time)
    ]
    if not blocks:
        return []
    codes = dict(zip(columns, np.hstack(blocks), strict=True))
    times = time.times() if time and not time.stray else np.arange(len(codes[others[0]]))
    if time:
        time.restart()
    others = [i for i in others if 0 < codes[i].max() < MAX_SENSORS]
    found: list[int] = []
    while others:
        groups = np.zeros(len(times), int)
        for index in (*keys, *found):
            groups = np.unique(groups * (MAX_SENSORS + 1) + codes[index], return_inverse=True)[1]
        # Of two that part the rows as well, the finer one does it alone.
        scores = {i: (_in_step(times, groups, codes[i]), codes[i].max()) for i in others}
        best = max(others, key=scores.__getitem__)
        if scores[best][0] < _LEAST_IN_STEP:
            break
        found.append(best)
        others.remove(best)
    return found


def _numbered(known: dict[str, int], cells: Sequence[str]) -> Array:
    """A number for each label. Past the limit on sensors they all get the same."""
    for cell in dict.fromkeys(cells):
        if len(known) < MAX_SENSORS:
            known.setdefault(cell, len(known))
    return np.array([known.get(cell, MAX_SENSORS) for cell in cells])


def _in_step(times: Array, groups: Array, labels: Array) -> float:
    """The share of a label's steps that are steady, and that another label of its group shares.

    The commonest label of a group does not count, since a rare one hardly disturbs it.
    """
    in_step = []
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        pairs = np.unique(times[rows] + 1j * labels[rows])  # In order of time.
        ticks = np.unique(pairs.real, return_inverse=True)[1]
        present, counts = np.unique(pairs.imag, return_counts=True)
        for label in np.delete(present, counts.argmax()):
            places = np.flatnonzero(pairs.imag == label)
            if len(steps := np.diff(pairs.real[places])) > 1:
                is_steady = np.abs(steps / np.median(steps) - 1) < 1 / 4
                in_step.append((is_steady | (np.diff(ticks[places]) == 1)) & (np.diff(places) > 1))
            else:
                in_step.append(np.zeros(len(places), bool))
    return float(np.concatenate([*in_step, [False]]).mean())
