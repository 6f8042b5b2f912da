"""`events.csv`, and the worst events as `summary.json` holds them for the report."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pl_consensus.alarms.events import MOST_EXCERPTS, Event, EventBook, event_of, severity
from pl_consensus.io.files import write_text
from pl_consensus.io.results.estimates import csv_text
from pl_consensus.model.family import Array

EVENTS = "events.csv"
_MOST_IN_SUMMARY = 1000


def excerpt_entry(first_row: int, series: Array) -> dict[str, Any]:
    """Readings, predictions and spreads (3, n), for JSON."""
    lists = ([float(f"{x:.9g}") if x - x == 0 else None for x in row] for row in series.tolist())
    return {
        "first_row": first_row,
        **dict(zip(("readings", "predicted", "spreads"), lists, strict=True)),
    }


def write_events(
    folder: Path, book: EventBook, time_of: Callable[[int], str], slots: range
) -> dict[str, Any]:
    """Write the file, and return the summary's entry. `slots` are those that were watched."""
    spans = book.spans()
    events = [event_of(span, time_of, slots.start) for span in spans]
    events = [
        e._replace(size=float(f"{e.size:.6g}"), alarm=float(f"{e.alarm:.4g}")) for e in events
    ]
    write_text(folder / EVENTS, csv_text([Event._fields, *events]))
    worst = sorted(zip(spans, events, strict=True), key=lambda p: severity(p[0]), reverse=True)
    entries = []
    for rank, (span, event) in enumerate(worst[:_MOST_IN_SUMMARY]):
        entries.append(
            {**event._asdict(), "size": event.size if event.size == event.size else None}
        )
        if rank < MOST_EXCERPTS and span.excerpt.size:
            entries[-1]["excerpt"] = excerpt_entry(
                span.excerpt_first - slots.start + 1, span.excerpt
            )
    return {"count": len(events) + book.forgotten, "rows": len(slots), "worst": entries}
