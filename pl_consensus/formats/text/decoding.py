"""Bytes to text: the one place that checks a file, finds its encoding and evens its line ends."""

from __future__ import annotations

import codecs
import io
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_LINE_BYTES

_BLOCK_BYTES = 1 << 19
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARIES = (
    (
        b"PK\x03\x04",
        "a workbook or a zip archive: save the sheet as CSV. Readings may be in a .xlsx",
    ),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook (xls): save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip: unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: unpack it first"),
    (b"\xfd7zXZ\0", "compressed with xz: unpack it first"),
    (b"SQLite format 3\0", "an SQLite database, not text"),
    (b"\x89MCAP", "an MCAP recording, not text"),
    (b"\x89HDF", "an HDF5 file: export it as CSV"),
    (b"\x93NUMPY", "a NumPy array: export it as CSV"),
    (b"PAR1\x15", "a Parquet file: as readings, give it the ending .parquet"),
    (b"%PDF-", "a PDF document: export the data as CSV"),
)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))


def place(path: Path, line: int | None = None, column: str | None = None) -> str:
    """The start of a message: `file, line 3, column 'x'`."""
    parts = [str(path)]
    if line is not None:
        parts.append(f"line {line}")
    if column is not None:
        parts.append(f"column {column!r}")
    return ", ".join(parts)


class TextFile:
    """A text file, read in pieces of bounded size.

    A byte-order mark outranks `encoding`. With neither, the file is UTF-16 if its zero bytes say
    so, else UTF-8, else Windows-1252; that last guess is recorded in `notes`.
    """

    def __init__(
        self, path: Path, *, limit: int, encoding: str | None = None, copy: Path | None = None
    ) -> None:
        """Messages name `path`, also where its `copy` as text is read."""
        self.path = path
        self._file = copy or path
        self.size = _checked_size(self._file, limit)
        self.done = 0
        self.notes: list[str] = []
        self._encoding = encoding
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {encoding!r} is not known: use a name like utf-8 or cp1251"
                ) from None

    def pieces(self) -> Iterator[str]:
        """The text in order, cut anywhere, with every line end as a line feed."""
        held = ""
        for piece in self._decoded():
            text = held + piece.replace("\ufeff", "").replace("\x1a", "")
            held = "\r" if text.endswith("\r") else ""
            if "\r" in text:
                text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
            yield text
        if held:
            yield "\n"

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of whole lines, each with the number of its first line."""
        number = 1
        rest = ""
        for piece in self.pieces():
            lines = (rest + piece).split("\n")
            # A piece is shorter than the limit, so only a carried-over line can pass it.
            if len(lines[0]) > MAX_LINE_BYTES:
                raise InputError(
                    f"{place(self.path, number)}: the line is over the limit of "
                    f"{_bytes(MAX_LINE_BYTES)}: write one row to a line"
                )
            rest = lines.pop()
            if lines:
                yield number, lines
                number += len(lines)
        if rest:
            yield number, [rest]

    def _decoded(self) -> Iterator[str]:
        try:
            with self._file.open("rb") as stream:
                # What a logger appends after the size was checked is left for the next read.
                data = stream.read(min(_BLOCK_BYTES, self.size))
                encoding = self._stated_encoding(data)
                decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
                may_guess = encoding is None
                line = 1
                self.done = 0
                while data:
                    self.done += len(data)
                    pending = decoder.getstate()[0]
                    final = self.done >= self.size
                    try:
                        text = decoder.decode(data, final)
                    except UnicodeError as error:
                        if not may_guess or _mostly_utf8(pending + data):
                            raise self._undecodable(error, encoding or "utf-8", line) from None
                        decoder = codecs.getincrementaldecoder("cp1252")("replace")
                        text = decoder.decode(pending + data, final)
                        self.notes = [
                            f"{self.path} is not UTF-8 and was read as Windows-1252: "
                            "if names look wrong, give --encoding"
                        ]
                    may_guess = may_guess and text.isascii()
                    line += text.count("\n")
                    yield text
                    data = stream.read(min(_BLOCK_BYTES, self.size - self.done))
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None

    def _stated_encoding(self, data: bytes) -> str | None:
        """The encoding that the file or the user gives; None if it is left to a guess."""
        for magic, what in _BINARIES:
            if data.startswith(magic):
                raise InputError(f"{self.path}: this is {what}")
        for mark, encoding in _MARKS:
            if data.startswith(mark):
                return encoding
        head = data[:4096]
        wide = None
        for zeros, others, encoding in (
            (head[1::2], head[::2], "utf-16-le"),
            (head[::2], head[1::2], "utf-16-be"),
        ):
            if 4 * zeros.count(0) > len(zeros) and 20 * others.count(0) < len(others):
                wide = encoding
        if self._encoding is not None:
            needs_order = codecs.lookup(self._encoding).name == "utf-16"
            return (wide or "utf-16-le") if needs_order else self._encoding
        if wide is None and 50 * (len(head) - len(head.translate(None, _CONTROLS))) > len(head):
            raise InputError(f"{self.path}: this is a binary file, not text: export it as text")
        return wide

    def _undecodable(self, error: UnicodeError, encoding: str, line: int) -> InputError:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        return InputError(
            f"{place(self.path, line)}: the text is not valid {encoding}: "
            "save the file as UTF-8, or give its encoding with --encoding"
        )


def read_text(path: Path, *, limit: int) -> str:
    """The whole of a file of at most `limit` bytes, with line feeds as line ends."""
    return "".join(TextFile(path, limit=limit).pieces())


def tolerate_any_text() -> None:
    """Let a name that the locale cannot spell be printed all the same."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.lower().startswith(
        "utf"
    ):
        sys.stdout.reconfigure(errors="backslashreplace")


def _mostly_utf8(data: bytes) -> bool:
    """Whether the bytes that are not UTF-8 are strays, which no other encoding would explain."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * broken


def _checked_size(path: Path, limit: int) -> int:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file: check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a directory: name a file in it")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is a pipe or a device: save its content to a file first")
    if status.st_size > limit:
        raise InputError(
            f"{path}: the file has {status.st_size:,} bytes, over the limit of {_bytes(limit)}"
        )
    return status.st_size


def _bytes(count: int) -> str:
    for shift, unit in ((30, "GiB"), (20, "MiB")):
        if count >= 1 << shift:
            return f"{count / (1 << shift):g} {unit}"
    return f"{count} bytes"
