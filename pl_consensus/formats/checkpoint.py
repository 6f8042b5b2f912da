"""A sensor's checkpoint: a NumPy archive of plain arrays, with a JSON header. No pickle."""

from __future__ import annotations

import contextlib
import itertools
import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.formats.files import replacing
from pl_consensus.model.family import Array

CHECKPOINT_VERSION = 1
_FORMAT = "pl_consensus checkpoint"
_MAX_BYTES = 256 << 20

State = Mapping[str, Array]
Terms = list[list[str]]
Inherit = Callable[[Terms, State], None]


class Checkpoint:
    """One file. `identity` is what must be the same for its contents to mean the same.

    One that differs in its terms alone is kept as the `earlier` file, until that is retired.
    """

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self.path, self.earlier = path, path.with_name(f"{path.name}.earlier")
        self._identity = json.loads(json.dumps(identity))
        self._in_the_way = False

    def save(self, state: Mapping[str, Array]) -> None:
        """Replace the file, whole or not at all. Raises `OSError`."""
        if self._in_the_way:
            self._set_aside(self.path)
        header = {"format": _FORMAT, "version": CHECKPOINT_VERSION, "identity": self._identity}
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as file:
            np.savez(file, **(arrays | dict(state)))

    def load(self, restore: Callable[[State], None], inherit: Inherit) -> str:
        """Hand the earlier state to `inherit`, and then the saved one to `restore`, if they exist.

        Returns why a file was set aside, if one was.
        """

        def resume(terms: Terms, state: State) -> None:
            if terms != self._identity.get("terms"):
                raise ValueError(f"its terms are {terms!r}, not {self._identity['terms']!r}")
            restore(state)

        # Whatever is wrong with the file is said below.
        with contextlib.suppress(Exception):
            if not self.earlier.exists() and self._read(self.path)[0] != self._identity["terms"]:
                self.path.rename(self.earlier)
        return "; ".join(
            filter(None, [self._use(self.earlier, inherit), self._use(self.path, resume)])
        )

    def retire_earlier(self) -> None:
        """The earlier model has had its day. Raises `OSError`."""
        if self.earlier.exists():
            self._set_aside(self.earlier)

    def _use(self, path: Path, take: Inherit) -> str:
        try:
            take(*self._read(path))
        except (FileNotFoundError, NotADirectoryError):
            return ""
        except Exception as error:  # Damage makes zipfile and NumPy raise almost anything.
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            self._in_the_way |= path == self.path
            try:
                return f"{path} was not used, and is kept as {self._set_aside(path).name}: {cause}"
            except OSError as failure:
                return f"{path} was not used ({cause}), and cannot be moved: {failure.strerror}"
        return ""

    def _read(self, path: Path) -> tuple[Terms, State]:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it holds over {_MAX_BYTES >> 20} MiB")
            if damaged := archive.testzip():
                raise ValueError(f"its checksum fails at {damaged}")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != _FORMAT or header["version"] != CHECKPOINT_VERSION:
                raise ValueError(f"this release reads checkpoints of version {CHECKPOINT_VERSION}")
            for name, ours in self._identity.items():
                if (theirs := header["identity"][name]) != ours and name != "terms":
                    raise ValueError(f"its {name} is {theirs!r}, not {ours!r}")
            state = {name: arrays[name] for name in arrays.files if name != "header"}
            return header["identity"].get("terms"), state

    def _set_aside(self, path: Path) -> Path:
        names = (self.path.with_name(f"{self.path.name}.rejected-{n}") for n in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        self._in_the_way &= path != self.path
        return aside
