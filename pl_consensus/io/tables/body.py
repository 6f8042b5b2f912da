"""The rows below a header, as columns of cells, less the rows that are not readings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

from pl_consensus.errors import InputError
from pl_consensus.io.tables.header import Header
from pl_consensus.text.cells import clean_name, quoted
from pl_consensus.text.decoding import TextFile, place
from pl_consensus.text.rows import SPACES, SUMMARY, Row, RowSplitter, filled_width, is_summary

Block = tuple[Sequence[int], list[list[str]]]

# A line that may be blank, a comment or a summary.
_SPECIAL_LINE = re.compile(rf"[,;|\t ]*(?:[\n#/`]|{SUMMARY}|sep=)", re.IGNORECASE)
_SKIPPED = {
    "repeated-header": "repeat the header",
    "summary-row": "hold totals or averages",
    "incomplete-row": "end the file with too few cells",
}
_MAX_FOOTER_ROWS = 5


class Body:
    """The rows of readings of one table. `dropped` counts the others, by cause."""

    def __init__(self, source: TextFile, header: Header) -> None:
        self.dropped: Counter[str] = Counter()
        self._source = source
        self._header = header
        self._width = len(header.names)
        self._names = frozenset(header.names) - {""}
        self._probe = filled_width(header.names) - 1
        self._splitter = RowSplitter(source.path, header.delimiter)
        self._first_dropped: dict[str, int] = {}
        self._short: list[Row] = []
        self._labels_are_data = bool(header.sample) and is_summary(header.sample[0][1])

    def runs(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines, each with the number of its first."""
        for first, lines in self._source.blocks():
            skip = max(0, self._header.first_data_line - first)
            if lines := lines[skip:]:
                yield first + skip, lines
        self._splitter.finish()
        for line, _ in self._short:
            self._drop("incomplete-row", line)

    def split(self, first: int, lines: list[str], columns: Sequence[int]) -> Block:
        """A run's rows: their line numbers, and the cells of each of `columns`."""
        if regular := self._split_regular(lines):
            cells, width = regular
            return range(first, first + len(lines)), [cells[i::width] for i in columns]
        rows = list(filter(self._keep, self._splitter.rows(first, lines)))
        return [line for line, _ in rows], [[row[i] for _, row in rows] for i in columns]

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """Every run that has a row, split."""
        return (block for run in self.runs() if (block := self.split(*run, columns))[0])

    def plain(self, lines: list[str]) -> str:
        """A run's text, unless a line may be other than a row, or has quotes."""
        delimiter, text = self._header.delimiter, "\n".join(lines)
        if self._short or self._splitter.inside_quotes or '"' in text:
            return ""
        if any(
            _SPECIAL_LINE.match(f"{line}\n")
            for line in lines
            if not "0" <= line[:2].lstrip("-") < ":"
        ):
            return ""
        cut, back = None if delimiter == SPACES else delimiter, self._width - self._probe
        probes = (line.rsplit(cut, back)[-back:] or [""] for line in lines)
        return text if self._names.isdisjoint(cells[0].strip() for cells in probes) else ""

    def notes(self) -> list[str]:
        """A warning for each kind of row that was dropped."""
        return [
            f"{place(self._source.path, line)}: skipped {self.dropped[cause]} row(s) that "
            f"{_SKIPPED[cause]}"
            for cause, line in self._first_dropped.items()
        ]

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
        if not self._names.isdisjoint(map(str.strip, cells[self._probe :: width])):
            return None
        return cells, width

    def _keep(self, row: Row) -> bool:
        line, cells = row
        if len(cells) < self._width:
            self._short.append(row)
            if len(self._short) > _MAX_FOOTER_ROWS or _count_figures(self._short) > 1:
                raise self._ragged(self._short[0])
            return False
        if self._short:
            raise self._ragged(self._short[0])
        if filled_width(cells) > self._width:
            raise self._ragged(row)
        if clean_name(cells[self._probe]) in self._names:
            names = tuple(map(clean_name, cells[: self._width]))
            if names == self._header.names:
                return self._drop("repeated-header", line)
            if sorted(names) == sorted(self._header.names) and not self._names <= {*"0123456789"}:
                raise InputError(
                    f"{place(self._source.path, line)}: a second header has the columns in "
                    "another order: give every part of the table the same order"
                )
        if not self._labels_are_data and is_summary(cells):
            return self._drop("summary-row", line)
        return True

    def _drop(self, cause: str, line: int) -> bool:
        self.dropped[cause] += 1
        self._first_dropped.setdefault(cause, line)
        return False

    def _ragged(self, row: Row) -> InputError:
        line, cells = row
        fix = (
            "give every row a cell for each column, empty where a reading is missing"
            if len(cells) < self._width
            else f"name every column, and quote cells that hold {quoted(self._header.delimiter)}"
        )
        return InputError(
            f"{place(self._source.path, line)}: {len(cells)} cell(s), but the header on line "
            f"{self._header.line} has {self._width}: {fix}"
        )


def _count_figures(rows: Sequence[Row]) -> int:
    """Rows that start as data do. A file that was cut off has one such short row, at its end."""
    return sum(not cells[0][:1].isalpha() for _, cells in rows)
