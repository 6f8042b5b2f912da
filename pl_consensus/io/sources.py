"""Recorded data behind one interface, whatever the file's format."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from pl_consensus.errors import InputError
from pl_consensus.io.recording import Recording
from pl_consensus.io.tables.source import TableSource, tables_in
from pl_consensus.settings.config import Config, SensorConfig

_BAG_ENDINGS = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd", ".bag", "metadata.yaml")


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

    def read(self, sensors: Sequence[str]) -> Recording:
        """The readings of these sensors, lined up in rows."""
        ...


def open_source(config: Config, stack: ExitStack) -> Source:
    """The source that `config.data` names, open until the stack closes."""
    path = Path(config.data)
    inside = (
        [file.name for file in path.iterdir()] if path.is_dir() else [path.name] * path.exists()
    )
    if not any(name.endswith(_BAG_ENDINGS) for name in inside):
        if path.is_dir() and not tables_in(path):
            raise InputError(
                f"{path}: this folder is not a bag: it has no .db3 or .mcap file, nor any table"
            )
        return TableSource(config, stack)
    require_rosbags()
    from pl_consensus.io.bags.source import BagSource

    return BagSource(config, stack)


def require_rosbags() -> None:
    """Bags need a library that rosdep does not install, and that nothing else here needs."""
    if not importlib.util.find_spec("rosbags"):
        raise InputError("bags need the rosbags library: pip install 'rosbags>=0.11.7,<0.12'")
