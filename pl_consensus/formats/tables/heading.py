"""Finds a table's line of names among titles, units and remarks, and any later such lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.tables.header import (
    CLOCK_NAME,
    KEY_NAME,
    LABEL_NAME,
    NEARLY_EMPTY,
    VALUE_NAME,
    Header,
    column_of,
    is_word,
    is_wording,
    numbers_in,
    words_of,
)
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.rows import (
    SAMPLE_LINES,
    Row,
    RowSplitter,
    filled_width,
    find_delimiter,
    is_comment,
    split_line,
)
from pl_consensus.signals.cells import clean_name, is_number, some, try_number

_SAMPLE_CHARACTERS = 1 << 18
_MIN_SAMPLE_LINES = 30
_MOST_TITLES = 5
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/].*|units?|deg(rees)? ?[cft]?|[mkhµμnc]?(m|s|g|v|a|w|pa|hz|wh|bar|l)|"
    r"yr|mo|dy|hr|mn|sec|ft|n?mi|volts|"
    r"[cfk1-]|pp[mb]|lu?x|db[am]?|kn|kts?|knots|mph|rpm|rad|psi|min|h|utc|bool|y+-m+-d+.*|",
    re.IGNORECASE,
)


def read_header(source: TextFile, missing: Collection[str]) -> Header:
    """Find the header among the first lines of a file. `missing` are the user's marks."""
    path, lines = source.path, _first_lines(source)
    delimiter = find_delimiter(lines, "\t;,| ")
    rows = list(RowSplitter(path, delimiter).rows(1, lines))
    if not rows:
        raise InputError(f"{path}: the file is empty: a table has a header and rows of readings")
    opening = lines[rows[0][0] - 1].strip()
    if opening.startswith(('{"', "[{", "<?xml", "<!")) or opening in ("{", "["):
        raise InputError(f"{path}: this is JSON or markup, not a table: export it as CSV")

    notes: list[str] = []
    if long := next((row for row in rows[:_MOST_TITLES] if _names_long_form(row[1])), None):
        line, cells = long
        first = line + 1
    else:
        marks = {mark.strip().lower() for mark in missing if not is_number(mark)}
        for _, cells in rows[1:] if marks else ():
            cells[:] = ["NA" if cell.lower() in marks else cell for cell in cells]
        (line, cells), first = _line_of_names(path, lines, delimiter, _first_part(rows), notes)
    below = [row for row in rows if row[0] >= first]
    cells = _less_side_notes(cells, below)
    later, last_line = _later_headers(source, delimiter, cells, first)
    names = tuple(map(clean_name, cells))
    return Header(delimiter, line, names, below, range(first, last_line + 1), later, notes)


def _first_part(rows: list[Row]) -> list[Row]:
    """The rows above a second header, which has a name of an earlier row with readings between."""
    names: set[str] = set()
    has_readings = False
    for index, (_, cells) in enumerate(rows):
        if not is_wording(cells):
            has_readings = bool(names) and (has_readings or not is_word(cells[0]))
        elif not has_readings:
            names.update(filter(None, cells))
        elif names.intersection(cells) and len(cells) > 1:
            return rows[:index]
    return rows


def _line_of_names(
    path: Path, lines: Sequence[str], delimiter: str, rows: Sequence[Row], notes: list[str]
) -> tuple[Row, int]:
    """The header, and the first line that may hold readings."""
    width, numeric = _shape(rows)
    full = [row for row in rows if len(row[1]) >= width and _covers(row[1], numeric)] or [*rows]
    data = [row for row in full if _is_data(row[1], numeric)]
    # Settings such as `Interval,60` have numbers too, but under a label that readings do not have.
    has_labels = 2 * sum(is_word(cells[0]) for _, cells in data[-20:]) > len(data[-20:])
    start = next((line for line, cells in data if has_labels or not is_word(cells[0])), 0)
    texts = [row for row in full if row[0] < start and row not in data]
    if not data:
        block = full[:1]
    elif texts:
        block = [texts.pop()]
        while texts and texts[-1][0] == block[0][0] - 1:
            block.insert(0, texts.pop())
    else:
        block = _numeric_names(path, lines, delimiter, rows, full[0], numeric, notes)
    top = (block or full)[0]
    comments = _comments_above(top, lines, delimiter, numeric)
    line, cells = _choose(path, comments + block, numeric, {number for number, _ in comments})
    if above := sum(number < line for number, _ in rows):
        notes.append(f"{place(path, line)} is the header: skipped {above} row(s) above it")
    last, ending = (comments + block)[-1]
    first = last + 1 + sum(cell.count("\n") for cell in ending)
    first = next((n for n, own in rows if n >= first and not is_wording(own)), first)
    if units := [number for number, _ in rows if line < number < first]:
        notes.append(f"{place(path, units[0])}: skipped {len(units)} row(s) of units or remarks")
    return (line, cells[: max(filled_width(cells), width)]), first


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
    """The width of the table's body up to its last numbers, and the columns that hold such."""
    body = [row for row in rows if any(map(is_number, row[1]))] or rows
    lengths = Counter(len(cells) for _, cells in body)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    body = [row for row in body if len(row[1]) == usual][-20:]
    width = max(filled_width(cells) for _, cells in body)
    numeric = [i for i in range(width) if numbers_in(column_of(body, i))]
    return (numeric[-1] + 1, numeric) if numeric else (width, list(range(width)))


