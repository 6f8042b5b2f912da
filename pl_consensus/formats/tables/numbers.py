"""Columns of cells to numbers: at once where they are plain, cell by cell where they are not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.recording import Floats, Recording
from pl_consensus.formats.tables.header import NEARLY_EMPTY
from pl_consensus.formats.text.decoding import place
from pl_consensus.formats.text.rows import TableOptions
from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.signals.cells import AmbiguousNumber, NumberReader, is_number, quoted


class Converter:
    """Turns the cells of a recording's columns into numbers, block by block."""

    def __init__(self, recording: Recording, options: TableOptions) -> None:
        #: For each nearly empty column that holds words, a note on the first.
        self.remarks: dict[str, str] = {}
        self._recording = recording
        self._number = NumberReader(options.decimal, options.missing)
        recording.marks, recording.matched = options.missing, self._number.matched
        self._first_point: str | None = None

    def doubt(self) -> str | None:
        """A message if numbers like 1.234 were read before any showed a decimal point."""
        if self._first_point is None or self._number.mark == ".":
            return None
        return (
            f"{self._first_point} may have a decimal point or a thousands separator: "
            "name the decimal mark with --decimal '.' or --decimal ','"
        )

    def decimal_in(self, text: str) -> str | None:
        """The decimal mark, if a look at this text's cells could tell nothing new of it."""
        return self._number.mark or (None if "." in text else ".")

    def blank_marks(self, values: Floats) -> Floats:
        """Put NaN in place of the numbers that mark a missing reading."""
        if self._number.missing_values:
            marked = np.isin(values, self._number.missing_values)
            self._number.matched.update(np.unique(values[marked]).tolist())
            values[marked] = np.nan
        return values

    def convert(self, lines: Sequence[int], columns: list[list[str]]) -> Floats:
        """The values of one block, of shape (len(lines), len(columns))."""
        texts = ["\n".join(cells) for cells in columns]
        for cells, text in zip(columns, texts, strict=True):
            if "." in text or "," in text:
                self._number.settle(cells)
        if self._number.mark == "," and (doubt := self.doubt()):
            raise InputError(doubt)
        if self._number.mark is None and self._first_point is None:
            self._first_point = self._find_point(lines, columns, texts)
        values = np.full((len(columns), len(lines)), np.nan)
        for i, name in enumerate(self._recording.names):
            plain = self._plain(columns[i], texts[i])
            values[i] = self._by_cell(name, lines, columns[i]) if plain is None else plain
        self.blank_marks(values)
        huge = np.isfinite(values) & (np.abs(values) > MAX_MAGNITUDE)
        if huge.any():
            row, column = np.argwhere(huge.T)[0]
            raise InputError(
                f"{place(self._recording.path, lines[row], self._recording.names[column])}: "
                f"{quoted(columns[column][row].strip())} is over the limit of {MAX_MAGNITUDE:g}: "
                "rescale the column, or name a mark for missing readings with --missing"
            )
        return values.T

    def _find_point(
        self, lines: Sequence[int], columns: list[list[str]], texts: list[str]
    ) -> str | None:
        for name, cells, text in zip(self._recording.names, columns, texts, strict=True):
            for line, cell in zip(lines, cells, strict=True) if "." in text else ():
                if cell.count(".") == 1 and is_number(cell):
                    return f"{place(self._recording.path, line, name)}: {quoted(cell.strip())}"
        return None

    def _plain(self, cells: list[str], text: str) -> Floats | None:
        """The column, if `float` reads all of it as a person would."""
        if "_" in text:
            return None
        if self._number.mark == ",":
            if "." in text or text.count("\n") >= len(cells):
                return None
            cells = text.replace(",", ".").split("\n")
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None

    def _by_cell(self, name: str, lines: Sequence[int], cells: list[str]) -> list[float]:
        known: dict[str, float] = {}
        mark = self._number.mark or "."
        for cell in dict.fromkeys(cells):
            try:
                # Most cells of a column with gaps are still plain.
                if cell.removeprefix("-").replace(mark, "", 1).isdecimal():
                    known[cell] = float(cell.replace(",", "."))
                else:
                    known[cell] = self._number(cell)
            except ValueError as error:
                cause = f"{place(self._recording.path, lines[cells.index(cell)], name)}: {error}"
                if isinstance(error, AmbiguousNumber):
                    raise InputError(cause) from None
                if not self._is_nearly_empty(name, cells):
                    raise InputError(
                        f"{cause}: correct it, or name it with --missing if it marks a missing "
                        "reading"
                    ) from None
                self.remarks.setdefault(name, f"{cause}, and was taken as a remark")
                known[cell] = np.nan
        return [known[cell] for cell in cells]

    def _is_nearly_empty(self, name: str, cells: list[str]) -> bool:
        """So far, with these cells."""
        filled = self._recording.counts[name] + len(cells) - cells.count("")
        return filled <= NEARLY_EMPTY * (self._recording.rows + len(cells))
