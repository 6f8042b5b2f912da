"""`pl-consensus demo`."""

from __future__ import annotations

import argparse
import csv
import os
from pathlib import Path

from pl_consensus.cli import run
from pl_consensus.cli.common import require_ros
from pl_consensus.cli.parser import build_parser
from pl_consensus.errors import InputError
from pl_consensus.fleet.demo import robot
from pl_consensus.fleet.demo.greenhouse import FAULT, OUTAGE, readings_text
from pl_consensus.formats.files import write_text
from pl_consensus.formats.libraries import require
from pl_consensus.formats.results.events import EVENTS
from pl_consensus.ros.startup.isolation import loopback_environment

_FAULTY_DRIVE = "faulty_drive"
_DRIVES = ("drives/drive_1", "drives/drive_2", "drives/drive_3", "sound_drive", _FAULTY_DRIVE)
# Seconds: a recorded drive, and a live one.
_RECORDED = 60
_LIVE = 40
# In nanoseconds: the first drive begins with the year 2026, and each of the others a day later,
# and a little more, since a real robot's messages fall anywhere within a time slot.
_FIRST_STAMP = 1_767_225_600 * 10**9
_BETWEEN_DRIVES = 86_400_037_000_000
_THE_FAULT = (
    f"the gyro's yaw rate reads {robot.FAULT_SIZE:g} rad/s too high "
    f"from {robot.FAULT_BEGINS:g} s to {robot.FAULT_ENDS:g} s"
)


def main(arguments: argparse.Namespace) -> int:
    """Run one of the demos."""
    if arguments.name == "greenhouse":
        return _greenhouse(Path(arguments.out or "results/faults"))
    require("rosbags")
    if arguments.name == "drives":
        return _drives(Path(arguments.out or "demo"))
    if arguments.out:
        raise InputError("demo robot writes no files: leave --out out")
    return _live_robot()


def _drives(folder: Path) -> int:
    """Record the simulated robot: three drives to learn from, and two to judge."""
    from pl_consensus.fleet.demo.messages import record

    for name in _DRIVES:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, and no bag is replaced: give another --out")
    for seed, name in enumerate(_DRIVES):
        is_faulty = name == _FAULTY_DRIVE
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        states = robot.drive(_RECORDED, seed, faulty=is_faulty)
        record(folder / name, states, _FIRST_STAMP + seed * _BETWEEN_DRIVES)
        print(f"wrote {folder / name}" + (f", in which {_THE_FAULT}" if is_faulty else ""))
    return 0


def _live_robot() -> int:
    """Publish a further drive with the fault. It never leaves this machine."""
    require_ros("demo robot")
    os.environ.update(loopback_environment())
    from pl_consensus.ros.demo_robot import publish_drive

    print(f"simulated: {_THE_FAULT}")
    publish_drive(robot.drive(_LIVE, seed=len(_DRIVES), faulty=True))
    return 0


def _greenhouse(folder: Path) -> int:
    """Write the readings, replay them through real nodes, and say what those found."""
    text = readings_text()
    table = folder / "greenhouse.csv"
    if table.exists() and table.read_bytes() != text.encode():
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
