"""Recorded data behind one interface, whatever the file's format."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from pl_consensus.errors import InputError
from pl_consensus.io.graphs.positions import find_position_header
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.recording import Recording
from pl_consensus.io.tables.reader import read_table, sensor_columns, table_columns, table_header
from pl_consensus.settings.config import Config

_BAG_ENDINGS = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd", "metadata.yaml")


class Source(Protocol):
    """A file of readings."""

    #: Seconds from one row to the next, once the file has been read.
    period: float
    #: The topics on which robots publish the sensors, as far as reading the file has shown.
    topics: dict[str, str]

    def sensors(self) -> Sequence[str]:
        """The names that look like sensors."""
        ...

    def others(self) -> Sequence[str]:
        """The names that a graph may use as well, by spelling them out."""
        ...

    def read(self, sensors: Sequence[str]) -> Recording:
        """The readings of these sensors, lined up in rows."""
        ...


class TableSource:
    """A table, whose rows are taken as evenly spaced in time."""

    def __init__(self, config: Config) -> None:
        self._path, self._options = Path(config.data), config.table_options()
        self.period = config.period
        self.topics: dict[str, str] = {}

    def sensors(self) -> Sequence[str]:
        return sensor_columns(self._path, self._options)

    def others(self) -> Sequence[str]:
        return table_columns(self._path, self._options)

    def holds_positions(self) -> bool:
        """Whether it has a row for each sensor, with its name and its coordinates."""
        header = table_header(self._path, self._options)
        if any(map(header.is_clock, range(len(header.names)))):
            return False
        named = (
            re.search(r"(?i)sensor|station|name|nom\b|code|\bid\b", name) for name in header.names
        )
        return (
            any(named)
            and find_position_header([(0, list(header.names)), *header.sample]) is not None
        )

    def read(self, sensors: Sequence[str]) -> Recording:
        with progress_bar(f"reading {self._path.name}", unit="B") as advance:
            return read_table(self._path, sensors, self._options, advance)


def open_source(config: Config, stack: ExitStack) -> Source:
    """The source that `config.data` names, open until the stack closes."""
    path = Path(config.data)
    if path.suffix == ".bag" and path.is_file():
        raise InputError(f"{path}: this is a ROS 1 bag: convert it with rosbags-convert")
    if not (path.is_dir() or (path.exists() and path.name.endswith(_BAG_ENDINGS))):
        return TableSource(config)
    require_rosbags()
    from pl_consensus.io.bags.source import BagSource

    return BagSource(config, stack)


def require_rosbags() -> None:
    """Bags need a library that rosdep does not install, and that nothing else here needs."""
    if not importlib.util.find_spec("rosbags"):
        raise InputError("bags need the rosbags library: pip install 'rosbags>=0.11,<0.12'")
