"""Open a bag as it is found in the wild, without writing a byte into it.

Each storage file is opened by itself, and the metadata serves only to check against. Going through
the metadata would miss renamed files, and silently skip a topic whose QoS is spelt differently.
"""

from __future__ import annotations

import errno
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import yaml

from pl_consensus.errors import InputError
from pl_consensus.formats.bags.mcap import McapStorage
from pl_consensus.formats.bags.storage import Channel, Ros1Storage, SqliteStorage, Storage
from pl_consensus.formats.bags.unpacking import ZSTD_MAGIC, TooLarge, Unpacker
from pl_consensus.formats.bags.writer import PERIOD_KEY, UNFINISHED
from pl_consensus.formats.text.decoding import read_text
from pl_consensus.formats.text.plain_yaml import plain_yaml
from pl_consensus.limits import MAX_CONFIG_BYTES, MAX_MESSAGE_BYTES
from pl_consensus.signals.cells import some

_STORAGE = re.compile(r"[^.].*\.((db3|mcap)(\.zstd)?|bag)")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A damaged file makes its reader raise almost anything."""
    try:
        yield
    except InputError:
        raise
    except TooLarge as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            room = f"in {tempfile.gettempdir()}: set TMPDIR to a folder with more room"
            raise InputError(f"{path}: there is no space to unpack it {room}") from None
        raise InputError(
            f"{path}: cannot be read, and may be cut short or damaged: {error or type(error)} "
            "(`mcap recover` or sqlite3's `.recover` can mend a copy)"
        ) from None


def _open(path: Path, *, unfinished: bool) -> Storage:
    if path.suffix == ".mcap":
        return McapStorage(path, unfinished=unfinished)
    return SqliteStorage(path) if path.suffix == ".db3" else Ros1Storage(path)


def _has_bytes(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _rooted(topic: str) -> str:
    """Some writers leave the first slash out."""
    return "/" + topic.lstrip("/")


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
        # Only a recorder that ends well writes its metadata.
        home = self.path if self.path.is_dir() else self.path.parent
        ours, bare = (home / UNFINISHED).is_file(), self.path.is_dir() and not metadata
        if ours and not metadata:
            self.custom[PERIOD_KEY] = read_text(home / UNFINISHED, limit=MAX_CONFIG_BYTES).strip()
            self.notes = [f"{home}: its recorder was killed, so its last seconds may be missing"]
        self._readers: list[tuple[Path, Storage]] = []
        self._bytes = 0
        for index, file in enumerate(self._files(metadata)):
            with _blaming(file):
                storage = _open(self._plain(file, index), unfinished=ours or bare)
                self._readers.append((file, stack.enter_context(closing(storage))))
                self._bytes += file.stat().st_size
        self.connections: dict[str, Channel] = {}
        self.counts: Counter[str] = Counter()
        self._clashes: set[str] = set()
        for channel in (channel for _, reader in self._readers for channel in reader.channels):
            topic = _rooted(channel.topic)
            if not self.counts[topic]:
                self.connections[topic] = channel
            self.counts[topic] += channel.messages
            if channel.messages and self.connections[topic].msgtype != channel.msgtype:
                self._clashes.add(topic)
        self._compare_with(metadata)

    def _metadata(self) -> dict[str, Any]:
        file = self.path / "metadata.yaml"
        if not self.path.is_dir() or (not file.exists() and any(self.path.glob("*.bag"))):
            return {}
        try:
            metadata = plain_yaml(read_text(file, limit=MAX_CONFIG_BYTES))
            metadata = dict(metadata["rosbag2_bagfile_information"])
            metadata["declared"] = Counter()
            for topic in metadata["topics_with_message_count"]:
                name = _rooted(str(topic["topic_metadata"]["name"]))
                metadata["declared"][name] += int(topic["message_count"])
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
        """The file, uncompressed and complete."""
        compressed = file.suffix == ".zstd"
        plain = self._scratch / f"{index}{(file.with_suffix('') if compressed else file).suffix}"
        journals = [end for end in ("-wal", "-journal") if _has_bytes(Path(f"{file}{end}"))]
        if compressed:
            Unpacker(file.stat().st_size).file(file, plain)
        elif journals:
            # A recorder that was killed leaves its last messages in a log, or half written.
            for end in ("", *journals):
                shutil.copyfile(f"{file}{end}", f"{plain}{end}")
            with closing(sqlite3.connect(plain)) as database:
                database.execute("SELECT count(*) FROM sqlite_master")
                database.execute("PRAGMA journal_mode=DELETE")
        return plain if compressed or journals else file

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
        """Topic, time of recording and bytes. At the end, checks that none was missed."""
        if clashes := self._clashes.intersection(topics):
            raise InputError(f"{self.path}: {some(clashes)} was recorded with two message types")
        read, unpack = Counter[str](), Unpacker(self._bytes)
        for file, reader in self._readers:
            chosen = {c.id: _rooted(c.topic) for c in reader.channels if _rooted(c.topic) in topics}
            with _blaming(file):
                for key, time, data in reader.messages(chosen) if chosen else ():
                    read[chosen[key]] += 1
                    yield chosen[key], time, self._unpacked(chosen[key], data, unpack)
        for topic in topics:
            if read[topic] != self.counts[topic]:
                raise InputError(
                    f"{self.path}: the bag declares {self.counts[topic]} messages on {topic}, "
                    f"but {read[topic]} could be read"
                )

    def _unpacked(self, topic: str, data: bytes, unpack: Unpacker) -> bytes:
        if data.startswith(ZSTD_MAGIC):
            data = unpack("zstd", data, MAX_MESSAGE_BYTES + 1)
        if len(data) > MAX_MESSAGE_BYTES:
            raise InputError(
                f"{self.path}: a message on {topic} is over the {MAX_MESSAGE_BYTES >> 20} MiB limit"
            )
        return data
