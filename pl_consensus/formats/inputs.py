"""The recordings that the user's paths stand for, and their names."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.graphs.reader import read_graph
from pl_consensus.formats.libraries import require
from pl_consensus.formats.results.folder import SUMMARY
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.sources import BAG_ENDINGS, METADATA, is_bag
from pl_consensus.formats.tables.runs import recordings_of_tables
from pl_consensus.limits import MAX_RECORDINGS
from pl_consensus.signals.cells import some

# A recorder numbers the files of a split bag, as in `drive_0.mcap` and `drive_1.mcap.zstd`.
_AFTER_THE_STEM = re.compile(r"(_\d+)?\.(db3|mcap|bag)(\.zstd)?$")


def find_recordings(config: Config, notes: list[str]) -> dict[str, Path]:
    """Each bag, table or folder of tables that is one recording, by name, in the order given."""
    paths: list[Path] = []
    for given in map(Path, config.all_data):
        paths += _recordings_at(given, config, notes)
        _check_count(len(paths), config)
    if len(paths) == 1:
        return {paths[0].name: paths[0]}
    paths = [path.parent if path.name == METADATA else path for path in paths]
    _check_together(paths)
    return dict(zip(_names(paths), paths, strict=True))


def _check_count(count: int, config: Config) -> None:
    if count > MAX_RECORDINGS:
        raise InputError(
            f"{config.data_name}: there are over {MAX_RECORDINGS:,} recordings, the limit: "
            "give fewer"
        )


def _recordings_at(path: Path, config: Config, notes: list[str]) -> list[Path]:
    """A folder's own files come before its folders. What holds nothing is left to its reader."""
    if not path.is_dir() or (path / METADATA).exists():
        return [path]
    own = _among_files(path, config, notes)
    folders = sorted(filter(_may_hold_recordings, path.iterdir()))
    if is_bag(path):
        return own + [folder for folder in folders if is_bag(folder)]
    found = list(own)
    aside = []
    for folder in folders:
        inside = [] if own else _among_files(folder, config, notes)
        found += inside
        _check_count(len(found), config)
        if not inside:
            aside.append(folder.name)
    if found and aside:
        cause = "it has tables of its own" if own else "no bag or table with times is directly in"
        notes.append(f"{path}: left aside, as {cause}: the folder(s) {some(aside)}")
    return found or [path]


def _may_hold_recordings(path: Path) -> bool:
    """Whether it is a folder, and not a hidden one, one of results, or one like `lost+found`."""
    is_open = path.is_dir() and os.access(path, os.R_OK | os.X_OK)
    return is_open and not path.name.startswith(".") and not (path / SUMMARY).exists()


def _among_files(folder: Path, config: Config, notes: list[str]) -> list[Path]:
    """The recordings that a folder's own files make."""
    if not is_bag(folder):
        return recordings_of_tables(folder, config, _named_sensors(config), notes)
    if (folder / METADATA).exists():
        return [folder]
    files = sorted(
        file
        for file in folder.iterdir()
        if file.is_file() and file.name.endswith(BAG_ENDINGS) and not file.name.startswith(".")
    )
    files = [
        file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)
    ]
    is_split = len({_AFTER_THE_STEM.sub("", file.name) for file in files}) <= 1
    return [folder] if is_split or not _repeat_a_topic(files) else files


def _repeat_a_topic(files: Sequence[Path]) -> bool:
    """Files that each have topics of their own are the parts of one recording."""
    require("rosbags")
    from pl_consensus.formats.bags.files import BagFiles
    from pl_consensus.formats.bags.source import PLUMBING

    seen: set[str] = set()
    for file in files:
        with ExitStack() as stack:
            counts = BagFiles(file, stack).counts
        topics = {topic for topic, count in counts.items() if count} - PLUMBING
        if topics & seen:
            return True
        seen |= topics
    return False


def _named_sensors(config: Config) -> list[str]:
    """Those of the fleet file, the saved model, and a graph that can be read without the data."""
    names = [*config.sensors, *(name for term in config.edges or () for name in term)]
    for graph in filter(os.path.isfile, (config.graph, config.within)):
        with contextlib.suppress(InputError):
            network, _ = read_graph(
                graph,
                nearest=config.nearest or None,
                radius=config.radius or None,
                options=config.table_options(),
            )
            names += network.sensors
    return names


def _check_together(paths: Sequence[Path]) -> None:
    """Refuse readings that would count twice, and a mix of bags and tables."""
    given: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        if path.resolve() in given:
            raise InputError(f"{path}: this recording is given twice")
        given[path.resolve()] = path
    for resolved, path in given.items():
        if path.is_file() and resolved.parent in given:
            raise InputError(f"{path} is part of {given[resolved.parent]}: give only one of them")
    bags = [path for path in paths if is_bag(path)]
    tables = [path for path in paths if not is_bag(path)]
    if bags and tables:
        raise InputError(f"{bags[0]} is a bag, and {tables[0]} is not: give only bags or tables")


def _names(paths: Sequence[Path]) -> list[str]:
    """Each path from the folder that holds them all."""
    absolute = [Path(os.path.abspath(path)) for path in paths]
    root = os.path.commonpath([path.parent for path in absolute])
    names = (str(path.relative_to(root)) for path in absolute)
    return [name if name.isprintable() else ascii(name)[1:-1] for name in names]
