"""What one cell means: a name, a number, or a mark for a missing value."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable

_GUARDED = ("=", "+", "-", "@", "'")
_MISSING_WORDS = (
    "na n/a n.a. n.a n/d n.d. nd nan -nan +nan <na> nat null (null) \\n none nil missing mq mm "
    "unavailable unknown "
    "- -- --- \u2013 \u2014 ? . .. ... #n/a #na #nv #value! #div/0! #ref! #num! #name? #null!"
)
MISSING_MARKS = frozenset(["", *_MISSING_WORDS.split()])
_WORDS = {
    **dict.fromkeys(MISSING_MARKS, math.nan),
    **dict.fromkeys(("true", "on", "yes"), 1.0),
    **dict.fromkeys(("false", "off", "no"), 0.0),
    **dict.fromkeys(("inf", "+inf", "infinity", "+infinity", "\u221e"), math.inf),
    **dict.fromkeys(("-inf", "-infinity", "-\u221e"), -math.inf),
}
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def guard(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(_GUARDED) else text


def unguard(text: str) -> str:
    """The inverse of `guard`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_GUARDED) else text


def clean_name(cell: str) -> str:
    """The sensor name in a cell: trimmed, unguarded, and with its accents composed."""
    visible = cell.translate(_INVISIBLE).replace("\xa0", " ").replace("\n", " ")
    return unguard(unicodedata.normalize("NFC", visible).strip())


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the first few."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), list(folded), n=1)
    if close:
        return f"did you mean {folded[close[0]]!r}?"
    return f"the names are {some(folded.values())}"


def some(names: Iterable[str], count: int = 6) -> str:
    """The first names of a list, for a message."""
    listed = list(names)
    more = f" and {len(listed) - count} more" if len(listed) > count else ""
    return ", ".join(map(quoted, listed[:count])) + more


def quoted(cell: str) -> str:
    """A cell for a message, cut short if it is long."""
    return repr(cell) if len(cell) <= 40 else f"{cell[:40]!r}..."


def parse_number(cell: str, decimal: str | None = None) -> float:
    """The value of a cell: NaN if it is missing, 1 or 0 for true or false, else `ValueError`.

    A lone point or comma is the decimal mark. The exception is a cell like `1,234`, whose mark
    groups thousands if `decimal` names the other one.
    """
    text = _folded(cell)
    if text in _WORDS:
        return _WORDS[text]
    if _PLAIN.fullmatch(text):
        if decimal and (either := _EITHER.fullmatch(text)) and either[1] != decimal:
            return float(text.replace(either[1], ""))
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    raise ValueError(f"{quoted(cell.strip())} is not a number")


def try_number(cell: str) -> float | None:
    """Like `parse_number`, with None for text."""
    try:
        return parse_number(cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether the cell holds a value: neither text nor a missing mark."""
    value = try_number(cell)
    return value is not None and not math.isnan(value)


def mark_key(mark: str, decimal: str | None = None) -> str | float:
    """What a mark for missing readings matches: a number however it is written, or a word."""
    return parse_number(mark, decimal) if is_number(mark) else _folded(mark)


def listed_marks(marks: Iterable[str], *, decimal_commas: bool = False) -> tuple[str, ...]:
    """The marks, with each list like `-127,85` taken apart. `-99,9` and `-999,00` are numbers."""
    found: list[str] = []
    for mark in marks:
        whole = is_number(mark) and (decimal_commas or bool(re.search(r",(\d|0\d*)$", mark)))
        whole = whole and not (
            "." in mark and mark.index(".") < mark.find(",") and not decimal_commas
        )
        found += [mark] if whole else filter(None, map(str.strip, re.split("[,;]", mark)))
    return tuple(found)


class NumberReader:
    """Reads the numbers of one file, and refuses `1,234` unless the file or the user settles it."""

    def __init__(self, decimal: str | None = None, missing: Iterable[str] = ()) -> None:
        self.mark = decimal
        self._stated = decimal
        self._missing = frozenset(map(_folded, missing))
        #: The user's marks that have been met, as numbers where they are such.
        self.matched: set[str | float] = set()
        values = (parse_number(mark, decimal) for mark in self._missing if is_number(mark))
        self.missing_values = tuple(values)

    def settle(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that shows it, unless it is known."""
        if self.mark is not None:
            return
        for cell in cells:
            if ("." in cell or "," in cell) and is_number(cell):
                text = _folded(cell)
                last = max(".,", key=text.rfind)
                if text.count(last) == 1 and not _EITHER.fullmatch(text):
                    self.mark = last
                    return

    def __call__(self, cell: str) -> float:
        """The value of `cell`, NaN if it is missing. `ValueError` gives the cause and the fix."""
        text = _folded(cell)
        if text in self._missing:
            self.matched.add(mark_key(text, self._stated))
            return math.nan
        either = _EITHER.fullmatch(text)
        if either and self._stated is None and either[1] != (self.mark or "."):
            raise AmbiguousNumber(
                f"{text!r} can be {text.replace(',', '.')} or {text.replace(either[1], '')}: "
                "name the decimal mark with --decimal ',' or --decimal '.'"
            )
        value = parse_number(cell, self._stated)
        if value in self.missing_values:
            self.matched.add(value)
            return math.nan
        return value


class AmbiguousNumber(ValueError):
    """A cell reads as two different numbers."""


def _folded(cell: str) -> str:
    if not cell.isascii():
        # Not NFKC as a whole, which would read a footnote's superscript as one more digit.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c)
            for c in cell.translate(_INVISIBLE)
        )
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    return cell.strip().lower()


def seconds_text(seconds: float) -> str:
    """A time to the microsecond, or nothing for NaN."""
    return f"{seconds:.6f}".rstrip("0").rstrip(".") if seconds == seconds else ""