def _covers(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row fills most of the numeric columns. An index column may have no name."""
    return 2 * sum(bool(cells[i]) or i == 0 for i in numeric) > len(numeric)


def _is_data(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    filled = [cells[i] for i in numeric if i < len(cells) and cells[i]]
    # A buoy writes MM for a missing reading, and a rain gauge mm for its unit.
    values = sum(try_number(cell) is not None and cell != "mm" for cell in filled)
    return 2 * values > len(filled) or (2 * values == len(filled) and any(map(is_number, filled)))


def _choose(
    path: Path, candidates: Sequence[Row], numeric: Sequence[int], commented: Collection[int]
) -> Row:
    """Of the rows of text above the data, the one that is most like names."""

    def likeness(row: Row) -> tuple[bool, ...]:
        line, cells = row
        named = [cells[i] for i in numeric if i < len(cells) and (cells[i] or i)]
        return (
            not _are_units(cells),
            line not in commented,
            all(named) and len(set(named)) == len(named) and not cells[0].endswith(":"),
            any(CLOCK_NAME.fullmatch(words_of(cell)) for cell in cells),
        )

    *others, best = sorted(candidates, key=likeness)
    for rival in others:
        if likeness(rival) == likeness(best) and rival[1] != best[1] and best[0] not in commented:
            raise InputError(
                f"{place(path, best[0])}: {some(best[1], 3)} is not a row of numbers, so it or "
                f"line {rival[0]} may be the header: keep one row of names above the readings"
            )
    return best


def _comments_above(
    row: Row, lines: Sequence[str], delimiter: str, numeric: Sequence[int]
) -> list[Row]:
    """Those just above a row that have a word for each of its cells."""
    found: list[Row] = []
    for number in range(row[0] - 1, 0, -1):
        if text := lines[number - 1].strip():
            cells = split_line(lines[number - 1].lstrip("#/ "), delimiter) or []
            if not is_comment(text) or len(cells) != len(row[1]) or _is_data(cells, numeric):
                break
            found.insert(0, (number, cells))
    return found


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = sum(_UNIT.fullmatch(cell) is not None for cell in filled)
    # Distinct bare letters (`a,c,f`) are as likely to be names.
    telling = len(set(filled)) < len(filled) or not all(len(c) == 1 for c in filled)
    return telling and 3 * known > 2 * len(filled)


def _numeric_names(
    path: Path,
    lines: Sequence[str],
    delimiter: str,
    rows: Sequence[Row],
    first: Row,
    numeric: Sequence[int],
    notes: list[str],
) -> list[Row]:
    """The header of a table whose first full row reads as data, unless it is in a comment."""
    line, cells = first
    names = [cells[i] for i in numeric if i < len(cells) and cells[i]]
    distinct = len(set(names)) == len(names)
    if distinct and any(CLOCK_NAME.fullmatch(words_of(cell)) for cell in cells):
        return [first]
    if _comments_above(first, lines, delimiter, numeric):
        return []
    body = [row for row in rows if row[0] > line]
    if distinct and body and _are_labels(cells, body, numeric):
        notes.append(f"{place(path, line)}: took {some(names, 3)} as names, not as readings")
        return [first]
    above, upper = max((row for row in rows if row[0] < line), default=(0, []))
    if above and len(upper) == len(cells) - 1 and _are_row_names([first, *body], lines):
        return [(above, ["", *upper])]
    if 0 < len(upper) < filled_width(cells):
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
    labels = column_of(rows, 0)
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
    below = {i: numbers_in(column_of(body, i)) for i in labels}
    values = {value for column in below.values() for value in column}
    if not values or len(labels) < len(columns):
        return False
    if values <= {-1, 0, 1}:
        return max(labels.values()) > 1
    counting = [*labels.values()] in ([*range(len(labels))], [*range(1, len(labels) + 1)])
    if counting and len(labels) > 1 and any(value % 1 for value in values):
        return True
    return min(labels.values()) > 10 * max(map(abs, values))


def _less_side_notes(names: list[str], rows: Sequence[Row]) -> list[str]:
    """A table ends at a column without a name, if that and those beyond it are nearly empty."""
    width = filled_width(names)
    for index in reversed(range(1, width)):
        if sum(map(bool, column_of(rows, index))) > NEARLY_EMPTY * len(rows):
            break
        if not names[index]:
            width = index
    return names[:width] if width < filled_width(names) else names


def _later_headers(
    source: TextFile, delimiter: str, cells: Sequence[str], first: int
) -> tuple[dict[int, tuple[str, ...]], int]:
    """The lines from `first` on that have half of these names, and no values; and the last line.

    Only lines with the first or the last name are looked at, since a file may have millions.
    """
    known = set(map(clean_name, cells)) - {""}
    words = [cell for cell in cells if is_word(cell)] or [delimiter.join(cells)]
    anchors = {words[0], words[-1]}
    as_cell = re.compile(rf"""(?<![^\s,;|"'])({"|".join(map(re.escape, anchors))})(?![^\s,;|"])""")
    found = {}
    last = 0
    for start, lines in source.blocks():
        text = "\n".join(lines)
        if text.strip():
            last = start + len(lines) - 1 - text[len(text.rstrip()) :].count("\n")
        # The search for one letter is far the quicker, and settles it for plain numbers.
        if not any(anchor[:1] in text and anchor in text for anchor in anchors):
            continue
        for number, line in enumerate(lines, start):
            if number >= first and as_cell.search(line) and not is_comment(line):
                names = tuple(map(clean_name, split_line(line, delimiter) or []))
                new = set(names) - known - {""}
                if all(map(is_word, new)) and 2 * len(known & set(names)) >= len(known):
                    found[number] = names[: max(filled_width(names), len(cells))]
    return found, last
