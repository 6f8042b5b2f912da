"""Tables with a line for each reading, or for each device and time."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.io.recording import Recording
from pl_consensus.io.tables.body import Body
from pl_consensus.io.tables.header import NEARLY_EMPTY, VALUE_NAME, Header, words_of
from pl_consensus.io.tables.layout import Layout
from pl_consensus.io.tables.ordering import Series
from pl_consensus.io.tables.time_column import TimeColumn
from pl_consensus.limits import MAX_MAGNITUDE, MAX_SENSORS
from pl_consensus.text.cells import NumberReader, clean_name, some
from pl_consensus.text.decoding import TextFile, place
from pl_consensus.text.rows import TableOptions

# Home Assistant has many entities that are text, and they count towards no limit but this.
_MOST_KEYS = 10 * MAX_SENSORS


class _Gathered:
    """One sensor's rows and readings, and its cells of text."""

    def __init__(self) -> None:
        self.rows, self.values = array("q"), array("d")
        self.texts = 0
        self.stray = ""


def read_long(
    source: TextFile, header: Header, layout: Layout, time: TimeColumn | None, options: TableOptions
) -> tuple[dict[str, Series], Recording]:
    """The sensors, and an empty recording with the notes. Without `time`, readings go by number."""
    number, body, done = NumberReader(options.decimal, options.missing), Body(source, header), 0
    found: dict[tuple[tuple[str, ...], int], _Gathered] = defaultdict(_Gathered)
    width, count = len(layout.keys), len(layout.values)
    for lines, cells in body.blocks(
        [*layout.keys, *layout.values, *(time.indices if time else ())]
    ):
        if time:
            time.add(lines, cells[width + count :])
        keys = list(zip(*cells[:width], strict=True))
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
    times = time.times() if time else None
    with Recording(source.path, ()) as remarks:
        remarks.notes += [*source.notes, *header.notes, *body.notes()]
        remarks.marks, remarks.matched = options.missing, number.matched
    series: dict[str, Series] = {}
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
            parts = [
                series.get(name, (np.empty(0),) * 2),
                (np.arange(len(values)) if times is None else times[np.array(own.rows)], values),
            ]
            series[name] = (
                np.concatenate([p[0] for p in parts]),
                np.concatenate([p[1] for p in parts]),
            )
    return series, remarks


def _names(keys: Sequence[tuple[tuple[str, ...], int]], header: Header, columns: int) -> list[str]:
    """Only the parts that tell the sensors apart, joined by a slash."""
    labels = [[*map(clean_name, key), header.names[index]] for key, index in keys]
    varied = [len(set(part)) > 1 for part in zip(*labels, strict=True)]
    if varied and not any(varied):
        varied[-1 if columns > 1 or not VALUE_NAME.fullmatch(words_of(labels[0][-1])) else -2] = (
            True
        )
    return [
        "/".join(part for part, used in zip(label, varied, strict=True) if used and part)
        or "unnamed"
        for label in labels
    ]
