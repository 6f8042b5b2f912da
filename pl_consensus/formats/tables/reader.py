"""Read a table of readings, with one column for each sensor, into a `Recording`."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.tables.body import Body, without, without_time
from pl_consensus.formats.tables.compiled import CompiledReader
from pl_consensus.formats.tables.header import Header
from pl_consensus.formats.tables.numbers import Converter
from pl_consensus.formats.tables.time_column import TimeColumn
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.rows import SPACES, TableOptions
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.model.network import check_name
from pl_consensus.signals.cells import did_you_mean, is_number, quoted, try_number

# A smaller file is read in less time than the compiled reader takes to load.
_WORTH_COMPILING = 2 << 20
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*[^\d.,]+")


def read_wide(
    source: TextFile,
    header: Header,
    names: Sequence[str],
    options: TableOptions,
    progress: Callable[[int, int], None],
    time: TimeColumn | None,
) -> Recording:
    """Read the named columns in that order. The caller closes the result.

    `progress` is called with the bytes done and the bytes in all, and `time` gets its cells.
    """
    path = source.path
    columns = _locate(path, header, names)
    dating = time.indices if time else []
    compiled = None
    is_large = source.size > _WORTH_COMPILING
    if is_large and header.delimiter != SPACES and set(dating).isdisjoint(columns):
        with contextlib.suppress(ImportError):
            compiled = CompiledReader(header, columns, dating, options.missing)
    with contextlib.ExitStack() as stack:
        recording = stack.enter_context(Recording(path, names))
        body = Body(source, header)
        converter = Converter(recording, options)
        for first, run in body.runs():
            text = body.plain(run) if compiled and body.has_every_column else ""
            decimal = text and converter.decimal_in(text)
            lines: Sequence[int] = range(first, first + len(run))
            if compiled and decimal and (found := compiled.read(text, decimal)):
                values = converter.blank_marks(found[0])
                times = found[1]
            else:
                lines, cells = body.split(first, run, [*columns, *dating])
                values = converter.convert(lines, cells[: len(columns)])
                times = cells[len(columns) :]
            empty = np.flatnonzero(np.isnan(values).all(axis=1)).tolist()
            if time and (idle := without_time(times, empty)):
                values = np.delete(values, list(idle), axis=0)
                lines, *times = (without(idle, column) for column in (lines, *times))
            recording.append(values, lines)
            if time and lines:
                time.add(lines, times)
            progress(source.done, source.size)
        if not recording.rows:
            raise InputError(f"{place(path, header.line)}: the header has no readings below it")
        stack.pop_all()
    recording.unused = tuple(
        name or f"column {index + 1}"
        for index, name in enumerate(header.names)
        if name not in recording.counts and index not in dating
        if name or any(header.column(index))
    )
    notes = [*header.notes, *converter.remarks.values()]
    if infinite := recording.dropped.get("not-finite"):
        notes.append(f"{path}: {infinite} infinite value(s) were taken as missing")
    if header.delimiter == ";" and (doubt := converter.doubt()):
        notes.append(f"{doubt} (it was read as a decimal point)")
    recording.dropped += body.dropped
    recording.notes += source.notes + notes + body.notes()
    return recording


def first_cells(source: TextFile, header: Header) -> list[list[str]]:
    """Each column's cells in the sample. One that is empty there has those from where it begins."""
    found = list(map(header.column, range(len(header.names))))
    blank = [index for index, name in enumerate(header.names) if name and not any(found[index])]
    for _, columns in Body(source, header).blocks(blank) if blank else ():
        for index, cells in zip(blank, columns, strict=True):
            if not any(found[index]):
                found[index] = list(map(str.strip, cells))
        if all(any(found[index]) for index in blank):
            break
    return found


def numeric_columns(
    path: Path, header: Header, cells: Sequence[Sequence[str]], options: TableOptions
) -> tuple[list[int], list[str]]:
    """Those that are neither clocks nor text by their `first_cells`, and notes on any in doubt."""
    marks = {mark.strip().lower() for mark in options.missing}
    found = []
    notes = []
    for index, name in enumerate(header.names):
        if not name or header.is_clock(index):
            continue
        distinct = {cell for cell in cells[index] if cell.lower() not in marks}
        text = sorted(cell for cell in distinct if try_number(cell) is None)
        numbers = sum(map(is_number, distinct))
        # A stray word among readings is an error later on, not a reason to lose the sensor.
        if len(text) <= 2 * numbers:
            found.append(index)
        elif numbers or all(map(_WITH_UNIT.fullmatch, text)):
            notes.append(
                f"{place(path, column=name)}: left aside, as it holds text like {quoted(text[0])}"
            )
    return found, notes


def _locate(path: Path, header: Header, names: Sequence[str]) -> list[int]:
    where = place(path, header.line)
    if len(names) > MAX_SENSORS:
        raise InputError(f"{where}: {len(names):,} sensors are over the limit of {MAX_SENSORS:,}")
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
