"""Read a table of readings, with one column for each sensor, into a `Recording`."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.io.recording import Floats, Recording
from pl_consensus.io.tables.body import Body
from pl_consensus.io.tables.compiled import CompiledReader
from pl_consensus.io.tables.header import Header, read_header
from pl_consensus.io.tables.numbers import Converter
from pl_consensus.io.tables.time_column import TimeColumn
from pl_consensus.limits import MAX_SENSORS, MAX_TABLE_BYTES
from pl_consensus.model.network import check_name
from pl_consensus.text.cells import (
    did_you_mean,
    is_number,
    parse_number,
    quoted,
    some,
    try_number,
)
from pl_consensus.text.decoding import TextFile, place
from pl_consensus.text.rows import DEFAULT_OPTIONS, SPACES, TableOptions, read_rows

__all__ = [
    "TableOptions",
    "parse_number",
    "read_rows",
    "read_table",
    "sensor_columns",
    "table_columns",
]

# A smaller file is read in less time than the compiled reader takes to load.
_WORTH_COMPILING = 2 << 20
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*[^\d.,]+")


def text_of(path: Path, options: TableOptions) -> TextFile:
    """A table's file."""
    return TextFile(path, limit=MAX_TABLE_BYTES, encoding=options.encoding)


def table_header(path: Path, options: TableOptions = DEFAULT_OPTIONS) -> Header:
    """The names and the first rows."""
    return read_header(text_of(path, options), options.missing)


def table_columns(path: Path, options: TableOptions = DEFAULT_OPTIONS) -> tuple[str, ...]:
    """Every name in the header, from the start of the file alone."""
    return tuple(dict.fromkeys(filter(None, table_header(path, options).names)))


def sensor_columns(path: Path, options: TableOptions = DEFAULT_OPTIONS) -> tuple[str, ...]:
    """The names that look like sensors (not dates, counters or text) at the start of the file."""
    return tuple(_sensor_like(path, table_header(path, options), options, []))


def read_table(
    path: Path,
    wanted: Sequence[str] | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
    progress: Callable[[int, int], None] | None = None,
    time: TimeColumn | None = None,
) -> Recording:
    """Read the `wanted` columns in that order, or else every column that looks like a sensor.

    `progress` is called with the bytes done and the bytes in all, and `time` gets its cells. The
    caller closes the result.
    """
    source = text_of(path, options)
    header = read_header(source, options.missing)
    notes = list(header.notes)
    names = _sensor_like(path, header, options, notes) if wanted is None else list(wanted)
    columns = _locate(path, header, names)
    recording = Recording(path, names)
    try:
        body = Body(source, header)
        converter = Converter(recording, options, may_leave_aside=wanted is None)
        dating, compiled = time.indices if time else [], None
        if (
            source.size > _WORTH_COMPILING
            and header.delimiter != SPACES
            and not {*dating} & {*columns}
        ):
            with contextlib.suppress(ImportError):
                compiled = CompiledReader(header, columns, dating, options.missing)
        for first, run in body.runs():
            text = body.plain(run) if compiled else ""
            decimal = text and converter.decimal_in(text)
            lines: Sequence[int] = range(first, first + len(run))
            if compiled and decimal and (found := compiled.read(text, decimal)):
                values, times = converter.blank_marks(found[0]), found[1]
            else:
                lines, cells = body.split(first, run, [*columns, *dating])
                if not lines:
                    continue
                values, times = (
                    converter.convert(lines, cells[: len(columns)]),
                    cells[len(columns) :],
                )
            if time and len(idle := _idle(values, times)):
                values, lines = np.delete(values, idle, axis=0), np.delete(lines, idle).tolist()
                times = [np.delete(np.array(each, object), idle).tolist() for each in times]
                if not lines:
                    continue
            recording.append(values, lines)
            if time:
                time.add(lines, times)
            if progress is not None:
                progress(source.done, source.size)
        if not recording.rows:
            raise InputError(f"{place(path, header.line)}: the header has no readings below it")
        recording.leave_aside(converter.text_columns)
    except BaseException:
        recording.close()
        raise
    recording.unused = tuple(
        name or f"column {index + 1}"
        for index, name in enumerate(header.names)
        if name not in recording.counts and (name or any(header.column(index)))
        if not (time and index in time.indices)
    )
    if infinite := recording.dropped.get("not-finite"):
        notes.append(f"{path}: {infinite} infinite value(s) were taken as missing")
    if header.delimiter == ";" and (doubt := converter.doubt()):
        notes.append(f"{doubt} (it was read as a decimal point)")
    recording.dropped.update(body.dropped)
    recording.notes += source.notes + notes + body.notes()
    return recording


def _idle(values: Floats, times: Sequence[Sequence[str]]) -> list[int]:
    """The rows with neither a reading nor a time, such as a line of dashes."""
    empty = np.flatnonzero(np.isnan(values).all(axis=1)).tolist()
    return [row for row in empty if not any(re.search(r"\d", each[row]) for each in times)]


def _sensor_like(path: Path, header: Header, options: TableOptions, notes: list[str]) -> list[str]:
    marks = {mark.strip().lower() for mark in options.missing}
    names = []
    for index, name in enumerate(header.names):
        if not name or header.is_clock(index):
            continue
        cells = {cell for cell in header.column(index) if cell.lower() not in marks} - {name}
        text = sorted(cell for cell in cells if try_number(cell) is None)
        numbers = sum(map(is_number, cells))
        # A stray word among readings is an error later on, not a reason to lose the sensor.
        if not text or len(text) <= 2 * numbers:
            names.append(name)
        elif numbers or all(map(_WITH_UNIT.fullmatch, text)):
            notes.append(
                f"{place(path, column=name)}: left aside, as it holds text like {quoted(text[0])}"
            )
    if not names:
        raise InputError(
            f"{place(path, header.line)}: none of the columns {some(header.names)} holds "
            "readings: a table has one column of numbers for each sensor"
        )
    return names


def _locate(path: Path, header: Header, names: Sequence[str]) -> list[int]:
    where = place(path, header.line)
    if len(names) > MAX_SENSORS:
        raise InputError(
            f"{where}: {len(names):,} sensors are over the limit of {MAX_SENSORS:,}: "
            "name fewer in a graph file"
        )
    uses = Counter(filter(None, header.names))
    for name in names:
        if name not in uses:
            raise InputError(f"{where}: no column is named {name!r}: {did_you_mean(name, uses)}")
        if uses[name] > 1:
            numbers = [str(i + 1) for i, other in enumerate(header.names) if other == name]
            raise InputError(
                f"{where}: columns {' and '.join(numbers[:2])} are both named {name!r}: rename one"
            )
        try:
            check_name(name)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    index = {name: column for column, name in enumerate(header.names)}
    return [index[name] for name in names]
