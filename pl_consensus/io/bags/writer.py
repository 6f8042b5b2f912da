"""Write a fleet's readings as a rosbag2 bag: one topic a sensor, one message a reading."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from pl_consensus.text.names import token

READING_TYPE = "pl_consensus/msg/Reading"
READING_FIELDS = "std_msgs/Header header\nstring sensor\nfloat64 value\n"
PERIOD_KEY = "pl_consensus_period_ns"
_VERSION_KEY, _VERSION = "pl_consensus_version", "1"


def recorded_topic(sensor: str) -> str:
    """The topic on which a sensor is recorded."""
    return f"/readings/{token(sensor)}"


class BagWriter:
    """A new bag. It never replaces one."""

    def __init__(self, path: Path, storage: str, sensors: Sequence[str], period_ns: int) -> None:
        self._store = get_typestore(Stores.LATEST)
        self._store.register(get_types_from_msg(READING_FIELDS, READING_TYPE))
        # Version 9 spells QoS in a way that rosbag2 before Jazzy cannot read.
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
        self._writer.set_custom_data(PERIOD_KEY, str(period_ns))
        self._writer.set_custom_data(_VERSION_KEY, _VERSION)
        self._writer.open()
        self._connections = {
            name: self._writer.add_connection(
                recorded_topic(name), READING_TYPE, typestore=self._store
            )
            for name in sensors
        }

    def write(self, sensor: str, stamp: int, value: float) -> None:
        """Add a reading, stamped in nanoseconds."""
        types = self._store.types
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 1_000_000_000))
        message = types[READING_TYPE](types["std_msgs/msg/Header"](time, ""), sensor, value)
        data = self._store.serialize_cdr(message, READING_TYPE)
        self._writer.write(self._connections[sensor], stamp, data)

    def close(self) -> None:
        """Write the index and the metadata."""
        self._writer.close()
