"""Tables with a line for each reading, or for each device and time."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.tables.body import Body
from pl_consensus.formats.tables.header import NEARLY_EMPTY, VALUE_NAME, Header, words_of
from pl_consensus.formats.tables.layout import Layout
from pl_consensus.formats.tables.ordering import Series
from pl_consensus.formats.tables.time_column import TimeColumn
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.rows import TableOptions
from pl_consensus.limits import MAX_MAGNITUDE, MAX_SENSORS
from pl_consensus.signals.cells import NumberReader, clean_name, some

# Home Assistant has many entities that are text, and they count towards no limit but this.
_MOST_KEYS = 10 * MAX_SENSORS


@dataclass
class _Gathered:
    """One sensor's rows and readings, how many of its cells are text; a note on the first."""

    rows: array[int] = field(default_factory=lambda: array("q"))
    values: array[float] = field(default_factory=lambda: array("d"))
    texts: int = 0
    stray: str = ""


def read_long(
    source: TextFile, header: Header, layout: Layout, time: TimeColumn | None, options: TableOptions
) -> tuple[dict[str, Series], Recording]:
    """The sensors, and an empty recording with the notes. Without `time`, readings go by number."""
    number = NumberReader(options.decimal, options.missing)
    body = Body(source, header)
    found: dict[tuple[tuple[str, ...], int], _Gathered] = defaultdict(_Gathered)
    width = len(layout.keys)
    cleaned = cache(clean_name)
    done = 0
    for lines, cells in body.blocks([*layout.keys, *layout.values], time):
        keys = list(zip(*(map(cleaned, column) for column in cells[:width]), strict=True))
        for index, column in zip(layout.values, cells[width:], strict=False):
            number.settle(column)
            for row, (key, cell) in enumerate(zip(keys, column, strict=True)):
                own = found[key, index]
                try:
                    value = number(cell)
                except ValueError as error:
                    value, own.texts = math.nan, own.texts + 1
                    own.stray = own.stray or f"{place(source.path, lines[row])}: {error}"
                own.rows.append(done + row)
                own.values.append(value if abs(value) <= MAX_MAGNITUDE else math.nan)
        done += len(lines)
        if len(found) > _MOST_KEYS:
            names = some(header.names[index] for index in layout.keys)
            raise InputError(
                f"{source.path}: {names} names more sensors than the limit of {MAX_SENSORS:,}"
            )
    times = time.times() if time and found else None
    with Recording(source.path, ()) as remarks:
        remarks.notes += [*source.notes, *header.notes, *body.notes()]
        remarks.marks, remarks.matched = options.missing, number.matched
    series: dict[str, Series] = {}
    count = len(layout.values)
    for name, own in zip(_names(list(found), header, count), found.values(), strict=True):
        values = np.array(own.values)
        numbers = np.count_nonzero(~np.isnan(values))
        if own.texts > 2 * numbers or (count > 1 and not numbers):
            remarks.unused += (name,)
        elif own.texts and own.texts + numbers > NEARLY_EMPTY * len(values):
            raise InputError(f"{own.stray}: correct it, or name it with --missing")
        else:
            if own.texts:
                remarks.notes.append(f"{own.stray}, and was taken as a remark")
            own_times = np.arange(len(values)) if times is None else times[np.array(own.rows)]
            earlier = series.get(name, ((), ()))  # As where only one header has some tag.
            series[name] = np.r_[earlier[0], own_times], np.r_[earlier[1], values]
    if not series:
        raise InputError(f"{place(source.path, header.line)}: no readings are below the header")
    return series, remarks


def _names(keys: Sequence[tuple[tuple[str, ...], int]], header: Header, columns: int) -> list[str]:
    """Only the parts that tell the sensors apart, joined by a slash."""
    labels = [[*key, header.names[index]] for key, index in keys]
    varied = [len(set(part)) > 1 for part in zip(*labels, strict=True)]
    if varied and not any(varied):
        is_plain_value = columns == 1 and VALUE_NAME.fullmatch(words_of(labels[0][-1]))
        varied[-2 if is_plain_value else -1] = True
    return [
        "/".join(part for part, used in zip(label, varied, strict=True) if used and part)
        or "unnamed"
        for label in labels
    ]
