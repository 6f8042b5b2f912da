"""The results folder: its files, `summary.json` and the log `error.csv`."""

from __future__ import annotations

import csv
import fcntl
import json
import math
import os
import shutil
import signal
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pl_consensus import __version__
from pl_consensus.errors import InputError
from pl_consensus.formats.files import read_versioned, write_text
from pl_consensus.formats.results.estimates import csv_text, write_estimates
from pl_consensus.formats.results.events import EVENTS
from pl_consensus.formats.results.model import MODEL, write_model_folder
from pl_consensus.formats.results.sensors import SENSORS
from pl_consensus.formats.results.traces import TRACES
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.text.decoding import read_text
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.network import SEPARATOR, Network
from pl_consensus.watchdog.prediction.local_model import Context

RESULTS_VERSION = 1
ESTIMATES = "estimates.csv"
TRUTH = "truth.csv"
LOG = "error.csv"
SUMMARY = "summary.json"
RESOLVED = "fleet.resolved.yaml"
REPORT = "report.html"
PREDICTIONS = "predictions.csv"
FILLED = "filled.csv"
GRAPH = "graph.csv"
_STAGE = ".partial"
_FILES = (
    ESTIMATES,
    TRUTH,
    LOG,
    SUMMARY,
    RESOLVED,
    REPORT,
    PREDICTIONS,
    FILLED,
    EVENTS,
    MODEL,
    GRAPH,
    SENSORS,
    TRACES,
)


class LogRow(NamedTuple):
    """One line of `error.csv`."""

    time: float
    samples: float
    error: float
    disagreement: float
    messages: float
    bytes: float
    reading_bytes: float
    sensors: float


@contextmanager
def claim(folder: Path, inputs: Iterable[str]) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. No input may be overwritten by a result."""
    for name in filter(None, inputs):
        path = Path(name).resolve()
        target = folder.resolve()
        if any(path == target / name for name in _FILES if name not in (GRAPH, SENSORS)):
            raise InputError(
                f"{name} is an input, and results would replace it: choose another --out"
            )
        if path.is_dir() and target.is_relative_to(path):
            raise InputError(f"{folder} is inside the data {name}: choose another --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "it is read-only")
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot hold the results: {cause}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another run is writing here: choose another --out"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)


def is_input(path: Path, inputs: Iterable[str]) -> bool:
    """Whether the user gave this file, as they may `graph.csv`."""
    return path.resolve() in {Path(name).resolve() for name in inputs if name}


def write_graph(folder: Path, network: Network) -> None:
    """Write `graph.csv`."""
    edges = [term if len(term) == 2 else (SEPARATOR.join(term), "") for term in network.terms]
    alone = [(name, "") for name in network.sensors if not network.neighbourhood(name).terms]
    write_text(folder / GRAPH, csv_text([("source", "target"), *edges, *alone]))


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place for results in a claimed folder. They replace the old together, or not at all."""
    stage = folder / _STAGE
    shutil.rmtree(stage, ignore_errors=True)
    try:
        (stage / MODEL).parent.mkdir(parents=True)
        yield stage
        with _uninterrupted():
            (folder / MODEL).parent.mkdir(exist_ok=True)
            remove_others(folder, read_summary(stage)["files"])
            for name in filter(lambda name: (stage / name).exists(), _FILES):
                (stage / name).replace(folder / name)
    except OSError as error:
        error.filename = error.filename and str(error.filename).replace(str(stage), str(folder))
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A signal to stop takes effect after the block."""
    caught: list[int] = []
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)


def remove_others(folder: Path, kept: Iterable[str]) -> None:
    """Remove an earlier run's results that this run does not replace, lest they mislead."""
    if (folder / SUMMARY).is_file():
        try:
            earlier = read_summary(folder).get("files", ())
        except InputError:
            return
        for name in set(_FILES).intersection(earlier).difference(kept):
            (folder / name).unlink(missing_ok=True)


def write_results(
    folder: Path,
    config: Config,
    estimates: Sequence[Estimate],
    contexts: Mapping[str, Context],
    facts: Mapping[str, Any],
    spacing: float = 0.0,
) -> dict[str, Any]:
    """Write `estimates.csv`, the model and `summary.json`, and return the summary.

    `facts` has `command`, `notes`, `sensors`, `watched` and the other `files` of this run.
    `spacing` is the seconds between the rows that the model was learnt from, if that is known.
    """
    files = [ESTIMATES, SUMMARY, MODEL, EVENTS, SENSORS, *facts["files"]]
    summary = {
        "version": RESULTS_VERSION,
        "release": __version__,
        "model": config.model,
        "method": config.method,
        "penalty": config.penalty,
        "samples": max((estimate.samples for estimate in estimates), default=0),
        "statuses": dict(Counter(str(estimate.status) for estimate in estimates)),
        "valid_distribution": config.family.is_distribution(
            {e.parameter: e.value for e in estimates}
        ),
        **facts,
        "files": files,
    }
    remove_others(folder, files)
    write_model_folder(folder, config, estimates, contexts, spacing)
    write_estimates(folder / ESTIMATES, estimates)
    write_text(folder / SUMMARY, json.dumps(summary, indent=1, ensure_ascii=False) + "\n")
    return summary


def read_summary(folder: Path) -> dict[str, Any]:
    """Read `summary.json`, of this or an earlier version."""
    return read_versioned(folder / SUMMARY, RESULTS_VERSION, "results")


class ErrorLog:
    """Appends to `error.csv`, a whole line at a time."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOG
        write_text(self._path, csv_text([LogRow._fields]))

    def append(self, row: LogRow) -> None:
        """Add a line."""
        with self._path.open("a") as file:
            file.write(csv_text([row]))


def read_log(folder: Path) -> list[LogRow]:
    """Read `error.csv`, less a last line that was cut short."""
    path = folder / LOG
    table = csv.DictReader(read_text(path, limit=1 << 30).splitlines())
    try:
        return [
            LogRow(*(float(row[name] or math.nan) for name in LogRow._fields))
            for row in table
            if None not in row.values()
        ]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}, line {table.line_num}: not a monitor's log: {error}") from None
