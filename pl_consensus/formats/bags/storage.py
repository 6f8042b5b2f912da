"""One storage file of a bag, of any format.

rosbags refuses a whole file for one topic of an encoding that it does not know, and a file that
was never closed. So the two simple formats of ROS 2 are read here, and it decodes their messages.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from rosbags import rosbag1


class Channel(NamedTuple):
    """A topic as one file has it. `encoding` is that of its messages: cdr, ros1 or another."""

    id: int
    topic: str
    msgtype: str
    encoding: str
    definition: str
    idl: bool
    messages: int


class Storage(Protocol):
    """An open file."""

    channels: list[Channel]

    def messages(self, ids: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Some channels' messages in order of time: the channel, the time and the bytes."""
        ...

    def close(self) -> None:
        """Close the file."""
        ...


class SqliteStorage:
    """A `.db3` file, which is not written to."""

    def __init__(self, path: Path) -> None:
        self._database = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
        try:
            self.channels = self._channels()
        except BaseException:
            self.close()
            raise

    def _channels(self) -> list[Channel]:
        query = self._database.execute
        definitions: dict[str, tuple[str, bool]] = {}
        if query("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
            columns = "topic_type, encoding, encoded_message_definition"
            for kind, language, text in query(f"SELECT {columns} FROM message_definitions"):
                if language in ("ros2msg", "ros2idl"):
                    definitions.setdefault(kind, (text, language == "ros2idl"))
        counts = dict(query("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        topics = query("SELECT id, name, type, serialization_format FROM topics ORDER BY id")
        return [
            Channel(
                key, name, kind, encoding, *definitions.get(kind, ("", False)), counts.get(key, 0)
            )
            for key, name, kind, encoding in topics
        ]

    def messages(self, ids: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        chosen = f"topic_id IN ({', '.join(str(int(key)) for key in ids)})"
        columns = "topic_id, timestamp, data"
        return self._database.execute(
            f"SELECT {columns} FROM messages WHERE {chosen} ORDER BY timestamp"
        )

    def close(self) -> None:
        self._database.close()


class Ros1Storage:
    """A ROS 1 `.bag` file."""

    def __init__(self, path: Path) -> None:
        self._reader = rosbag1.Reader(path)
        self._reader.open()
        self.channels = [
            Channel(c.id, c.topic, c.msgtype, "ros1", c.msgdef.data, False, c.msgcount)
            for c in self._reader.connections
        ]

    def messages(self, ids: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        chosen = [connection for connection in self._reader.connections if connection.id in ids]
        return ((c.id, time, bytes(data)) for c, time, data in self._reader.messages(chosen))

    def close(self) -> None:
        self._reader.close()
