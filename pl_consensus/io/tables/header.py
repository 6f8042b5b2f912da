"""Where a table's header is, and which of its columns look like sensors."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.text.cells import clean_name, is_number, some, try_number
from pl_consensus.text.decoding import TextFile, place
from pl_consensus.text.rows import (
    SAMPLE_LINES,
    Row,
    RowSplitter,
    filled_width,
    find_delimiter,
    is_comment,
    split_line,
)

_SAMPLE_CHARACTERS = 1 << 18
_MIN_SAMPLE_LINES = 30
_LEAST_EPOCH = 1e9
_MOST_TITLES = 5
_CLOCK = (
    r"date|time|date ?time|time ?stamp|stamp|year|month|day|hour|minute|second|weekday|"
    r"datum|zeit|uhrzeit|fecha|hora|heure|jahr|monat|année|mois|jour"
)
_CLOCK_NAME = re.compile(rf"({_CLOCK})( (s|ms|us|ns|sec|utc|gmt|local))?|unnamed \d+|index")
# These can also name a sensor (`t`, `time of flight`), so the values must rise as well.
_COUNTER_NAME = re.compile(
    rf"(.* )?({_CLOCK}|epoch|unix|utc|elapsed|seq|secs?|seconds|millis)( .*)?|"
    r"t( m?s)?|ts|id|idx|no|nr|row|sample|step|frame|tick"
)
_STAMP_PART = re.compile(r"(.* )?(stamp (n|nano)?secs?|header (seq|stamp)|nanosecs?|nsecs?)")
_ID_NAME = re.compile(r"(.* )?(id|uid|uuid|seq(uence)?( (no|nr|num|number))?)")
# These name a counter if its values keep going up, but for wrapping round.
_TALLY_NAME = re.compile(
    r"(.* )?(seqno|count(er)?|cnt|no|nr|num(ber)?|index|idx|entry|packet|record|line|n)"
)
#: In a table with a line for each reading: the names of the value's column, and of the sensor's.
VALUE_NAME = re.compile(r"value|state|reading|val|data|wert")
KEY_NAME = re.compile(r"(entity|sensor|device|station|node|mote)( id| name)?")
LABEL_NAME = re.compile(
    r"field|measurement|name|variable|tag|topic|channel|metric|key|parameter|signal|series|id"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/].*|units?|deg ?[cf]?|[mkhµμnc]?(m|s|g|v|a|w|pa|hz|wh|bar|l)|"
    r"[cfk1-]|pp[mb]|lu?x|db[am]?|kn|kts?|knots|mph|rpm|rad|psi|min|h|utc|bool|y+-m+-d+.*|",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and the first rows below them."""

    delimiter: str
    line: int
    names: tuple[str, ...]
    sample: tuple[Row, ...]
    first_data_line: int
    notes: tuple[str, ...]

    def column(self, index: int) -> list[str]:
        """The sampled cells of one column."""
        return _column(self.sample, index)

    def is_clock(self, index: int) -> bool:
        """Whether a column dates or counts the rows."""
        words = words_of(self.names[index])
        if _CLOCK_NAME.fullmatch(words):
            return True
        values = _numbers(self.column(index))
        steps = [b - a for a, b in pairwise(values)]
        if _STAMP_PART.fullmatch(words) or (
            _ID_NAME.fullmatch(words) and not any(v % 1 for v in values)
        ):
            return True
        rising = max(sum(step > 0 and not step % 1 for step in steps), steps.count(-1))
        if _TALLY_NAME.fullmatch(words) and len(steps) >= 4 and rising > 0.8 * len(steps):
            return True
        if not _COUNTER_NAME.fullmatch(words) or len(set(values)) <= 2:
            return False
        return min(steps) >= 0 or max(steps) <= 0 or min(values) > _LEAST_EPOCH


