"""What the readers of every graph format share: names checked against the data, and warnings."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.text.decoding import place
from pl_consensus.formats.text.rows import Row, TableOptions, is_summary
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.model.network import Network, check_name
from pl_consensus.signals.cells import NumberReader, did_you_mean, is_number, some

MAX_TITLE_ROWS = 20


def heading(cell: str) -> str:
    """A column's heading without case, spacing or a bracketed unit."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.casefold())


def cell_at(cells: Sequence[str], index: int) -> str:
    """A cell of a row that may end early."""
    return cells[index] if index < len(cells) else ""


class GraphFile:
    """A graph file being read, and the data's column names if there is data."""

    def __init__(
        self,
        path: Path,
        available: Sequence[str] | None,
        options: TableOptions,
        others: Sequence[str],
    ) -> None:
        self.path = path
        self.available = available
        self.known = frozenset([*(available or ()), *others])
        self.number = NumberReader(options.decimal, options.missing)
        self.warnings: list[str] = []
        self._sensors: dict[str, None] = {}
        self._spellings: dict[str, str] = {}

    def error(self, line: int | None, message: str, column: str | None = None) -> InputError:
        """An error that names its place."""
        return InputError(f"{place(self.path, line, column)}: {message}")

    def warn(self, line: int | None, message: str) -> None:
        """Record a warning that names its place."""
        self.warnings.append(f"{place(self.path, line)}: {message}")

    def skip_titles(self, rows: Sequence[Row], start: int) -> None:
        """Warn that the rows before `start` are not read."""
        if start:
            self.warn(rows[start][0], f"the graph starts here: skipped {start} row(s) above")

    def without_totals(self, rows: Sequence[Row], blank: Sequence[int] = ()) -> Sequence[Row]:
        """The rows less a last one of totals, which leaves the columns `blank` empty."""
        line, cells = rows[-1] if rows else (0, [])
        if not is_summary(cells) or self.known.intersection(cells):
            return rows
        if any(cell_at(cells, i) for i in blank) or not any(map(is_number, cells)):
            return rows
        self.warn(line, "skipped as a row of totals")
        return rows[:-1]

    def add_sensor(self, name: str, line: int | None) -> None:
        """Add a sensor unless it is there already. It must be a column of the data."""
        if name in self._sensors:
            return
        try:
            check_name(name)
        except InputError as error:
            raise self.error(line, str(error)) from None
        if self.available is not None and name not in self.known:
            hint = did_you_mean(name, sorted(self.known))
            raise self.error(line, f"the data has no column {name!r}: {hint}")
        if len(self._sensors) == MAX_SENSORS:
            raise self.error(line, f"the graph has over {MAX_SENSORS} sensors, the limit")
        self._sensors[name] = None
        # Without data to check against, a slip of the pen would make a sensor of its own.
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := self._spellings.setdefault(plain, name)) != name and self.available is None:
            self.warn(line, f"{name!r} and {other!r} are taken as two sensors")

    def names_by_position(self, count: int) -> list[str]:
        """Names for the rows of a file that gives none."""
        if self.available is None:
            return [f"s{i}" for i in range(count)]
        if len(self.available) != count:
            raise self.error(
                None,
                f"the file has {count} sensors without names, but the data has "
                f"{len(self.available)} columns ({some(self.available)}): name the file's rows",
            )
        self.warn(None, "the file has no names: its rows take the data's columns in order")
        return list(self.available)

    def network(self, terms: Iterable[Iterable[str]]) -> Network:
        """The sensors added so far, tied by `terms`."""
        if not self._sensors:
            raise self.error(None, "the graph has no sensors: list its edges as source,target")
        try:
            return Network(self._sensors, terms)
        except InputError as error:
            raise self.error(None, str(error)) from None
