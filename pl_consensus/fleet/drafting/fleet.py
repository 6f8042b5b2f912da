"""From bags or tables to the text of a fleet file."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from pl_consensus.consensus.graph.learning import learn_graph, sampled
from pl_consensus.errors import InputError
from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.fleet.drafting.signals import Draft, copies, is_switch, objection
from pl_consensus.fleet.drafting.table import draft_of_tables
from pl_consensus.formats.inputs import find_recordings
from pl_consensus.formats.joined import each_source
from pl_consensus.formats.libraries import require
from pl_consensus.formats.period import suited_period
from pl_consensus.formats.settings.config import CONFIG_VERSION, Config
from pl_consensus.formats.sources import is_bag
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network
from pl_consensus.watchdog.coverage import Coverage, coverage_of
from pl_consensus.watchdog.learning.history import History
from pl_consensus.watchdog.learning.network import network_baselines

_LEAST_ROWS = 10
_WIDTH = 98


def _sample(fleet: Fleet) -> tuple[dict[str, Array], list[int]]:
    """Each sensor's readings, and the rows at which another recording begins."""
    sensors = fleet.network.sensors
    rows, breaks = sampled(map(fleet.rows, fleet.recordings), fleet.length, len(sensors))
    return dict(zip(sensors, rows.T, strict=True)), breaks


def _draft(config: Config, wanted: Callable[[str], bool]) -> Draft:
    paths = find_recordings(config, [])
    sources: Iterator[Any] = each_source(config, paths)
    if not any(map(is_bag, paths.values())):
        return draft_of_tables(sources, wanted, config.period)
    require("rosbags")
    from pl_consensus.fleet.drafting.bag import draft_of_bags

    return draft_of_bags(sources, len(paths), wanted, config.period)


def _check_any(config: Config, draft: Draft) -> None:
    if not draft.sensors:
        reasons = (
            "".join(f"\n  {line}" for line in draft.reasons()) or "\n  it has only logs and events"
        )
        raise InputError(f"{config.data_name}: no signal is worth watching:{reasons}")


def _read(
    config: Config, wanted: Callable[[str], bool]
) -> tuple[Draft, dict[str, Array], list[int], list[str]]:
    """The sensors that are worth watching, their `_sample`, and notes."""
    draft = _draft(config, wanted)
    _check_any(config, draft)
    reading = replace(config, model="dynamic", period=draft.period, sensors=draft.sensors, edges=())
    with open_fleet(reading) as fleet:
        columns, breaks = _sample(fleet)
        notes = [note for note in fleet.notes if not note.startswith("left aside")]
    if fleet.length < _LEAST_ROWS:
        raise InputError(f"{config.data_name}: {fleet.length} row(s) are too few to learn from")
    _drop_unfit(draft, columns, breaks)
    _check_any(config, draft)
    return draft, columns, breaks, notes


def draft_fleet(config: Config, wanted: Callable[[str], bool]) -> tuple[Config, Draft, list[str]]:
    """The fleet for `config.data`, its draft, and notes. `wanted` takes topics or columns."""
    draft, columns, breaks, notes = _read(config, wanted)
    measured = [columns[name] for name, own in draft.sensors.items() if not own.command]
    if measured and not config.period:
        period = suited_period(draft.period, np.split(np.transpose(measured), breaks))
        if period > draft.period:
            draft, columns, breaks, notes = _read(replace(config, period=period), wanted)
    _drop_copies(draft, columns)
    config = replace(config, model=_model(config, draft), period=draft.period)
    _drop_other_kind(draft, binary=config.family.binary)
    _check_any(config, draft)
    config = replace(config, sensors=draft.sensors)
    rows = np.array([columns[name] for name in draft.sensors]).T
    network = learn_graph(
        list(draft.sensors),
        rows,
        breaks=breaks,
        commands=config.options().commands,
        for_checking=True,
    )
    draft.coverages = _coverages(config, network, np.split(rows, breaks))
    return replace(config, edges=network.terms), draft, notes


def _coverages(config: Config, network: Network, recordings: Sequence[Array]) -> list[Coverage]:
    """By the baselines of as many rows as a node keeps, which is quicker than `fit`'s history."""
    binary = config.family.binary
    commands = config.options().commands
    history = History(len(network.sensors), config.half_life, binary=binary)
    for rows in recordings:
        history.add(rows)
        history.interrupt()
    return coverage_of(
        network.sensors,
        network_baselines(network, history.sample(), commands, binary=binary),
        commands=commands,
        sensitivity=config.sensitivity,
        binary=binary,
    )


