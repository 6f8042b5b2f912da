"""`sensors.csv`, and its lines as `summary.json` holds them for the report."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pl_consensus.formats.clock import Clock
from pl_consensus.formats.files import write_text
from pl_consensus.formats.results.estimates import csv_text
from pl_consensus.model.network import SEPARATOR
from pl_consensus.watchdog.coverage import Coverage
from pl_consensus.watchdog.detection.statistics import LONG

SENSORS = "sensors.csv"
_SIZES = ("error", "smallest_offset", "deviation")
_STRETCH = ("first_row", "last_row", "start", "end", "recording")
_COLUMNS = ("sensor", "watch", "checked_by", *_SIZES, *_STRETCH)


def sensor_entry(coverage: Coverage) -> dict[str, Any]:
    """A sensor's line by column, without its stretch and the sizes that do not apply."""
    sizes = {name: getattr(coverage, name) for name in _SIZES}
    return {
        "sensor": coverage.sensor,
        "watch": coverage.watch.value,
        "checked_by": SEPARATOR.join(coverage.checked_by),
        **{name: float(f"{size:.3g}") for name, size in sizes.items() if math.isfinite(size)},
    }


def entries_with_stretches(
    coverages: Iterable[Coverage], clock: Clock, saved: Collection[str]
) -> list[dict[str, Any]]:
    """The clock is of the rows learnt from. The baselines of the `saved` sensors are of others."""
    entries = []
    for coverage in coverages:
        entry = sensor_entry(coverage)
        if coverage.widest >= 0 and coverage.sensor not in saved:
            entry |= _stretch(clock, coverage.widest)
        entries.append(entry)
    return entries


def _stretch(clock: Clock, last: int) -> dict[str, Any]:
    """The long window that ends at a row, as far as it lies in the recording of its middle."""
    recording = clock.recording(max(0, last - LONG // 2))
    window = range(max(0, last + 1 - LONG), last + 1)
    rows = [row for row in window if clock.recording(row) == recording]
    own = clock.trimmed(rows[0], rows[-1])
    if own is None:
        return {}
    start, end = map(clock.place, own)
    cells = (start.row, end.row, start.time, end.time, recording)
    return {**dict(zip(_STRETCH, cells, strict=True)), "when": clock.axis(own)._asdict()}


def may_write_sensors(folder: Path) -> bool:
    """Users give this name to their own tables too, and such a file is never replaced."""
    path = folder / SENSORS
    if not path.is_file():
        return not path.exists()
    header = ",".join(_COLUMNS).encode()
    with path.open("rb") as file:
        return file.read(len(header)) == header


def write_sensors(folder: Path, entries: Sequence[Mapping[str, Any]]) -> None:
    """Write the file."""
    lines = ([entry.get(column, "") for column in _COLUMNS] for entry in entries)
    write_text(folder / SENSORS, csv_text([_COLUMNS, *lines]))
