"""Open a rosbag2 bag as it is found in the wild, without writing a byte into it.

Each storage file is opened by itself, and the metadata serves only to check against. Going through
the metadata would miss renamed files, and silently skip a topic whose QoS is spelt differently.
"""

from __future__ import annotations

import re
import shutil
import sqlite3
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import yaml
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_CONFIG_BYTES, MAX_MESSAGE_BYTES
from pl_consensus.text.cells import some
from pl_consensus.text.decoding import read_text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_STORAGE = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A damaged file makes rosbags, SQLite or zstd raise almost anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read, and may be cut short or damaged: {error or type(error)} "
            "(`mcap recover` or sqlite3's `.recover` can mend a copy)"
        ) from None


def _natural(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


class BagFiles:
    """The topics and the serialised messages of a bag folder or of one storage file."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.notes: list[str] = []
        self._scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bag-")))
        metadata = self._metadata()
        self.custom: dict[str, str] = metadata.get("custom_data") or {}
        self._readers: list[tuple[Path, Reader]] = []
        for index, file in enumerate(self._files(metadata)):
            with _blaming(file):
                self._readers.append((file, stack.enter_context(Reader(self._plain(file, index)))))
        self.connections: dict[str, Connection] = {}
        self.counts: Counter[str] = Counter()
        self._clashes: set[str] = set()
        for _, reader in self._readers:
            for connection in reader.connections:
                first = self.connections.setdefault(connection.topic, connection)
                self.counts[connection.topic] += connection.msgcount
                if first.msgtype != connection.msgtype:
                    self._clashes.add(connection.topic)
        self._compare_with(metadata)

    def _metadata(self) -> dict[str, Any]:
        file = self.path / "metadata.yaml"
        if not self.path.is_dir():
            return {}
        try:
            metadata = yaml.safe_load(read_text(file, limit=MAX_CONFIG_BYTES))
            metadata = dict(metadata["rosbag2_bagfile_information"])
            metadata["declared"] = Counter()
            for topic in metadata["topics_with_message_count"]:
                metadata["declared"][topic["topic_metadata"]["name"]] += int(topic["message_count"])
            metadata["names"] = [Path(name).name for name in metadata["relative_file_paths"]]
            metadata["custom_data"] = dict(metadata.get("custom_data") or {})
        except (InputError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
            state = "cannot be read" if file.exists() else "is missing"
            self.notes.append(f"{file} {state}, so nothing shows whether the bag is whole")
            return {}
        return metadata

    def _files(self, metadata: dict[str, Any]) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        found = sorted((p for p in self.path.iterdir() if _STORAGE.fullmatch(p.name)), key=_natural)
        found = [p for p in found if not (p.suffix == ".zstd" and p.with_suffix("") in found)]
        if not found:
            raise InputError(f"{self.path}: this folder is not a bag: it has no .db3 or .mcap file")
        named = [self.path / name for name in metadata.get("names", ())]
        missing = [path.name for path in named if not path.is_file()]
        if missing:
            self.notes.append(
                f"{self.path}: the metadata names {some(missing)}, which is not there; "
                f"reading {some(path.name for path in found)}"
            )
        elif named and (extra := [p.name for p in found if p not in named]):
            self.notes.append(f"{self.path}: not in the metadata, so not read: {some(extra)}")
        return found if missing or not named else named

    def _plain(self, file: Path, index: int) -> Path:
        """The file, uncompressed and complete, under a name that is safe in an SQLite URI."""
        compressed = file.suffix == ".zstd"
        plain = self._scratch / f"{index}{(file.with_suffix('') if compressed else file).suffix}"
        journal = file.with_name(f"{file.name}-wal")
        if compressed:
            with zstd.open(file, "rb") as source, plain.open("wb") as target:
                shutil.copyfileobj(source, target)
        elif journal.is_file() and journal.stat().st_size:
            # A recorder that was killed leaves its last messages in the write-ahead log.
            shutil.copyfile(file, plain)
            shutil.copyfile(journal, f"{plain}-wal")
            with closing(sqlite3.connect(plain)) as database:
                database.execute("PRAGMA journal_mode=DELETE")
        else:
            plain.symlink_to(file.absolute())
        return plain

    def _compare_with(self, metadata: dict[str, Any]) -> None:
        for topic, declared in metadata.get("declared", {}).items():
            counts = (
                f"declares {declared} messages on {topic}, and its files hold {self.counts[topic]}"
            )
            if self.counts[topic] < declared:
                raise InputError(
                    f"{self.path}: the bag {counts}: restore the missing part, or give one of its "
                    "files to read that alone"
                )
            if self.counts[topic] > declared:
                self.notes.append(f"{self.path}: the bag {counts}, which are all read")
            self.counts[topic] += 0

    def messages(self, topics: Collection[str]) -> Generator[tuple[str, int, bytes], None, None]:
        """Topic, time of recording and CDR bytes. At the end, checks that none was missed."""
        if clashes := self._clashes.intersection(topics):
            raise InputError(f"{self.path}: {some(clashes)} was recorded with two message types")
        read: Counter[str] = Counter()
        for file, reader in self._readers:
            chosen = [c for c in reader.connections if c.topic in topics]
            with _blaming(file):
                for connection, time, data in reader.messages(chosen) if chosen else ():
                    read[connection.topic] += 1
                    yield connection.topic, time, self._unpacked(connection.topic, bytes(data))
        for topic in topics:
            if read[topic] != self.counts[topic]:
                raise InputError(
                    f"{self.path}: the bag declares {self.counts[topic]} messages on {topic}, "
                    f"but {read[topic]} could be read"
                )

    def _unpacked(self, topic: str, data: bytes) -> bytes:
        if data.startswith(_ZSTD_MAGIC):
            data = zstd.ZstdDecompressor().decompress(data, MAX_MESSAGE_BYTES + 1)
        if len(data) > MAX_MESSAGE_BYTES:
            raise InputError(
                f"{self.path}: a message on {topic} is over the {MAX_MESSAGE_BYTES >> 20} MiB limit"
            )
        return data
