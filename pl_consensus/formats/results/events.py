"""`events.csv`, and the worst events as `summary.json` holds them for the report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.formats.clock import Clock
from pl_consensus.formats.files import write_text
from pl_consensus.formats.results.estimates import csv_text
from pl_consensus.model.family import Array
from pl_consensus.watchdog.events import MOST_EXCERPTS, Event, EventBook, event_of, severity

EVENTS = "events.csv"
_MOST_IN_SUMMARY = 1000


def axis_entry(clock: Clock, first: int, count: int, ticks: int) -> dict[str, Any]:
    """Where a chart of so many rows has labels, counted from its first, and their text.

    The report goes by `when`. This stays for programs that read the summary of release 0.2.0.
    """
    spread = np.linspace(0, max(0, count - 1), 2 * ticks + 1)[1::2].astype(int).tolist()
    places = dict.fromkeys(
        own[0] for at in spread if (own := clock.trimmed(first + at, first + count - 1))
    )
    times = [clock.texts(row, 1)[0] for row in places]
    if clock.recording(first) != clock.recording(first + count - 1):
        name = "recording"
        labels = [clock.recording(row) for row in places]
    elif all(times):
        name = "time"
        labels = times
    else:
        name = "row"
        labels = [f"{clock.number(row):,}" for row in places]
    return {
        "name": name,
        "ticks": [[row - first, label] for row, label in zip(places, labels, strict=True)],
    }


def excerpt_entry(clock: Clock, first: int, series: Array) -> dict[str, Any]:
    """Readings, predictions and spreads (3, n) from a row on, for JSON."""
    lists = ([float(f"{x:.9g}") if x - x == 0 else None for x in row] for row in series.tolist())
    named = dict(zip(("readings", "predicted", "spreads"), lists, strict=True))
    axis = axis_entry(clock, first, series.shape[1], 3)
    when = clock.axis(range(first, first + series.shape[1]))._asdict()
    return {"first": first, "axis": axis, **named, **recording_cell(clock, first), "when": when}


def recording_cell(clock: Clock, row: int) -> dict[str, str]:
    """The last column of a row's line, which is there only for several recordings."""
    return {"recording": clock.recording(row)} if clock.recordings else {}


def write_events(folder: Path, book: EventBook, clock: Clock, slots: range) -> dict[str, Any]:
    """Write the file, and return the summary's entry. `slots` are those that were watched."""
    ends = ((span, clock.trimmed(span.first, span.last)) for span in book.spans())
    spans = [span._replace(first=own[0], last=own[1]) for span, own in ends if own]
    events = [event_of(span, clock.number, lambda row: clock.texts(row, 1)[0]) for span in spans]
    events = [
        e._replace(size=float(f"{e.size:.6g}"), alarm=float(f"{e.alarm:.4g}")) for e in events
    ]
    lines = [
        (*event, *recording_cell(clock, span.first).values())
        for span, event in zip(spans, events, strict=True)
    ]
    write_text(folder / EVENTS, csv_text([(*Event._fields, *recording_cell(clock, 0)), *lines]))
    worst = sorted(zip(spans, events, strict=True), key=lambda p: severity(p[0]), reverse=True)
    entries = []
    for rank, (span, event) in enumerate(worst[:_MOST_IN_SUMMARY]):
        size = event.size if event.size == event.size else None
        entries.append({**event._asdict(), "size": size, "slots": [span.first, span.last]})
        entries[-1] |= recording_cell(clock, span.first)
        entries[-1]["when"] = clock.axis([span.first, span.last])._asdict()
        if rank < MOST_EXCERPTS and span.excerpt.size:
            entries[-1]["excerpt"] = excerpt_entry(clock, span.excerpt_first, span.excerpt)
    entry = {
        "count": len(events) + book.forgotten,
        "slots": [slots.start, slots.stop],
        "axis": axis_entry(clock, slots.start, len(slots), 5),
        "worst": entries,
    }
    if slots and not clock.recordings:
        entry["when"] = clock.axis([slots[0], slots[-1]])._asdict()
    return entry
