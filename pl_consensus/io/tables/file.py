"""One file of readings, wide or long."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.recording import Recording
from pl_consensus.io.tables.long_form import long_layout, read_long
from pl_consensus.io.tables.ordering import Series
from pl_consensus.io.tables.reader import read_table, sensor_columns, table_header, text_of
from pl_consensus.io.tables.time_column import find_time
from pl_consensus.text.cells import listed_marks, quoted
from pl_consensus.text.decoding import place
from pl_consensus.text.rows import TableOptions


class TableFile:
    """Its header is read at once, and its rows at most once."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.path = path
        self.header = table_header(path, replace(options, missing=listed_marks(options.missing)))
        commas = any(
            re.fullmatch(r"-?\d+,\d+", cell) for _, row in self.header.sample for cell in row
        )
        marks = listed_marks(options.missing, decimal_commas=commas or options.decimal == ",")
        self._options, self.time = replace(options, missing=marks), find_time(self.header)
        numeric: Sequence[str] = ()
        with contextlib.suppress(InputError):
            numeric = sensor_columns(path, self._options)
        self.layout = long_layout(self.header, numeric, bool(self.time))

    @cached_property
    def long(self) -> tuple[dict[str, Series], Recording]:
        """What `read_long` gives, if it has a `layout`."""
        assert self.layout is not None
        found = read_long(
            text_of(self.path, self._options), self.header, self.layout, self.time, self._options
        )
        if not found[0]:
            raise InputError(
                f"{place(self.path, self.header.line)}: no readings are below the header"
            )
        return found

    def sensors(self) -> Sequence[str]:
        """The names that look like sensors."""
        if self.layout:
            return list(self.long[0])
        dating = [self.header.names[index] for index in self.time.indices] if self.time else []
        return [name for name in sensor_columns(self.path, self._options) if name not in dating]

    def wide(self, names: Sequence[str]) -> Recording:
        """The named columns as they stand. If a time cannot be read, `time` becomes None."""
        with progress_bar(f"reading {self.path.name}", unit="B") as advance:
            recording = read_table(self.path, names, self._options, advance, self.time)
        if self.time and self.time.stray:
            line, cell = self.time.stray
            cause = f"{place(self.path, line)}: {quoted(cell)} is not a time"
            recording.notes.append(f"{cause}, so the rows are taken as evenly spaced and in order")
            self.time = None
        return recording