def _drop_unfit(draft: Draft, columns: Mapping[str, Array], breaks: Sequence[int]) -> None:
    """Drop what is not worth watching once it is in rows, and note the switches."""
    for name, values in columns.items():
        sensor = draft.sensors[name]
        recordings = [part[~np.isnan(part)] for part in np.split(values, breaks)]
        if reason := objection("" if sensor.topic else name, recordings, command=sensor.command):
            if not (sensor.topic and "counter" in reason):
                draft.drop(name, reason)
        elif is_switch(np.concatenate(recordings)):
            draft.switches.add(name)


def _drop_copies(draft: Draft, columns: Mapping[str, Array]) -> None:
    """Commands are no copies: two that always changed together on one drive may not on the next."""
    measured = {name: columns[name] for name, own in draft.sensors.items() if not own.command}
    for name, original in copies(measured).items():
        if draft.sensors[name].topic and name not in draft.switches:
            draft.drop(name, f"a copy of {original}")


def _model(config: Config, draft: Draft) -> str:
    if "model" in config.given:
        return config.model
    switches = draft.switches.intersection(draft.sensors)
    return "ising" if 2 * len(switches) > len(draft.sensors) else "dynamic"


def _drop_other_kind(draft: Draft, *, binary: bool) -> None:
    """A command that was only ever 0 or 1 still serves to predict numbers."""
    for name, sensor in list(draft.sensors.items()):
        if binary and name not in draft.switches:
            draft.drop(name, "a number among switches")
        elif not binary and name in draft.switches and not sensor.command:
            draft.drop(name, "a switch among numbers")


def _flow(value: object) -> str:
    """A value as YAML on one line, quoted where it must be."""
    text = yaml.safe_dump(
        [value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=1 << 20
    )
    return text.strip()[1:-1]


def _comment(text: str, indent: str = "") -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(
        printable, _WIDTH, initial_indent=f"# {indent}", subsequent_indent=f"# {2 * indent}"
    )


def _data_lines(config: Config, folder: Path) -> list[str]:
    paths = [_flow(os.path.relpath(os.path.realpath(path), folder)) for path in config.all_data]
    if len(paths) == 1:
        return [f"data: {paths[0]}"]
    return ["data:", *(f"  - {path}" for path in paths)]


def fleet_lines(config: Config, draft: Draft, out: Path, watched: Sequence[str]) -> Iterator[str]:
    """The file, for a place from which a table's path starts. `watched` has a remark a sensor."""
    topics = any(sensor.topic for sensor in config.sensors.values())
    origin = Path(config.data).resolve().name
    if config.more_data:
        origin += f" and {len(config.more_data)} more"
    yield from _comment(f"Drafted by pl-consensus init from {origin}. Edit it freely.")
    yield f"version: {CONFIG_VERSION}"
    kind = "switches" if config.family.binary else "numbers"
    yield f"model: {config.model}  # for {kind}"
    if config.period:
        yield f"period: {config.period!r}  # seconds in a row of readings"
    if not topics:
        yield from _data_lines(config, out.resolve().parent)
    for name in ("encoding", "decimal", "date_order", "missing"):
        if (value := getattr(config, name)) != getattr(Config, name):
            yield f"{name}: {_flow(list(value) if isinstance(value, tuple) else value)}"
    yield ""
    if not topics:
        yield "# To run on robots, take data out and give each sensor a topic."
    yield "sensors:"
    for name, sensor in config.sensors.items():
        yield f"  {_flow(name)}: {_flow(sensor.changed)}" if sensor.changed else f"  {_flow(name)}:"
    yield "\n# Learnt from the data. Each edge needs a network link between its two sensors."
    yield "edges:" if config.edges else "edges: []"
    yield from (f"  - {_flow(list(edge))}" for edge in config.edges or ())
    yield "\n# What is watched, roughly, in each sensor's units. fit writes it to sensors.csv."
    yield from (line for remark in watched for line in _comment(remark, "  "))
    if reasons := draft.reasons():
        yield "\n# Left out:"
        yield from (line for reason in reasons for line in _comment(reason, "  "))
