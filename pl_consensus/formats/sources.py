"""Recorded data behind one interface, whatever the file's format."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from pl_consensus.errors import InputError
from pl_consensus.formats.libraries import require
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.tables.source import TableSource, tables_in
from pl_consensus.signals.settings import SensorConfig

METADATA = "metadata.yaml"
BAG_ENDINGS = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd", ".bag", METADATA)


class Source(Protocol):
    """A file of readings."""

    #: Seconds from one row to the next, once the file has been read.
    period: float
    #: The topics on which robots publish the sensors, as far as reading the file has shown.
    topics: dict[str, SensorConfig]

    def sensors(self) -> Sequence[str]:
        """The names that look like sensors."""
        ...

    def others(self) -> Sequence[str]:
        """The names that a graph may use as well, by spelling them out."""
        ...

    def has(self, sensor: str) -> bool:
        """Whether it has that sensor's column or topic."""
        ...

    def read(self, sensors: Sequence[str]) -> Recording:
        """The readings of these sensors, lined up in rows."""
        ...


def is_bag(path: Path) -> bool:
    """Whether it is a bag's file, or a folder with one."""
    if path.is_dir():
        return any(file.name.endswith(BAG_ENDINGS) and not file.is_dir() for file in path.iterdir())
    return path.exists() and path.name.endswith(BAG_ENDINGS)


def open_source(config: Config, stack: ExitStack) -> Source:
    """The source that `config.data` names, open until the stack closes."""
    path = Path(config.data)
    if not is_bag(path):
        if path.is_dir() and not tables_in(path):
            raise InputError(
                f"{path}: this folder is not a bag: it has no .db3 or .mcap file, nor any table"
            )
        return TableSource(config, stack)
    require("rosbags")
    from pl_consensus.formats.bags.source import BagSource

    return BagSource(config, stack)
