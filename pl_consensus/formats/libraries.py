"""Libraries that only some files need, and that a robot may therefore lack."""

from __future__ import annotations

import importlib.util
import shlex
import sys

from pl_consensus.errors import InputError

_NEEDED_FOR = {
    "rosbags": ("bags", "rosbags>=0.11.7,<0.12"),
    "openpyxl": ("workbooks", "openpyxl"),
    "pyarrow": ("Parquet files", "pyarrow>=17"),
}


def require(library: str) -> None:
    """Refuse with a command that installs it. Ubuntu 24.04's pip needs the variable for that."""
    if not importlib.util.find_spec(library):
        files, requirement = _NEEDED_FOR[library]
        command = shlex.join([sys.executable, "-m", "pip", "install", requirement])
        raise InputError(
            f"{files} need the {library} library: PIP_BREAK_SYSTEM_PACKAGES=1 {command}"
        )
