"""Decompression within a limit."""

from __future__ import annotations

import sys
from pathlib import Path

import lz4.frame

from pl_consensus.limits import MAX_UNPACKING, unpacked_limit

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20


class TooLarge(Exception):
    """Data unpack to more than the limit."""

    def __init__(self) -> None:
        super().__init__(f"it unpacks to over {MAX_UNPACKING:,} times its size, which is the limit")


class Unpacker:
    """One pass over a file of `size` bytes."""

    def __init__(self, size: int) -> None:
        self._left = unpacked_limit(size)

    def _spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise TooLarge

    def __call__(self, method: str, data: bytes, most: int) -> bytes:
        """At most `most` bytes of what was packed by zstd, by lz4, or not at all."""
        if not method:
            return data
        if method not in ("zstd", "lz4"):
            raise ValueError(f"its compression {method!r} is not known")
        reader = zstd.ZstdDecompressor() if method == "zstd" else lz4.frame.LZ4FrameDecompressor()
        data = reader.decompress(data, max_length=min(most, self._left + 1))
        self._spend(len(data))
        return data

    def file(self, source: Path, target: Path) -> None:
        """Unpack a whole zstd file."""
        with zstd.open(source, "rb") as packed, target.open("wb") as plain:
            while piece := packed.read(_PIECE):
                self._spend(len(piece))
                plain.write(piece)
