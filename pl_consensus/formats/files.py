"""Our own files: written so that a crash leaves the old one whole, and read by their version."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from pl_consensus.errors import InputError
from pl_consensus.formats.text.decoding import read_text
from pl_consensus.limits import MAX_GRAPH_BYTES


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace `path` with UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode(errors="surrogateescape"))


def create_text(path: Path, text: str) -> None:
    """Write a new file, whole or not at all. Raises `FileExistsError` rather than replace one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(exist_ok=False)
    try:
        write_text(path, text)
    except BaseException:
        path.unlink()
        raise


def read_versioned(path: Path, version: int, what: str) -> dict[str, Any]:
    """A JSON object that we wrote, with this `version`. `what` it holds is for the message."""
    try:
        content = json.loads(read_text(path, limit=MAX_GRAPH_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON: {error}") from None
    if not isinstance(content, dict) or content.get("version") != version:
        raise InputError(f"{path}: this release reads {what} of version {version}")
    return content
