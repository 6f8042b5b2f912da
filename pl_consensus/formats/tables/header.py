"""The names of a table's columns, and what they and the first rows say of each column."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass
from itertools import chain, pairwise
from statistics import median

from pl_consensus.formats.text.rows import Row
from pl_consensus.formats.text.times import parse_moment
from pl_consensus.signals.cells import try_number

#: A column with cells in no more than this share of its rows holds remarks, or rare readings.
NEARLY_EMPTY = 0.1
_LEAST_EPOCH = 1e9
_CLOCK = (
    r"date|time|date ?time|time ?stamp|stamp|year|month|day|hour|minute|second|weekday|"
    r"datum|zeit|uhrzeit|fecha|hora|heure|jahr|monat|année|mois|jour"
)
CLOCK_NAME = re.compile(rf"({_CLOCK})( (s|ms|us|ns|sec|utc|gmt|local))?|unnamed \d+|index")
# These can also name a sensor (`t`, `time of flight`), so the values must rise as well.
_COUNTER_NAME = re.compile(
    rf"(.* )?({_CLOCK}|epoch|unix|utc|elapsed|seq|secs?|seconds|millis|micros|uptime)( .*)?|"
    r"t( m?s)?|ts|id|idx|no|nr|row|sample|step|frame|tick|x value( \d+)?"
)
_STAMP_PART = re.compile(r"(.* )?(stamp (n|nano)?secs?|header (seq|stamp)|nanosecs?|nsecs?)")
_ID_NAME = re.compile(r"(.* )?(id|uid|uuid|seq(uence)?( (no|nr|num|number))?)")
# These name a counter if its values keep going up, but for wrapping round.
_TALLY_NAME = re.compile(
    r"(.* )?(seqno|count(er)?|cnt|no|nr|num(ber)?|index|idx|entry|packet|record|line|n|)"
)
#: In a table with a line for each reading: the names of the value's column, and of the sensor's.
VALUE_NAME = re.compile(r"value|state|reading|val|data|wert")
KEY_NAME = re.compile(r"(entity|sensor|device|station|node|mote)( id| name)?")
LABEL_NAME = re.compile(
    r"field|measurement|name|variable|tag|topic|channel|metric|key|parameter|signal|series|id"
)


@dataclass
class Header:
    """A table's line of names, and the first rows of the lines below it, which are its `body`."""

    delimiter: str
    line: int
    own_names: tuple[str, ...]
    first_rows: InitVar[Sequence[Row]]
    body: range
    #: The names of each later header, by its line.
    later: Mapping[int, tuple[str, ...]]
    notes: Sequence[str]

    def __post_init__(self, first_rows: Sequence[Row]) -> None:
        added = dict.fromkeys(chain.from_iterable(self.later.values()))
        #: Those of all the headers. Each row of the `sample` has a cell for each.
        self.names = (*self.own_names, *(n for n in added if n and n not in self.own_names))
        self.sample: list[Row] = []
        places = self.places(self.own_names)
        for line, cells in first_rows:
            if line in self.later:
                places = self.places(self.later[line])
            else:
                self.sample.append(
                    (line, [cells[i] if 0 <= i < len(cells) else "" for i in places])
                )

    def places(self, names: Sequence[str]) -> list[int]:
        """Where each column stands below a header with these names, or -1."""
        found = {name: index for index, name in enumerate(names) if name}
        return [
            index if index < len(names) and names[index] == name else found.get(name, -1)
            for index, name in enumerate(self.names)
        ]

    def column(self, index: int) -> list[str]:
        """The sampled cells of one column."""
        return column_of(self.sample, index)

    def is_clock(self, index: int) -> bool:
        """Whether a column dates or counts the rows."""
        words = words_of(self.names[index])
        if CLOCK_NAME.fullmatch(words):
            return True
        values = numbers_in(self.column(index))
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
        return _runs_on(steps) or _runs_on([-step for step in steps]) or min(values) > _LEAST_EPOCH


def _runs_on(steps: Sequence[float]) -> bool:
    """Whether a count rises, but for a few leaps back, as when it rolls over or is set."""
    backs = [step for step in steps if step < 0]
    rises = [step for step in steps if step > 0]
    return not backs or (20 * len(backs) < len(rises) and -max(backs) > 2 * median(rises))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number, a time, nor missing."""
    return try_number(cell) is None and parse_moment(cell) is None


def is_wording(cells: Sequence[str]) -> bool:
    """Whether a row has no digit, or only in words, and is mostly such: units, or a remark."""
    others = [cell for cell in cells if cell and not is_word(cell)]
    return 2 * len(others) < sum(map(bool, cells)) and not re.search(r"\d", "".join(others))


def column_of(rows: Sequence[Row], index: int) -> list[str]:
    """The cells at one place, of the rows that are long enough."""
    return [cells[index] for _, cells in rows if index < len(cells)]


def numbers_in(cells: Sequence[str]) -> list[float]:
    """The finite ones."""
    return [value for value in map(try_number, cells) if value is not None and math.isfinite(value)]


def words_of(name: str) -> str:
    """A name in lower case, with a space for each mark, and between the parts of camelCase."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))
