"""The sensors of some tables: which columns, and which of them are averaged, at which period."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.fleet.drafting.signals import (
    Draft,
    as_command,
    is_command,
    is_fast,
    is_switch,
    objection,
)
from pl_consensus.formats.graphs.positions import find_position_header
from pl_consensus.formats.period import period_of_table_draft
from pl_consensus.formats.rows import usual_interval
from pl_consensus.formats.tables.lining_up import is_interleaved
from pl_consensus.formats.tables.source import TableSource
from pl_consensus.signals.settings import SensorConfig

_SENSOR_NAME = re.compile(r"sensor|station|name|nom\b|code|\bid\b", re.IGNORECASE)


class _Pace(NamedTuple):
    """How a steady sensor reads in one recording. Times are in seconds."""

    sensor: str
    interval: float
    duration: float
    is_switch: bool


def draft_of_tables(
    sources: Iterable[TableSource], wanted: Callable[[str], bool], period: float
) -> Draft:
    """A period is chosen only where a sensor is then averaged. Otherwise the rows can stay."""
    draft = Draft(period=period)
    columns: dict[str, None] = {}
    paces = []
    for source in sources:
        if _holds_positions(source):
            raise InputError(
                f"{source.files[0].path}: these are sensors' positions: give init their readings"
            )
        columns |= dict.fromkeys(source.others())
        draft.sensors |= {name: _sensor(source, name) for name in source.sensors()}
        measuring = [name for name in source.sensors() if wanted(name) and not is_command(name)]
        paces.append(list(_paces(source, measuring)))
    for name in columns:
        if name not in draft.sensors:
            draft.leave("", name, "a time, a counter or text")
        elif not wanted(name):
            draft.drop(name, "not asked for")
    if any(paces):
        _average_the_fast(draft, paces)
    return draft


def _sensor(source: TableSource, name: str) -> SensorConfig:
    if not is_command(name):
        return SensorConfig()
    # Without times there are no slots to hold it for.
    return as_command(SensorConfig()) if source.files[0].time else SensorConfig(command=True)


def _holds_positions(source: TableSource) -> bool:
    """Whether it has a row for each sensor, with its name and its coordinates."""
    header = source.files[0].header
    named = any(_SENSOR_NAME.search(name) for name in header.names) and not source.files[0].time
    return named and find_position_header([(0, list(header.names)), *header.sample]) is not None


def _paces(source: TableSource, sensors: Sequence[str]) -> Iterator[_Pace]:
    """Of those that are worth watching in this recording, and do not come on change."""
    if not sensors or not source.files[0].time:
        return
    with source.in_order(sensors) as table:
        if table is None:
            return
        held = source.held(table, sensors)
        # A column with gaps between rows that the user has lined up is no slow sensor.
        is_lined_up = source.is_wide and not is_interleaved(table, sensors)
        for name in sensors:
            rows, values = table.column(name)
            if name in held or objection(name, [values]):
                continue
            times = table.times if is_lined_up else table.times[rows]
            interval = usual_interval((times - times[0]) * 1e9)
            if interval:
                yield _Pace(name, interval, float(np.ptp(times)), is_switch(values))


def _average_the_fast(draft: Draft, recordings: Sequence[Sequence[_Pace]]) -> None:
    paces = [pace for recording in recordings for pace in recording]
    duration = sum(max((pace.duration for pace in each), default=0.0) for each in recordings)
    period = draft.period or period_of_table_draft([pace.interval for pace in paces], duration)
    for pace in paces:
        if is_fast(pace.interval, period) and not pace.is_switch:
            draft.sensors[pace.sensor] = replace(draft.sensors[pace.sensor], sampling="mean")
            draft.period = period
