"""`pl-consensus demo`: a simulated greenhouse, in which one sensor goes wrong and one drops out."""

from __future__ import annotations

import argparse
import csv
from pathlib import Path

import numpy as np

from pl_consensus.cli import run
from pl_consensus.cli.parser import build_parser
from pl_consensus.errors import InputError
from pl_consensus.io.files import write_text
from pl_consensus.io.results.events import EVENTS
from pl_consensus.model.family import Array

SENSORS = ("door", "bench", "pond", "vent", "roof", "heater")
#: A sensor, and the minutes for which it reads 1.5 degrees too high, or not at all.
FAULT, OUTAGE = ("bench", slice(2400, 2550)), ("roof", slice(2700, 2850))
_MINUTES = 3000


def temperatures() -> Array:
    """The true ones (minutes, sensors): a vent's cycle, shared weather, and draughts of its own."""
    rng, minutes = np.random.default_rng(0), np.arange(_MINUTES)
    shocks = rng.normal(size=(1 + len(SENSORS), _MINUTES))
    weather, *draughts = (np.convolve(each, 0.95 ** minutes[:200])[:_MINUTES] for each in shocks)
    shared = 2 * np.sin(2 * np.pi * minutes / 180) + 0.15 * weather
    own = 0.03 * np.array(draughts).T + rng.normal(0, 0.05, (_MINUTES, len(SENSORS)))
    return np.linspace(18, 23, len(SENSORS)) + shared[:, None] + own


def readings_text() -> str:
    """What the sensors report, as a table."""
    rows = temperatures()
    rows[FAULT[1], SENSORS.index(FAULT[0])] += 1.5
    rows[OUTAGE[1], SENSORS.index(OUTAGE[0])] = np.nan
    lines = (",".join(f"{value:.2f}" if value == value else "" for value in row) for row in rows)
    return "\n".join([",".join(SENSORS), *lines, ""])


def main(arguments: argparse.Namespace) -> int:
    """Write the readings, replay them through real nodes, and say what those found."""
    folder, text = Path(arguments.out), readings_text()
    if (table := folder / "greenhouse.csv").exists() and table.read_bytes() != text.encode():
        raise InputError(f"{table} exists and is not the demo's: give another --out")
    folder.mkdir(parents=True, exist_ok=True)
    write_text(table, text)
    for (name, rows), what in ((FAULT, "reads 1.5 degrees too high"), (OUTAGE, "is off")):
        print(f"simulated: {name} {what} in rows {rows.start + 1} to {rows.stop}")
    flags = [f"--data={table}", "--graph=grid:2x3", "--model=dynamic", f"--out={folder}"]
    if code := run.main(build_parser().parse_args(["run", *flags])):
        return code
    for event in csv.DictReader((folder / EVENTS).read_text(encoding="utf-8").splitlines()):
        print("found: {sensor} {fault} in rows {first_row} to {last_row}".format_map(event))
    return 0
