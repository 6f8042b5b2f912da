"""The rows below a header, as columns of cells, less the rows that are not readings."""

from __future__ import annotations

import bisect
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.formats.tables.header import Header, is_word, is_wording
from pl_consensus.formats.tables.time_column import TimeColumn
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.rows import (
    SPACES,
    SUMMARY,
    Row,
    RowSplitter,
    filled_width,
    is_summary,
)
from pl_consensus.signals.cells import is_number, quoted

Block = tuple[Sequence[int], list[list[str]]]

# A line that may be blank, a comment or a summary.
_SPECIAL_LINE = re.compile(rf"[,;|\t ]*(?:[\n#/`]|{SUMMARY}|sep=)", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_SKIPPED = {
    "repeated-header": "repeat the header",
    "summary-row": "hold totals or averages",
    "incomplete-row": "have too few cells to tell which is which",
    "remark": "hold remarks",
    "no-time": "have no time",
}


class Body:
    """The rows of readings of one table. `dropped` counts the others, by cause."""

    def __init__(self, source: TextFile, header: Header) -> None:
        self.dropped: Counter[str] = Counter()
        self._source = source
        self._header = header
        self._splitter = RowSplitter(source.path, header.delimiter)
        self._first_dropped: dict[str, int] = {}
        self._first_short = 0
        first_cells = [cells[0] for _, cells in header.sample]
        self._has_labels = 2 * sum(map(is_word, first_cells)) > len(first_cells)
        self._labels_are_data = bool(header.sample) and is_summary(header.sample[0][1])
        self._begin(header.line, header.own_names)

    def _begin(self, line: int, names: Sequence[str]) -> None:
        """The next rows are below this header."""
        self._header_line = line
        self._width = len(names)
        self._places = self._header.places(names)
        self._may_be_units = line != self._header.line

    def runs(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines below one header, each with the number of its first."""
        headers = list(self._header.later)
        for first, lines in self._source.blocks():
            start = max(first, self._header.body.start)
            end = first + len(lines)
            within = headers[bisect.bisect_left(headers, start) : bisect.bisect_left(headers, end)]
            for stop in (*within, end):
                if start < stop:
                    yield start, lines[start - first : stop - first]
                if stop < end:
                    self._drop("repeated-header", stop)
                    self._begin(stop, self._header.later[stop])
                start = stop + 1
        self._splitter.finish()

    def split(self, first: int, lines: list[str], columns: Sequence[int]) -> Block:
        """A run's rows: their line numbers, and the cells of each of `columns`."""
        places = [self._places[index] for index in columns]
        if regular := self._split_regular(lines):
            cells, width = regular
            found = [cells[i::width] if i >= 0 else [""] * len(lines) for i in places]
            return range(first, first + len(lines)), found
        rows = list(filter(self._keep, self._splitter.rows(first, lines)))
        found = [[row[i] if 0 <= i < len(row) else "" for _, row in rows] for i in places]
        return [line for line, _ in rows], found

    def blocks(self, columns: Sequence[int], time: TimeColumn | None = None) -> Iterator[Block]:
        """Every run that has a row, split. With `time`, those rows that have one, which it gets."""
        for run in self.runs():
            lines, cells = self.split(*run, [*columns, *(time.indices if time else ())])
            if time and (timeless := without_time(cells[len(columns) :], range(len(lines)))):
                for row in timeless:
                    self._drop("no-time", lines[row])
                lines, *cells = (without(timeless, column) for column in (lines, *cells))
            if time and lines:
                time.add(lines, cells[len(columns) :])
            if lines:
                yield lines, cells[: len(columns)]

    @property
    def has_every_column(self) -> bool:
        """Whether the latest run's columns stand as the header's `names` do."""
        return self._places == list(range(self._width))

    def plain(self, lines: list[str]) -> str:
        """A run's text, unless a line may be other than a row, or has quotes."""
        text = "\n".join(lines)
        if self._may_be_units or self._splitter.inside_quotes or '"' in text:
            return ""
        unusual = (line for line in lines if not "0" <= line[:2].lstrip("-") < ":")
        return "" if any(_SPECIAL_LINE.match(f"{line}\n") for line in unusual) else text

    def notes(self) -> list[str]:
        """A warning for each kind of row that was dropped or was short."""
        path = self._source.path
        notes = [
            f"{place(path, line)}: skipped {self.dropped[cause]} row(s) that {_SKIPPED[cause]}"
            for cause, line in self._first_dropped.items()
        ]
        if self._first_short:
            notes.append(f"{place(path, self._first_short)}: a short line's last cells are missing")
        return notes

    def _split_regular(self, lines: list[str]) -> tuple[list[str], int] | None:
        """All cells in row order and the row length, if no line needs a closer look."""
        if not (text := self.plain(lines)):
            return None
        delimiter = self._header.delimiter
        if delimiter == SPACES:
            rows = [line.split() for line in lines]
            widths, cells = set(map(len, rows)), list(chain.from_iterable(rows))
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
            cells = text.replace("\n", delimiter).split(delimiter)
        width = widths.pop()
        if widths or width < self._width:
            return None
        if any(any(cells[i::width]) for i in range(self._width, width)):
            return None
        return cells, width

    def _keep(self, row: Row) -> bool:
        line, cells = row
        if self._may_be_units and is_wording(cells):
            return self._drop("remark", line)
        self._may_be_units = False
        if not self._labels_are_data and is_summary(cells):
            return self._drop("summary-row", line)
        is_whole = filled_width(cells) <= self._width <= len(cells)
        is_title = line + 1 in self._header.later
        if (is_title or not is_whole) and not self._has_labels and is_word(cells[0]):
            return self._drop("remark", line)
        if is_whole:
            return True
        if len(cells) < self._width:
            return self._keep_short(line, cells)
        # Anything else beyond the last column is a remark beside the table.
        if is_number(cells[self._width]):
            raise InputError(
                f"{place(self._source.path, line)}: {len(cells)} cell(s), but the header on line "
                f"{self._header_line} has {self._width}: name every column, and quote cells that "
                f"hold {quoted(self._header.delimiter)}"
            )
        return True

    def _keep_short(self, line: int, cells: Sequence[str]) -> bool:
        """Its last cells are missing, unless the file was cut off there or spaces hide which."""
        is_cut_off = line == self._header.body.stop - 1 and not self._first_short
        is_remark = len(cells) == 1 and not is_number(cells[0])
        if is_cut_off or is_remark or self._header.delimiter == SPACES:
            return self._drop("incomplete-row", line)
        self._first_short = self._first_short or line
        return True

    def _drop(self, cause: str, line: int) -> bool:
        self.dropped[cause] += 1
        self._first_dropped.setdefault(cause, line)
        return False


def without_time(times: Sequence[Sequence[str]], rows: Iterable[int]) -> set[int]:
    """Those of the rows that have no digit in the columns of their time, like a line of dashes."""
    return {row for row in rows if not any(_DIGIT.search(column[row]) for column in times)}


def without(rows: set[int], column: Sequence[Any]) -> list[Any]:
    """A column less some rows."""
    return [cell for row, cell in enumerate(column) if row not in rows]