def read_header(source: TextFile, missing: Collection[str] = ()) -> Header:
    """Find the header among the first lines of a file. `missing` are the user's marks."""
    path, lines = source.path, _first_lines(source)
    delimiter = find_delimiter(lines, "\t;,| ")
    rows = list(RowSplitter(path, delimiter).rows(1, lines))
    if not rows:
        raise InputError(f"{path}: the file is empty: a table has a header and rows of readings")
    if lines[rows[0][0] - 1].lstrip().startswith(('{"', "[{", "<?xml", "<!")) or rows[0][1] in (
        ["{"],
        ["["],
    ):
        raise InputError(f"{path}: this is JSON or markup, not a table: export it as CSV")

    if long := next((row for row in rows[:_MOST_TITLES] if _names_long_form(row[1])), None):
        sample = tuple(row for row in rows if row[0] > long[0])
        names = tuple(map(clean_name, long[1][: filled_width(long[1])]))
        return Header(delimiter, long[0], names, sample, long[0] + 1, ())
    marks = {mark.strip().lower() for mark in missing if not is_number(mark)}
    for _, cells in rows[1:] if marks else ():
        cells[:] = ["NA" if cell.lower() in marks else cell for cell in cells]
    width, numeric = _shape(rows)
    full = [row for row in rows if len(row[1]) >= width and _covers(row[1], numeric)] or rows
    start = next((i for i, row in enumerate(full) if _is_data(row[1], numeric)), None)
    notes: list[str] = []
    units = None
    if start is None:
        header = full[0]
    elif start == 0:
        header = _numeric_or_commented(path, lines, delimiter, rows, full[0], numeric, notes)
    else:
        header, units = _choose(path, rows, full[:start])
    line, cells = header
    if above := sum(number < line for number, _ in rows):
        notes.append(f"{place(path, line)} is the header: skipped {above} row(s) above it")
    if units is not None:
        notes.append(f"{place(path, units)}: skipped as a row of units")
    first = (units or line + sum(cell.count("\n") for cell in cells)) + 1
    names = tuple(map(clean_name, cells[: max(filled_width(cells), width)]))
    sample = tuple(row for row in rows if row[0] >= first)
    return Header(delimiter, line, names, sample, first, tuple(notes))


def _names_long_form(cells: Sequence[str]) -> bool:
    """Its rows may hold more text than numbers, so its header is known by its names alone."""
    names = list(map(words_of, cells))
    keyed = any(KEY_NAME.fullmatch(name) or LABEL_NAME.fullmatch(name) for name in names)
    return keyed and any(map(VALUE_NAME.fullmatch, names))


def _first_lines(source: TextFile) -> list[str]:
    lines: list[str] = []
    size = 0
    for _, block in source.blocks():
        for line in block:
            lines.append(line)
            size += len(line)
            if len(lines) >= (SAMPLE_LINES if size < _SAMPLE_CHARACTERS else _MIN_SAMPLE_LINES):
                return lines
    return lines


def _shape(rows: Sequence[Row]) -> tuple[int, list[int]]:
    """The width of the table's body, and the columns that hold numbers there."""
    body = [row for row in rows if any(map(is_number, row[1]))] or rows
    lengths = Counter(len(cells) for _, cells in body)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    body = [row for row in body if len(row[1]) == usual][-20:]
    width = max(filled_width(cells) for _, cells in body)
    numeric = [i for i in range(width) if _numbers(_column(body, i))]
    return width, numeric or list(range(width))


