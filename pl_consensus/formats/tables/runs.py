"""Whether the tables in a folder are the parts of one recording, or each a run of its own.

| the tables                                                      | are           |
|-----------------------------------------------------------------|---------------|
| have different columns, or one column each                      | one recording |
| have dates or times of day, which say how they belong together  | one recording |
| follow each other in time                                       | one recording |
| are named in the fleet's sensors, as in `left/speed`            | one recording |
| otherwise: the same columns, and times that start again or none | runs          |
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import SECONDS
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.tables.source import TableSource, tables_in
from pl_consensus.formats.tables.time_values import EPOCHS
from pl_consensus.signals.cells import clean_name


class _Table(NamedTuple):
    path: Path
    sensors: frozenset[str]
    is_timed: bool


@contextmanager
def _opened(path: Path, config: Config) -> Iterator[TableSource]:
    with ExitStack() as stack:
        yield TableSource(replace(config, data=str(path)), stack)


def recordings_of_tables(
    folder: Path, config: Config, named: Sequence[str], notes: list[str]
) -> list[Path]:
    """Its runs, or the folder itself, or nothing. `named` are the sensors that the user names."""
    graphs = {Path(name).resolve() for name in (config.graph, config.within) if name}
    paths = [path for path in tables_in(folder) if path.resolve() not in graphs]
    tables = []
    for path in paths:
        with contextlib.suppress(InputError), _opened(path, config) as source:
            tables.append(_Table(path, frozenset(source.sensors()), bool(source.files[0].time)))
    timed = [table for table in tables if table.is_timed]
    tables = timed or tables
    as_one = [folder] if timed else []

    prefixes = tuple(f"{clean_name(table.path.stem)}/" for table in tables)
    if not _are_alike(tables) or any(name.startswith(prefixes) for name in named):
        return as_one
    if timed and _share_a_clock(tables, config):
        return as_one
    runs = [table.path for table in tables]
    notes.append(f"{folder}: its tables have the same columns, so each is a recording of its own")
    notes += [
        f"{path}: left aside, as it is no table like them" for path in paths if path not in runs
    ]
    return runs


def _are_alike(tables: Sequence[_Table]) -> bool:
    """Whether there are several, and each has two columns and over half of those of the widest."""
    if len(tables) < 2:
        return False
    widest = max((table.sensors for table in tables), key=len)
    fewest_shared = min(len(table.sensors & widest) for table in tables)
    return fewest_shared >= 2 and 2 * fewest_shared > len(widest)


def _share_a_clock(tables: Sequence[_Table], config: Config) -> bool:
    """Whether their times are those of a calendar, or else cover no ground twice."""
    spans: list[tuple[float, float]] = []
    for table in tables:
        with (
            _opened(table.path, config) as source,
            source.in_order([min(table.sensors)]) as ordered,
        ):
            time = source.files[0].time
            if not (time and ordered):
                continue
            first = float(ordered.times.min())
            last = float(ordered.times.max())
        if time.style != SECONDS or time.of_day or first > EPOCHS[0]:
            return True
        if any(first < other_last and other_first < last for other_first, other_last in spans):
            return False
        spans.append((first, last))
    return True
