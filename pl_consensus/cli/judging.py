"""`fit`'s second pass: the watchdog's verdict on every reading, and the files that hold them."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.cli.cores import on_two_cores
from pl_consensus.compat.surprise import TableSurprises
from pl_consensus.fleet.description import Fleet
from pl_consensus.formats.clock import Clock
from pl_consensus.formats.files import replacing
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.results.events import write_events
from pl_consensus.formats.results.folder import PREDICTIONS
from pl_consensus.formats.results.predictions import PredictionWriter
from pl_consensus.formats.results.traces import Traces
from pl_consensus.model.family import Array
from pl_consensus.report.excerpts import Excerpts
from pl_consensus.watchdog.events import EventBook, Span, TableEvents
from pl_consensus.watchdog.live.health import ERROR, OK, WARN
from pl_consensus.watchdog.verdicts import Detection
from pl_consensus.watchdog.watchdog import Watchdog


class Suspects:
    """The suspect readings of each block, a bit for each, so that filling need not judge again."""

    def __init__(self) -> None:
        self._blocks: deque[Array] = deque()

    def note(self, mask: Array) -> None:
        """Those (n, sensors) of the next block."""
        self._blocks.append(np.packbits(mask, axis=1))

    def removed(self, rows: Array) -> Array:
        """The same blocks again, in the same order, with NaN for them."""
        mask = np.unpackbits(self._blocks.popleft(), axis=1, count=rows.shape[1])
        return np.where(mask, np.nan, rows)


def write_verdicts(
    fleet: Fleet,
    watchdog: Watchdog,
    detections: Sequence[Detection],
    folder: Path,
    suspects: Suspects | None,
) -> dict[str, Any]:
    """Write the events and the traces, and return entries for the summary.

    Args:
        detections: each recording's, if learning has found them already.
        suspects: with these to note them in, it writes the predictions too.
    """
    names = fleet.network.sensors
    rule = fleet.surprise_rule
    book = EventBook()
    excerpts = Excerpts(names)
    traces = Traces(names, fleet.recordings)
    done = 0
    with ExitStack() as stack, progress_bar("predicting", unit=" rows") as advance:
        file = stack.enter_context(replacing(folder / PREDICTIONS)) if suspects else None
        writer = PredictionWriter(file, names, fleet.clock, on_two_cores) if file else None
        for recording, known in itertools.zip_longest(fleet.recordings, detections):
            watchdog.restart()
            events = TableEvents(names)
            surprises = TableSurprises(rule, watchdog.columns.values())
            for detection in _detected(fleet, recording, watchdog, known):
                verdicts, surprise = surprises.follow(watchdog.predict(rule.heeded(detection)))
                excerpts.add(verdicts.coded, verdicts.forecast)
                traces.add(verdicts.coded, verdicts.forecast)
                events.add(verdicts)
                if writer and suspects:
                    suspects.note(verdicts.suspect & (not rule.decides))
                    writer.write(verdicts, surprise)
                done += len(detection.readings)
                advance(done, fleet.length)
            _add_events(book, events.book, recording.start)
    traces.write(folder, fleet.clock)
    suspect: dict[str, list[Span]] = {name: [] for name in names}
    for span in book.spans():
        if span.fault != "silent":
            for name in span.named:
                suspect[name].append(span)
    return {
        "sensors": {
            name: _health(suspect[name], fleet.clock, name in fleet.without_input) for name in names
        },
        "events": write_events(folder, book, fleet.clock, range(done)),
        "excerpts": excerpts.entries(fleet.clock),
    }


def _detected(
    fleet: Fleet, recording: range, watchdog: Watchdog, known: Detection | None
) -> Iterator[Detection]:
    """The faults of a recording's blocks of rows."""
    done = 0
    for rows in fleet.coded_rows(recording):
        yield known.at(slice(done, done + len(rows))) if known else watchdog.detect(rows)
        done += len(rows)


def _add_events(book: EventBook, of_recording: EventBook, first_row: int) -> None:
    """Add the events of a recording that begins at this row of the whole."""
    book.forgotten += of_recording.forgotten
    for span in of_recording.spans():
        moved = span._replace(
            first=first_row + span.first,
            last=first_row + span.last,
            excerpt_first=first_row + span.excerpt_first,
        )
        book.note(moved)


def _health(spans: Sequence[Span], clock: Clock, absent: bool) -> dict[str, Any]:
    if absent:
        return {"level": ERROR, "health": "no input: the data hold no reading of it"}
    if not spans:
        return {"level": OK, "health": "ok"}
    rows = sum(int(clock.shown(span.first, span.last + 1 - span.first).sum()) for span in spans)
    kinds = dict.fromkeys(span.fault for span in spans)
    first = clock.place(spans[0].first)
    where = f"in {rows} row(s), first row {first.row}"
    if first.recording:
        where += f" of {first.recording}"
    cause = (
        "unusual readings:" if list(kinds) == ["unusual"] else f"suspect sensor: {', '.join(kinds)}"
    )
    return {"level": WARN, "health": f"{cause} {where}"}
