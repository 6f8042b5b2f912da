"""An MCAP file: by its summary if it has one, and else by going through it."""

from __future__ import annotations

import bisect
import math
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pl_consensus.formats.bags.storage import Channel
from pl_consensus.formats.bags.unpacking import Unpacker

_MAGIC = b"\x89MCAP0\r\n"
# The codes of the records.
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_CHUNK_INDEX = 8
_STATISTICS = 11
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<HIQQ")
_FOOTER_BYTES = _RECORD.size + 20 + len(_MAGIC)
_LOOSE_BYTES = 1 << 20


class _Fields:
    """Reads a record's fields in turn."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def numbers(self, codes: str) -> tuple[int, ...]:
        found = struct.unpack_from(f"<{codes}", self._data, self._at)
        self._at += struct.calcsize(f"<{codes}")
        return found

    def sized(self, code: str = "I") -> bytes:
        (size,) = self.numbers(code)
        self._at += size
        return self._data[self._at - size : self._at]

    def text(self) -> str:
        return self.sized().decode(errors="replace")

    def by_channel(self) -> dict[int, int]:
        return dict(struct.iter_unpack("<HQ", self.sized()))


class _Part(NamedTuple):
    """A chunk, or a run of messages outside any. No `channels` means that they are not known."""

    first_time: int
    begin: int
    end: int
    channels: frozenset[int]


def _records(file: BinaryIO, begin: int, end: int) -> Iterator[tuple[int, int, int, bytes]]:
    """Each record's code, start, end and content. Raises `EOFError` at one that is not whole."""
    while begin < end:
        file.seek(begin)
        code, size = _RECORD.unpack(file.read(_RECORD.size).ljust(_RECORD.size, b"\xff"))
        if not code or size > end - begin - _RECORD.size:
            raise EOFError("it ends within a record")
        yield code, begin, (begin := begin + _RECORD.size + size), file.read(size)


class McapStorage:
    """If it may be `unfinished`, a file that ends abruptly is read as far as it is whole."""

    def __init__(self, path: Path, *, unfinished: bool) -> None:
        self._file = path.open("rb")
        self._size = path.stat().st_size
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._topics: dict[int, tuple[int, str, str]] = {}
        self._parts: list[_Part] = []
        try:
            counts = self._index(unfinished)
        except BaseException:
            self.close()
            raise
        self.channels = []
        for key, (schema, topic, encoding) in self._topics.items():
            kind, language, text = self._schemas.get(schema, ("a type without a name", "", ""))
            text *= language in ("ros2msg", "ros2idl", "ros1msg")
            kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
            self.channels.append(
                Channel(key, topic, kind, encoding, text, language == "ros2idl", counts.get(key, 0))
            )

    def _index(self, unfinished: bool) -> dict[int, int]:
        """Find the channels and the parts, and return the count of each channel's messages."""
        if not _MAGIC.startswith(self._file.read(len(_MAGIC))):
            raise ValueError("it is not an MCAP file")
        self._file.seek(max(0, self._size - _FOOTER_BYTES))
        footer = self._file.read()
        if len(footer) < _FOOTER_BYTES or not footer.endswith(_MAGIC) or footer[0] != _FOOTER:
            if not unfinished:
                raise EOFError("it has no end")
            return self._scan(self._size, unfinished=True)
        (summary,) = _Fields(footer[_RECORD.size :]).numbers("Q")
        end = self._size - _FOOTER_BYTES
        counts: dict[int, int] = {}
        for code, _, _, data in _records(self._file, summary or end, end):
            self._define(code, fields := _Fields(data))
            if code == _CHUNK_INDEX:
                time, _, begin, length = fields.numbers("4Q")
                self._parts.append(
                    _Part(time, begin, min(end, begin + length), frozenset(fields.by_channel()))
                )
            elif code == _STATISTICS:
                fields.numbers("QH4I2Q")
                counts = fields.by_channel()
        described = all(
            not schema or schema in self._schemas for schema, *_ in self._topics.values()
        )
        if self._parts and counts and described and self._topics.keys() >= counts.keys():
            return counts
        return self._scan(summary or end, unfinished=False)

    def _define(self, code: int, fields: _Fields) -> None:
        if code == _SCHEMA:
            (key,) = fields.numbers("H")
            self._schemas[key] = (fields.text(), fields.text(), fields.text())
        elif code == _CHANNEL:
            key, schema = fields.numbers("HH")
            self._topics[key] = (schema, fields.text(), fields.text())

    def _scan(self, end: int, *, unfinished: bool) -> dict[int, int]:
        counts = Counter[int]()
        unpack = Unpacker(self._size)
        parts = self._parts
        parts.clear()
        try:
            for outer, begin, stop, content in _records(self._file, len(_MAGIC), end):
                times = []
                for code, data in self._opened(outer, content, unpack):
                    self._define(code, _Fields(data))
                    if code == _MESSAGE:
                        key, _, time, _ = _MESSAGE_HEAD.unpack_from(data)
                        counts[key] += 1
                        times.append(time)
                if times and parts and stop - parts[-1].begin < _LOOSE_BYTES:
                    earlier = parts.pop()
                    begin = earlier.begin
                    times.append(earlier.first_time)
                parts += [_Part(min(times), begin, stop, frozenset())] if times else []
        except EOFError:
            if not unfinished:
                raise
        return counts

    @staticmethod
    def _opened(code: int, data: bytes, unpack: Unpacker) -> Iterator[tuple[int, bytes]]:
        """The record itself, or the records of a chunk."""
        if code != _CHUNK:
            yield code, data
            return
        fields = _Fields(data)
        _, _, size, checksum = fields.numbers("3QI")
        data = unpack(fields.text(), fields.sized("Q"), size)
        if len(data) != size or checksum not in (0, zlib.crc32(data)):
            raise ValueError("a chunk is not as it was written")
        # As `_records`, but in memory: a chunk has thousands, and is opened for each topic.
        end = 0
        while end < size:
            begin = end + _RECORD.size
            code, length = _RECORD.unpack_from(data, end) if begin <= size else (0, 0)
            end = begin + length
            if not code or end > size:
                raise EOFError("it ends within a record")
            yield code, data[begin:end]

    def messages(self, ids: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        wanted = frozenset(ids)
        unpack = Unpacker(self._size)
        parts = sorted(part for part in self._parts if not part.channels or part.channels & wanted)
        waiting: list[tuple[int, int, bytes]] = []
        for index, part in enumerate(parts, 1):
            for outer, _, _, content in _records(self._file, part.begin, part.end):
                for code, data in self._opened(outer, content, unpack):
                    if code == _MESSAGE and (head := _MESSAGE_HEAD.unpack_from(data))[0] in wanted:
                        waiting.append((head[0], head[2], data[_MESSAGE_HEAD.size :]))
            waiting.sort(key=itemgetter(1))
            later = parts[index].first_time if index < len(parts) else math.inf
            due = bisect.bisect_right(waiting, later, key=itemgetter(1))
            yield from waiting[:due]
            del waiting[:due]

    def close(self) -> None:
        self._file.close()
