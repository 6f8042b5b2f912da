"""What is watched, in words. An entry is a line of `sensors.csv`, by column."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pl_consensus.formats.clock import ROW, Axis
from pl_consensus.model.network import SEPARATOR
from pl_consensus.report import words
from pl_consensus.report.events import Entry
from pl_consensus.signals.cells import quoted, some
from pl_consensus.watchdog.coverage import Watch

_WORDS = {
    Watch.UNCHECKED: "nobody can check it, so it is at most unusual",
    Watch.COMMAND: "a command, so never judged",
    Watch.CONSTANT: "it never changed, so any change is unusual",
    Watch.FEW_READINGS: "too few readings to learn thresholds from",
    Watch.FIXED_THRESHOLD: "judged by surprise_threshold, not by learnt thresholds",
}
# An offset is wide past so many times the error. Steady normal noise gives about 1, and errors
# that last as long as a window about 6, so more is the work of one stretch or a short history.
_WIDE_IN_ERRORS = 10
# It is also wide past so many standard deviations, within which lie 95% of normal readings.
_WIDE_IN_DEVIATIONS = 2
# Lines for checked sensors on the console. A round figure: half a terminal.
_MOST_LINES = 12


def is_checked(entry: Entry) -> bool:
    """Whether others can make the sensor suspect."""
    return Watch(entry["watch"]) is Watch.CHECKED


def checkers(entry: Entry) -> str:
    """Who checks a sensor, or why nobody does."""
    if is_checked(entry):
        return "checked by " + ", ".join(entry["checked_by"].split(SEPARATOR))
    return _WORDS[Watch(entry["watch"])]


def sentence(entry: Entry) -> str:
    """All that is known of a sensor but its stretch."""
    text = f"{entry['sensor']}: {checkers(entry)}"
    if "error" in entry:
        text += f"; error {entry['error']:g}, smallest offset {entry['smallest_offset']:g}"
    return text


def is_wide(entry: Entry) -> bool:
    """Whether a sensor shows only offsets that are large for it.

    One under a standard deviation is not, however small the error.
    """
    if "error" not in entry:
        return False
    deviation = entry["deviation"]
    limit = min(max(_WIDE_IN_ERRORS * entry["error"], deviation), _WIDE_IN_DEVIATIONS * deviation)
    return bool(entry["smallest_offset"] > limit)


def stretch(entry: Entry) -> str:
    """Like `rows 9 to 40 in drive_2 (0.8 s to 3.9 s)`."""
    if "first_row" not in entry:
        return "a stretch that is not known here"
    text = f"rows {entry['first_row']:,} to {entry['last_row']:,}"
    if entry["recording"]:
        text += f" in {entry['recording']}"
    kind, ends = Axis(**entry["when"])
    if kind != ROW:
        text += f" ({words.from_to(*(words.moment(kind, end) for end in ends))})"
    return text


def brief_lines(entries: Sequence[Entry]) -> Iterator[str]:
    """For the console: a line each for the first checked sensors, and one for each other sort."""
    checked = [entry for entry in entries if is_checked(entry)]
    for entry in checked[:_MOST_LINES]:
        line = f"checked: {quoted(entry['sensor'])} by {some(entry['checked_by'].split(SEPARATOR))}"
        if "smallest_offset" in entry:
            line += f", for offsets from {entry['smallest_offset']:g}"
        yield line
    if len(checked) > _MOST_LINES:
        yield f"checked: {len(checked) - _MOST_LINES} more, which the file lists"
    for watch, meaning in _WORDS.items():
        if names := [entry["sensor"] for entry in entries if entry["watch"] == watch.value]:
            yield f"{watch.value}: {some(names)}: {meaning}"
