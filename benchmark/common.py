"""What the benchmarks share. Import it first: it pins BLAS to one thread, for both sides alike."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.consensus.options import Options
from pl_consensus.fleet.description import open_fleet
from pl_consensus.fleet.table_fit import CentralFit
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def real_data(table: str) -> tuple[Network, Array]:
    """A table of `DATA` on the graph `edges.csv` beside it."""
    path = DATA / table
    if not path.exists():
        sys.exit(f"this benchmark needs {path}")
    settings = {"data": str(path), "graph": str(path.with_name("edges.csv")), "model": "gaussian"}
    with open_fleet(load_config(None, settings)) as fleet:
        return fleet.network, np.concatenate(list(fleet.rows()))


def fit(family: str, network: Network, rows: Array, **options: Any) -> list[Estimate]:
    """What `pl-consensus fit` computes."""
    central = CentralFit(FAMILIES[family], network, Options(**options))
    central.add(rows)
    return central.estimates()


def timed(command: Sequence[object]) -> tuple[float, float]:
    """Run a command in an empty folder: its seconds, and its largest process's peak megabytes."""
    words = [str(word) for word in command]
    quiet = subprocess.DEVNULL
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        child = subprocess.Popen(words, cwd=folder, stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.monotonic() - began
    if status:
        sys.exit(f"failed: {command}")
    return seconds, usage.ru_maxrss / 1000


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
