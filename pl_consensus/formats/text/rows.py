"""Lines to rows of cells: the delimiter, quotes and comments."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.limits import MAX_COLUMNS
from pl_consensus.signals.cells import MISSING_MARKS, is_number, try_number

Row = tuple[int, list[str]]

SPACES = " "
SAMPLE_LINES = 400
SUMMARY = r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std)\b"
_SUMMARY_CELL = re.compile(SUMMARY + ":?", re.IGNORECASE)
_MAX_LINES_IN_CELL = 100
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_NUMBERED_NAMES = re.compile(r"#\w+(\s*[,;\t]\s*#\w+)+.*")


@dataclass(frozen=True)
class TableOptions:
    """What a file may leave open. `missing` are further marks for a missing reading."""

    encoding: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    date_order: str = "auto"

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}")


DEFAULT_OPTIONS = TableOptions()


def is_comment(line: str) -> bool:
    """Whether a line is no row: a comment, a Markdown fence, or Excel's `sep=;`."""
    text = line.lstrip()
    if text.startswith("#"):
        first = re.split(r"[,;|\s]", text, maxsplit=1)[0]
        return first.lower() not in MISSING_MARKS and not _NUMBERED_NAMES.fullmatch(text)
    return text.startswith(("//", "```")) or _DECLARED.fullmatch(text) is not None


def is_summary(cells: Sequence[str]) -> bool:
    """Whether a row starts with a word like `Total` or `Mean`."""
    return _SUMMARY_CELL.fullmatch(next(filter(None, cells), "")) is not None


def split_line(line: str, delimiter: str) -> list[str] | None:
    """The trimmed cells of a line; None if it ends inside quotes."""
    if '"' not in line:
        return line.split() if delimiter == SPACES else list(map(str.strip, line.split(delimiter)))
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\n") else list(map(str.strip, cells))


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def find_delimiter(lines: Sequence[str], candidates: str = "\t;, ") -> str:
    """The candidate that cuts most lines into the same number of cells; the earlier on a tie."""
    for line in lines[:5]:
        if (declared := _DECLARED.fullmatch(line.strip(" "))) and declared[1] != '"':
            return declared[1]
    content = [line for line in lines[:SAMPLE_LINES] if line.strip() and not is_comment(line)]
    scores = {}
    runs = {}
    for delimiter in candidates:
        rows = (split_line(line, delimiter) or [] for line in content)
        if delimiter == SPACES:
            rows = (cells for cells in rows if not any(map(_holds_delimiter, cells)))
        widths = [len(cells) for cells in rows if len(cells) > 1]
        scores[delimiter] = max(Counter(widths).values(), default=0)
        runs[delimiter] = max((len(list(run)) for _, run in groupby(widths)), default=0)
    best = max(scores, key=scores.__getitem__)
    if best == SPACES and runs.get("\t", -1) >= runs[SPACES] > 1:
        return "\t"  # Spaces have only cut some titles more evenly.
    lone = sum("," not in line and try_number(line) is not None for line in content)
    if best == SPACES and (scores[best] <= lone or 2 * scores[best] <= len(content)):
        return ","
    return best if scores[best] else ","


def _holds_delimiter(cell: str) -> bool:
    return ";" in cell or ("," in cell and not (cell[-1].isdigit() and is_number(cell)))


class RowSplitter:
    """Turns runs of lines into rows, less blanks and comments. A quoted cell may span runs."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path = path
        self._delimiter = delimiter
        self._open: list[str] = []
        self._start = 0

    @property
    def inside_quotes(self) -> bool:
        """Whether the last line left a row unfinished."""
        return bool(self._open)

    def rows(self, first: int, lines: Iterable[str]) -> Iterator[Row]:
        """The rows that end in these lines, the first of which has the number `first`."""
        for number, line in enumerate(lines, first):
            if not self._open:
                if is_comment(line):
                    continue
                self._start = number
            self._open.append(line)
            cells = split_line("\n".join(self._open), self._delimiter)
            if cells is None:
                if len(self._open) > _MAX_LINES_IN_CELL:
                    self.finish()
                continue
            self._open.clear()
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"{place(self._path, self._start)}: {len(cells):,} columns are over the "
                    f"limit of {MAX_COLUMNS:,}: write one column for each sensor"
                )
            if any(cells):
                yield self._start, cells

    def finish(self) -> None:
        """Raise `InputError` if a quote is still open."""
        if self._open:
            raise InputError(
                f'{place(self._path, self._start)}: a quote (") opens a cell and is not closed: '
                "close it or remove it"
            )


def split_rows(path: Path, lines: Sequence[str]) -> list[Row]:
    """The rows of a whole file's lines."""
    splitter = RowSplitter(path, find_delimiter(lines))
    rows = list(splitter.rows(1, lines))
    splitter.finish()
    return rows


def read_rows(path: Path, *, limit: int) -> list[Row]:
    """The line number and trimmed cells of each row of a small file, less blanks and comments."""
    source = TextFile(path, limit=limit)
    return split_rows(path, [line for _, lines in source.blocks() for line in lines])