def _covers(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row fills most of the numeric columns. An index column may have no name."""
    return 2 * sum(bool(cells[i]) or i == 0 for i in numeric) > len(numeric)


def _is_data(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    filled = [cells[i] for i in numeric if i < len(cells) and cells[i]]
    values = sum(try_number(cell) is not None for cell in filled)
    return 2 * values > len(filled) or (2 * values == len(filled) and any(map(is_number, filled)))


def _choose(path: Path, rows: Sequence[Row], candidates: Sequence[Row]) -> tuple[Row, int | None]:
    """The header among the rows of text above the data, and the line of its units."""
    *above, last = candidates
    units = None
    if above and _adjacent(rows, above[-1], last) and _are_units(last[1]):
        units, last = last[0], above.pop()
    if above and _adjacent(rows, above[-1], last):
        line, cells = above[-1]
        named = [cell for cell in cells if cell]
        grouping = len(set(named)) < filled_width(last[1]) - (not last[1][0])
        if not (grouping or cells[0].endswith(":") or cells == last[1]):
            raise InputError(
                f"{place(path, last[0])}: {some(last[1], 3)} is not a row of numbers, so it or "
                f"line {line} may be the header: keep one row of names above the readings"
            )
    return last, units


def _adjacent(rows: Sequence[Row], upper: Row, lower: Row) -> bool:
    between = sum(upper[0] < line < lower[0] for line, _ in rows)
    return lower[0] - upper[0] == between + 1


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = sum(_UNIT.fullmatch(cell) is not None for cell in filled)
    # Distinct bare letters (`a,c,f`) are as likely to be names.
    telling = len(set(filled)) < len(filled) or not all(len(c) == 1 for c in filled)
    return telling and 3 * known > 2 * len(filled)


def _numeric_or_commented(
    path: Path,
    lines: Sequence[str],
    delimiter: str,
    rows: Sequence[Row],
    first: Row,
    numeric: Sequence[int],
    notes: list[str],
) -> Row:
    """The header of a table whose first full row reads as data."""
    line, cells = first
    names = [cells[i] for i in numeric if i < len(cells) and cells[i]]
    distinct = len(set(names)) == len(names)
    if distinct and any(_CLOCK_NAME.fullmatch(words_of(cell)) for cell in cells):
        return first
    above = next((n for n in range(line - 1, 0, -1) if lines[n - 1].strip()), None)
    if above is not None:
        text = lines[above - 1]
        upper = split_line(text.lstrip("#/ ") if is_comment(text) else text, delimiter) or []
        if is_comment(text) and len(upper) == len(cells) and not _is_data(upper, numeric):
            return above, upper
    body = [row for row in rows if row[0] > line]
    if distinct and body and _are_labels(cells, body, numeric):
        notes.append(f"{place(path, line)}: took {some(names, 3)} as names, not as readings")
        return first
    if above is not None and len(upper) == len(cells) - 1 and _are_row_names([first, *body], lines):
        return above, ["", *upper]
    if above is not None and not is_comment(text) and 0 < len(upper) < filled_width(cells):
        raise InputError(
            f"{place(path, line)}: {filled_width(cells)} cells, but line {above} has "
            f"{len(upper)} name(s): name every column, and put decimal commas in quotes"
        )
    raise InputError(
        f"{place(path, line)}: {some(cells, 3)} reads as data, not as a header: add a first row "
        "of sensor names. If these numbers are the names, add a column named 'time'"
    )


def _are_row_names(rows: Sequence[Row], lines: Sequence[str]) -> bool:
    """R gives them no name in the header. They are quoted, or else count up."""
    labels = _column(rows, 0)
    counting = len(labels) > 2 and labels == [str(k + 1) for k in range(len(labels))]
    quoted = all(lines[line - 1].lstrip().startswith('"') for line, _ in rows)
    return len(set(labels)) == len(labels) and (counting or quoted)


def _are_labels(cells: Sequence[str], body: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Whether a row of mostly whole numbers is too unlike the rows below it to be one of them."""
    columns = [i for i in numeric if i < len(cells) and cells[i]]
    if not all(cells[i].isdecimal() or not is_number(cells[i]) for i in columns):
        return False
    if any(try_number(cells[i]) is None for i in columns):
        return True
    labels = {i: float(cells[i]) for i in columns if cells[i].isdecimal()}
    below = {i: _numbers(_column(body, i)) for i in labels}
    values = {value for column in below.values() for value in column}
    if not values or len(labels) < len(columns):
        return False
    if values <= {-1, 0, 1}:
        return max(labels.values()) > 1
    counting = [*labels.values()] in ([*range(len(labels))], [*range(1, len(labels) + 1)])
    if counting and len(labels) > 1 and any(value % 1 for value in values):
        return True
    return min(labels.values()) > 10 * max(map(abs, values))


def _column(rows: Sequence[Row], index: int) -> list[str]:
    return [cells[index] for _, cells in rows if index < len(cells)]


def _numbers(cells: Sequence[str]) -> list[float]:
    return [value for value in map(try_number, cells) if value is not None and math.isfinite(value)]


def words_of(name: str) -> str:
    """A name in lower case, with a space for each mark, and between the parts of camelCase."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))
