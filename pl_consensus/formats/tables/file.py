"""One file of readings, wide or long."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.tables.heading import read_header
from pl_consensus.formats.tables.layout import long_layout
from pl_consensus.formats.tables.long_form import read_long
from pl_consensus.formats.tables.ordering import Series
from pl_consensus.formats.tables.reader import first_cells, numeric_columns, read_wide
from pl_consensus.formats.tables.time_column import find_time
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.rows import TableOptions
from pl_consensus.limits import MAX_TABLE_BYTES
from pl_consensus.signals.cells import listed_marks, some


class TableFile:
    """Its header and its layout are found at once, and its readings are read when asked for."""

    def __init__(self, path: Path, options: TableOptions, copy: Path | None = None) -> None:
        self.path = path
        self._source = TextFile(path, limit=MAX_TABLE_BYTES, encoding=options.encoding, copy=copy)
        self.header = read_header(self._source, listed_marks(options.missing))
        commas = any(
            re.fullmatch(r"-?\d+,\d+", cell) for _, row in self.header.sample for cell in row
        )
        marks = listed_marks(options.missing, decimal_commas=commas or options.decimal == ",")
        self._options = replace(options, missing=marks)
        self.time = find_time(path, self.header, options.date_order)
        cells = first_cells(self._source, self.header)
        numeric, self._notes = numeric_columns(path, self.header, cells, self._options)
        self._numeric = [i for i in numeric if not (self.time and i in self.time.indices)]
        self.layout = long_layout(self._source, self.header, cells, self._numeric, self.time)

    @cached_property
    def long(self) -> tuple[dict[str, Series], Recording]:
        """What `read_long` gives, if it has a `layout`."""
        assert self.layout is not None
        return read_long(self._source, self.header, self.layout, self.time, self._options)

    def sensors(self) -> Sequence[str]:
        """The names that look like sensors."""
        if self.layout:
            return list(self.long[0])
        if not self._numeric:
            raise InputError(
                f"{place(self.path, self.header.line)}: none of the columns "
                f"{some(self.header.names)} holds readings: a table has one column of numbers for "
                "each sensor"
            )
        return [self.header.names[index] for index in self._numeric]

    def wide(self, names: Sequence[str]) -> Recording:
        """The named columns as they stand. If a time cannot be read, `time` becomes None."""
        if self.time:
            self.time.restart()
        with progress_bar(f"reading {self.path.name}", unit="B") as advance:
            raw = read_wide(self._source, self.header, names, self._options, advance, self.time)
        raw.notes += self._notes
        if self.time and self.time.stray:
            raw.notes.append(
                f"{self.time.stray}, so the rows are taken as evenly spaced and in order"
            )
            self.time = None
        return raw
