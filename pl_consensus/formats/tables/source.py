"""A table, a workbook or a folder of them, as a `Source`."""

from __future__ import annotations

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import SECONDS, Clock
from pl_consensus.formats.period import comes_on_change
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.tables import lining_up, parquet, workbook
from pl_consensus.formats.tables.file import TableFile
from pl_consensus.formats.tables.header import VALUE_NAME, words_of
from pl_consensus.formats.tables.ordering import Ordered, Series, ordered_rows, ordered_series
from pl_consensus.signals.cells import clean_name, did_you_mean, some
from pl_consensus.signals.settings import SensorConfig

# These are written as CSV first.
_CONVERTERS = {
    **dict.fromkeys(workbook.SUFFIXES, workbook.sheet_as_csv),
    **dict.fromkeys(parquet.SUFFIXES, parquet.parquet_as_csv),
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", *_CONVERTERS)
_LONGEST_PERIOD = 1e7


def tables_in(folder: Path) -> list[Path]:
    """Its files that may be tables, less hidden ones and a spreadsheet's locks."""
    files = (p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.is_file())
    return sorted(path for path in files if not path.name.startswith((".", "~$")))


class TableSource:
    """Each time is a row, unless the sensors' readings must be lined up as those of a bag."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config = config
        self._path = Path(config.data)
        self.period = config.period
        self.topics: dict[str, SensorConfig] = {}
        self._notes: list[str] = []
        self._scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="table-")))
        self._series: dict[str, Series] = {}
        self._remarks = stack.enter_context(Recording(self._path, ()))
        self.files = self._folder() if self._path.is_dir() else [self._open(self._path)]
        if self._path.is_dir() or self.files[0].layout:
            self._gather()

    def _open(self, path: Path) -> TableFile:
        options = self._config.table_options()
        convert = _CONVERTERS.get(path.suffix.lower())
        if not (convert and path.is_file()):
            return TableFile(path, options)
        copy = self._scratch / f"{path.name}.csv"
        self._notes += convert(path, copy)
        return TableFile(path, replace(options, encoding="utf-8"), copy)

    def _folder(self) -> list[TableFile]:
        own = {Path(name).resolve() for name in (self._config.graph, self._config.within) if name}
        files = []
        for path in (path for path in tables_in(self._path) if path.resolve() not in own):
            try:
                if not (file := self._open(path)).time:
                    raise InputError(f"{path}: it has no column of times")
                file.sensors()
                files.append(file)
            except InputError as error:
                self._notes.append(f"left aside: {error}")
        if not files:
            raise InputError(
                "\n  ".join([f"{self._path}: no table here has times and readings", *self._notes])
            )
        return files

    def _series_of(self, file: TableFile) -> dict[str, Series]:
        if file.layout:
            self._remarks.inherit(file.long[1])
            return file.long[0]
        with file.wide(file.sensors()) as raw:
            if not file.time:
                raise InputError(raw.notes[-1].rpartition(", so ")[0])
            times = file.time.times()
            raw.unused = ()
            self._remarks.inherit(raw)
            return {name: (times, raw.column(name)) for name in raw.names}

    def _gather(self) -> None:
        """A sensor has its column's name if no other has. Files that follow in time are joined."""
        parts = [(clean_name(file.path.stem), self._series_of(file)) for file in self.files]
        times = [np.concatenate([own for own, _ in part.values()]) for _, part in parts]
        order = np.argsort([own.min() for own in times])
        in_turn = all(times[a].max() <= times[b].min() for a, b in itertools.pairwise(order))
        parts = [parts[index] for index in order] if in_turn else parts
        uses = Counter(name for _, part in parts for name in part)
        for stem, part in parts:
            for name, series in part.items():
                is_generic = VALUE_NAME.fullmatch(words_of(name).removeprefix("field "))
                if (is_generic and len(parts) > 1) or (uses[name] > 1 and not in_turn):
                    name = stem if len(part) == 1 else f"{stem}/{name.lstrip('/')}"
                earlier = self._series.get(name, (np.empty(0),) * 2)
                self._series[name] = np.r_[earlier[0], series[0]], np.r_[earlier[1], series[1]]

    def sensors(self) -> Sequence[str]:
        return list(self._series) or self.files[0].sensors()

    def others(self) -> Sequence[str]:
        return list(self._series or dict.fromkeys(filter(None, self.files[0].header.names)))

    def has(self, sensor: str) -> bool:
        return sensor in (self._series or self.files[0].header.names)

    @property
    def is_wide(self) -> bool:
        """Whether it is one file with a column for each sensor."""
        return not self._series

    @contextmanager
    def in_order(self, sensors: Sequence[str]) -> Iterator[Ordered | None]:
        """In place of `read`: the readings at their own times, if they have any."""
        file = self.files[0]
        if self.is_wide:
            with file.wide(sensors) as raw:
                yield ordered_rows(raw, file.time.times(), []) if file.time else None
        else:
            series = {name: self._series[name] for name in sensors}
            yield ordered_series(series, []) if file.time else None

    def read(self, sensors: Sequence[str]) -> Recording:
        recording = self._from_series(sensors) if self._series else self._from_rows(sensors)
        recording.path = self._path
        recording.notes = self._notes + recording.notes
        return recording

    def _from_series(self, sensors: Sequence[str]) -> Recording:
        for name in sensors:
            if name not in self._series:
                raise InputError(
                    f"{self._path}: no sensor is named {name!r}: {did_you_mean(name, self._series)}"
                )
        self._remarks.unused += tuple(name for name in self._series if name not in sensors)
        table = ordered_series({name: self._series[name] for name in sensors}, self._remarks.notes)
        return self._spaced(table, sensors, self._remarks)

    def _from_rows(self, sensors: Sequence[str]) -> Recording:
        file = self.files[0]
        with ExitStack() as stack:
            raw = stack.enter_context(file.wide(sensors))
            found = raw
            if file.time:
                found = self._spaced(ordered_rows(raw, file.time.times(), raw.notes), sensors, raw)
            elif timed := self._timed(sensors):
                raw.notes.append(
                    f"without times, sampling, wrap and offset do nothing: {some(timed)}"
                )
            if found is raw:
                stack.pop_all()
            return found

    def _timed(self, sensors: Sequence[str]) -> list[str]:
        """The sensors with a setting that needs time slots. Those of a topic are for that alone."""
        own = ((name, self._config.sensor(name)) for name in sensors)
        return [
            n for n, s in own if s.changed.keys() & {"sampling", "wrap", "offset"} and not s.topic
        ]

    def _spaced(self, table: Ordered, sensors: Sequence[str], raw: Recording) -> Recording:
        """A new recording, or `raw` if that has these rows already."""
        config = self._config
        time = self.files[0].time
        style = time.style if time else SECONDS
        spacing = lining_up.spacing_of(table.times)
        complete = table.as_written and all(count == raw.rows for count in raw.counts.values())
        # Release 0.1.0 learnt from every row of such a table, whatever the period.
        coarser = config.period > 1.5 * spacing > 0 and (config.family.has_memory or not complete)
        slotted = bool(time) and bool(
            coarser
            or self._timed(sensors)
            or (not complete and lining_up.is_interleaved(table, sensors))
        )
        if not slotted and time and time.absolute and 1e-6 <= spacing <= _LONGEST_PERIOD:
            if config.period and not 0.67 < config.period / spacing < 1.5:
                raw.notes.append(
                    f"the rows are {spacing:g} s apart and are all used: period only paces a replay"
                )
            self.period = config.period or float(f"{spacing:.4g}")
        places = lining_up.row_places(table.times)
        if not slotted and table.as_written and places[-1] < len(places):
            raw.clock = Clock(table.timeline.as_written(table.times), style)
            return raw
        with ExitStack() as stack:
            recording = stack.enter_context(Recording(self._path, sensors))
            recording.inherit(raw)
            if slotted:
                self.period = lining_up.write_slots(
                    table, config, self.held(table, sensors), recording, style
                )
            else:
                lining_up.write_rows(table, places, recording, style)
                recording.clock = recording.clock if time else Clock()
            stack.pop_all()
        return recording

    def held(self, table: Ordered, sensors: Sequence[str]) -> list[str]:
        """The sensors that come on change. Home Assistant writes a state only when it changes."""
        if "last_changed" not in self.files[0].header.names:
            return []
        columns = (
            (name, *table.column(name)) for name in sensors if name not in self._timed(sensors)
        )
        return [
            name for name, rows, values in columns if comes_on_change(table.times[rows], values)
        ]
