"""A sensor's checkpoint: a NumPy archive of plain arrays, with a JSON header. No pickle."""

from __future__ import annotations

import itertools
import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.io.files import replacing
from pl_consensus.model.family import Array

CHECKPOINT_VERSION = 1
_FORMAT = "pl_consensus checkpoint"
_MAX_BYTES = 256 << 20


class Checkpoint:
    """One file. `identity` is what must be the same for its contents to mean the same."""

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self.path = path
        self._identity = json.loads(json.dumps(identity))
        self._in_the_way = False

    def save(self, state: Mapping[str, Array]) -> None:
        """Replace the file, whole or not at all. Raises `OSError`."""
        if self._in_the_way:
            self._set_aside()
        header = {"format": _FORMAT, "version": CHECKPOINT_VERSION, "identity": self._identity}
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as file:
            np.savez(file, **(arrays | dict(state)))

    def load(self, restore: Callable[[Mapping[str, Array]], None]) -> str:
        """Hand the saved state, if any, to `restore`. Returns why it was set aside, if it was."""
        try:
            restore(self._read())
        except (FileNotFoundError, NotADirectoryError):
            return ""
        except Exception as error:  # Damage makes zipfile and NumPy raise almost anything.
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            self._in_the_way = True
            try:
                return f"{self.path} was not used, and is kept as {self._set_aside().name}: {cause}"
            except OSError as failure:
                return (
                    f"{self.path} was not used ({cause}), and cannot be moved: {failure.strerror}"
                )
        return ""

    def _read(self) -> dict[str, Array]:
        with zipfile.ZipFile(self.path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it holds over {_MAX_BYTES >> 20} MiB")
            if damaged := archive.testzip():
                raise ValueError(f"its checksum fails at {damaged}")
        with np.load(self.path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != _FORMAT or header["version"] != CHECKPOINT_VERSION:
                raise ValueError(f"this release reads checkpoints of version {CHECKPOINT_VERSION}")
            for name, ours in self._identity.items():
                if (theirs := header["identity"][name]) != ours:
                    raise ValueError(f"its {name} is {theirs!r}, not {ours!r}")
            return {name: arrays[name] for name in arrays.files if name != "header"}

    def _set_aside(self) -> Path:
        names = (self.path.with_name(f"{self.path.name}.rejected-{n}") for n in itertools.count(1))
        aside = self.path.rename(next(name for name in names if not name.exists()))
        self._in_the_way = False
        return aside
