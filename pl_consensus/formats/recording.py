"""Columns of readings, kept on disk so that a recording of any length fits in memory."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import Clock
from pl_consensus.limits import MAX_MAGNITUDE

Floats = NDArray[np.float64]

_PAGE_CELLS = 1 << 19


class Recording:
    """Named numeric columns, with NaN for a missing reading.

    Rows gather in a page, which goes to an anonymous temporary file column by column when it is
    full. Reading a few columns therefore touches only their bytes.

    Attributes:
        counts: finite values in each column.
        unused: columns of the source that were left aside.
        notes: warnings for the user.
        dropped: values or rows that were not taken, by cause.
        rearranged: whether its rows are other than the lines of a table.
        units: those of the columns whose source defines one.
        unwrapped: whether any angle in it is on another turn than it was measured on.
        marks, matched: the user's marks for a missing reading, and the keys of those that were met.
    """

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        self.names = tuple(names)
        self.rows = 0
        self.counts = dict.fromkeys(self.names, 0)
        self.unused: tuple[str, ...] = ()
        self.notes: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.clock = Clock()
        self.rearranged = False
        self.units: dict[str, str] = {}
        self.unwrapped = False
        self.marks: tuple[str, ...] = ()
        self.matched: set[str | float] = set()
        self._index = {name: column for column, name in enumerate(self.names)}
        if len(self._index) < len(self.names):
            raise ValueError("the names of a recording must differ")
        self._page_rows = max(256, _PAGE_CELLS // max(1, len(self.names)))
        self._page = np.empty((len(self.names), self._page_rows))
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._low = np.full(len(self.names), np.nan)
        self._non_binary: dict[int, tuple[str, float]] = {}

    def append(self, rows: Floats, lines: Sequence[int] | None = None) -> None:
        """Add rows of shape (n, len(names)). `lines` are their line numbers, for messages.

        Infinite values and those past `MAX_MAGNITUDE` become missing, and are counted.
        """
        rows = np.asarray(rows, dtype=np.float64)
        if rows.ndim != 2 or rows.shape[1] != len(self._index):
            raise ValueError(f"expected rows of shape (n, {len(self._index)}), not {rows.shape}")
        if not len(rows):
            return
        wild = np.abs(rows) > MAX_MAGNITUDE
        if wild.any():
            infinite = int(np.isinf(rows).sum())
            too_large = int(wild.sum()) - infinite
            self.dropped += Counter({"not-finite": infinite, "too-large": too_large})
            rows = np.where(wild, np.nan, rows)
        present = np.isfinite(rows).sum(axis=0).tolist()
        for name in self.names:
            self.counts[name] += present[self._index[name]]
        self._watch_coding(rows, lines)
        while len(rows):
            start = self.rows % self._page_rows
            taken = min(len(rows), self._page_rows - start)
            self._page[:, start : start + taken] = rows[:taken].T
            self.rows += taken
            rows = rows[taken:]
            if start + taken == self._page_rows:
                self._spool()

    def extend(self, other: Recording, name: str) -> None:
        """Add the rows of another, which has this `name` and some of the columns."""
        columns = [self._index[sensor] for sensor in other.names]
        known_non_binary = set(self._non_binary)
        for chunk in other.chunks(other.names, self._page_rows):
            rows = np.full((len(chunk), len(self.names)), np.nan)
            rows[:, columns] = chunk
            self.append(rows)
        for column in self._non_binary.keys() - known_non_binary:
            stray = other.first_non_binary(self.names[column])
            value = self._non_binary[column][1]
            self._non_binary[column] = (f"{name}, {stray[0]}", stray[1]) if stray else (name, value)
        self.inherit(other)
        self.unused = tuple(dict.fromkeys(self.unused))

    def chunks(
        self, names: Sequence[str], size: int = 8192, rows: range | None = None
    ) -> Iterator[Floats]:
        """Some `rows` of the named columns, or all, as new arrays of `size` rows or a last few."""
        columns = [self._index[name] for name in names]
        rows = range(self.rows) if rows is None else rows
        for start in rows[::size]:
            chunk = np.empty((min(size, rows.stop - start), len(columns)), order="F")
            for position, column in enumerate(columns):
                self._read(column, start, chunk[:, position])
            yield chunk

    def column(self, name: str, start: int = 0, count: int | None = None) -> Floats:
        """Some rows of one column, or all."""
        values = np.empty(min(self.rows - start, self.rows if count is None else count))
        self._read(self._index[name], start, values)
        return values

    def inherit(self, other: Recording) -> None:
        """Take over what another one has to tell, since this is made from it."""
        self.unused += other.unused
        self.notes += other.notes
        self.units |= other.units
        self.unwrapped |= other.unwrapped
        self.marks = other.marks
        self.matched = self.matched | other.matched
        self.dropped += other.dropped

    def median(self, name: str) -> float:
        """The median of a column's readings, of which there must be some."""
        return float(np.nanmedian(self.column(name)))

    def first_non_binary(self, name: str) -> tuple[str, float] | None:
        """The place and value that first show a column to be coded neither 0/1 nor -1/+1."""
        return self._non_binary.get(self._index[name])

    def close(self) -> None:
        """Free the temporary file."""
        self._file.close()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _spool(self) -> None:
        try:
            self._file.write(self._page.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot keep the readings in {tempfile.gettempdir()}: "
                f"{error.strerror}: set TMPDIR to a folder with more room"
            ) from None

    def _read(self, column: int, start: int, out: Floats) -> None:
        while len(out):
            page, row = divmod(start, self._page_rows)
            taken = min(len(out), self._page_rows - row)
            if page == self.rows // self._page_rows:
                out[:taken] = self._page[column, row : row + taken]
            else:
                cell = page * self._page.size + column * self._page_rows + row
                out[:taken] = np.frombuffer(os.pread(self._file.fileno(), 8 * taken, 8 * cell))
            start += taken
            out = out[taken:]

    def _watch_coding(self, rows: Floats, lines: Sequence[int] | None) -> None:
        """A column's first 0 or -1 fixes its low value. Any value but that and 1 is not binary."""
        if len(self._non_binary) == rows.shape[1]:
            return
        lows = (rows == 0) | (rows == -1)
        fresh = np.isnan(self._low) & lows.any(axis=0)
        self._low[fresh] = rows[lows.argmax(axis=0)[fresh], np.flatnonzero(fresh)]
        other = ~np.isnan(rows) & (rows != 1) & (rows != self._low)
        for column in set(np.flatnonzero(other.any(axis=0)).tolist()) - self._non_binary.keys():
            row = int(other[:, column].argmax())
            where = f"row {self.rows + row + 1}" if lines is None else f"line {lines[row]}"
            self._non_binary[column] = where, float(rows[row, column])
