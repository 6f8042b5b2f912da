"""`pl-consensus init`."""

from __future__ import annotations

import argparse
import os
import shlex
from fnmatch import fnmatchcase
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.fleet.drafting.fleet import draft_fleet, fleet_lines
from pl_consensus.formats.files import create_text
from pl_consensus.formats.results.sensors import sensor_entry
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.report.coverage import brief_lines, sentence
from pl_consensus.signals.cells import some
from pl_consensus.signals.declaration import settings_of


def _matches(name: str, patterns: list[str]) -> bool:
    """A topic matches with or without its first slash, and by the namespace that it is in."""
    name = name.lstrip("/")
    wanted = (
        pattern.strip().strip("/") for text in patterns for pattern in (text, *text.split(","))
    )
    return any(name == p or fnmatchcase(name, p) or fnmatchcase(name, f"{p}/*") for p in wanted)


def main(arguments: argparse.Namespace) -> int:
    """Draft a fleet file from recorded data."""
    out = Path(arguments.file).expanduser()
    only = arguments.topics or []
    skipped = arguments.exclude or []
    if os.path.lexists(out):
        raise InputError(f"{out} exists, and init never overwrites a file: choose another --out")
    config = load_config(
        None, {k: v for k, v in vars(arguments).items() if k in settings_of(Config)}
    )
    offered: list[str] = []

    def wanted(name: str) -> bool:
        offered.append(name)
        return (not only or _matches(name, only)) and not _matches(name, skipped)

    config, draft, notes = draft_fleet(config, wanted)
    idle = [p for p in (*only, *skipped) if not any(_matches(name, [p]) for name in offered)]
    watched = [sensor_entry(coverage) for coverage in draft.coverages]
    lines = fleet_lines(config, draft, out, [sentence(entry) for entry in watched])
    create_text(out, "\n".join(lines) + "\n")
    if idle:
        notes.append(f"nothing matches {some(idle)}")
    for note in notes:
        print(f"note: {note}")
    for reason in draft.reasons():
        print(f"left out: {reason}")
    for line in brief_lines(watched):
        print(line)
    sizes = f"{len(config.sensors)} sensor(s) and {len(config.edges or ())} edge(s)"
    print(f"wrote {out}: {sizes}, for the {config.model} model")
    flags = ["--config", str(out), "--out", "learnt"]
    print("next:", shlex.join(["pl-consensus", "fit", *config.all_data, *flags]))
    return 0
