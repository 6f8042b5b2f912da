"""Write a fleet's readings as a rosbag2 bag: one topic a sensor, one message a reading."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from pl_consensus.signals.names import token

READING_TYPE = "pl_consensus/msg/Reading"
READING_FIELDS = "std_msgs/Header header\nstring sensor\nfloat64 value\n"
PERIOD_KEY = "pl_consensus_period_ns"
#: A file with the period, which stands in a bag until it is closed.
UNFINISHED = "unfinished.txt"
_VERSION_KEY, _VERSION = "pl_consensus_version", "1"


def recorded_topic(sensor: str) -> str:
    """The topic on which a sensor is recorded."""
    return f"/readings/{token(sensor)}"


def _by_plain_name(plugin: Any) -> Any:
    """rosbags puts a path into a URI unescaped, so it gets a link that needs no escaping."""

    def create(path: Path, *settings: Any) -> Any:
        name = path.name if re.fullmatch(r"\w[\w.-]*", path.name, re.ASCII) else token(path.name)
        with tempfile.TemporaryDirectory(
            dir="/tmp" if os.access("/tmp", os.W_OK) else None
        ) as folder:
            (link := Path(folder, name)).symlink_to(path.absolute())
            return plugin(link, *settings)

    return create


def new_bag(path: Path, storage: str) -> Writer:
    """One that is still to be opened."""
    # Version 9 spells QoS in a way that rosbag2 before Jazzy cannot read.
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
    plugins = writer.STORAGE_PLUGINS
    writer.STORAGE_PLUGINS = {name: _by_plain_name(plugin) for name, plugin in plugins.items()}
    return writer


class BagWriter:
    """A new bag. It never replaces one. What has been flushed outlasts a kill."""

    def __init__(self, path: Path, storage: str, sensors: Sequence[str], period_ns: int) -> None:
        self._store = get_typestore(Stores.LATEST)
        self._store.register(get_types_from_msg(READING_FIELDS, READING_TYPE))
        self._writer = new_bag(path, storage)
        self._writer.set_custom_data(PERIOD_KEY, str(period_ns))
        self._writer.set_custom_data(_VERSION_KEY, _VERSION)
        self._writer.open()
        self._unflushed = True
        self._marker = path / UNFINISHED
        self._marker.write_text(f"{period_ns}\n")
        self._connections = {
            name: self._writer.add_connection(
                recorded_topic(name), READING_TYPE, typestore=self._store
            )
            for name in sensors
        }
        self.flush()

    def write(self, sensor: str, stamp: int, value: float) -> None:
        """Add a reading, stamped in nanoseconds."""
        types = self._store.types
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 1_000_000_000))
        message = types[READING_TYPE](types["std_msgs/msg/Header"](time, ""), sensor, value)
        data = self._store.serialize_cdr(message, READING_TYPE)
        self._writer.write(self._connections[sensor], stamp, data)
        self._unflushed = True

    def flush(self) -> None:
        """Put what has been written into the file. rosbags has no call for that."""
        storage: Any = self._writer.storage
        if self._unflushed and hasattr(storage, "conn"):
            storage.conn.commit()
        elif self._unflushed and storage.chunk.msgs:
            storage.close_chunk()
        elif self._unflushed:
            # Only definitions wait. They may stand outside a chunk, and must: Humble's reader gives
            # nothing of a file that has a chunk without a message.
            storage.bio.write(storage.chunk.bio.getvalue())
            storage.chunk.bio.seek(0)
            storage.chunk.bio.truncate()
        if hasattr(storage, "bio"):
            storage.bio.flush()
        self._unflushed = False

    def close(self) -> None:
        """Write the index and the metadata."""
        self._writer.close()
        self._marker.unlink()
