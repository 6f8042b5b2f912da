"""From a bag or a table to the text of a fleet file."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from pl_consensus.drafting.signals import Draft, copies, is_switch, objection
from pl_consensus.errors import InputError
from pl_consensus.estimation.graph.learning import learn_graph, sampled
from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.io.graphs.positions import find_position_header
from pl_consensus.io.sources import Source, open_source
from pl_consensus.io.tables.source import TableSource
from pl_consensus.model.family import Array
from pl_consensus.settings.config import CONFIG_VERSION, Config, SensorConfig

_LEAST_ROWS = 10
_WIDTH = 98
_SENSOR_NAME = re.compile(r"sensor|station|name|nom\b|code|\bid\b", re.IGNORECASE)
_COMMAND = re.compile("cmd|command|setpoint")


def _sample(fleet: Fleet) -> dict[str, Array]:
    sensors = fleet.network.sensors
    return dict(zip(sensors, sampled(fleet.rows(), fleet.length, len(sensors)).T, strict=True))


def _holds_positions(source: TableSource) -> bool:
    """Whether it has a row for each sensor, with its name and its coordinates."""
    header = source.files[0].header
    named = any(_SENSOR_NAME.search(name) for name in header.names) and not source.files[0].time
    return named and find_position_header([(0, list(header.names)), *header.sample]) is not None


def _draft(config: Config, source: Source, wanted: Callable[[str], bool]) -> Draft:
    if not isinstance(source, TableSource):
        from pl_consensus.drafting.bag import draft_of_bag

        return draft_of_bag(source, wanted, config.period)  # type: ignore[arg-type]
    if _holds_positions(source):
        raise InputError(f"{config.data}: these are sensors' positions: give init their readings")
    draft = Draft({name: SensorConfig() for name in source.sensors()}, period=config.period)
    for name in source.others():
        if name not in draft.sensors:
            draft.leave("", name, "a time, a counter or text")
        elif not wanted(name):
            draft.drop(name, "not asked for")
    return draft


def _check_any(config: Config, draft: Draft) -> None:
    if not draft.sensors:
        reasons = (
            "".join(f"\n  {line}" for line in draft.reasons()) or "\n  it has only logs and events"
        )
        raise InputError(f"{config.data}: no signal is worth watching:{reasons}")


def draft_fleet(config: Config, wanted: Callable[[str], bool]) -> tuple[Config, Draft, list[str]]:
    """The fleet for `config.data`, its draft, and notes. `wanted` takes topics or columns."""
    with ExitStack() as stack:
        draft = _draft(config, open_source(config, stack), wanted)
    _check_any(config, draft)
    reading = replace(config, model="dynamic", period=draft.period, sensors=draft.sensors, edges=())
    with open_fleet(reading) as fleet:
        columns, notes = (
            _sample(fleet),
            [note for note in fleet.notes if not note.startswith("left aside")],
        )
    if fleet.length < _LEAST_ROWS:
        raise InputError(f"{config.data}: {fleet.length} row(s) are too few to learn from")
    for name, values in columns.items():
        if reason := objection("" if draft.sensors[name].topic else name, values[values == values]):
            if not (draft.sensors[name].topic and "counter" in reason):
                draft.drop(name, reason)
        elif is_switch(values[values == values]):
            draft.switches.add(name)
    _check_any(config, draft)
    for name, original in copies({name: columns[name] for name in draft.sensors}).items():
        if draft.sensors[name].topic and name not in draft.switches:
            draft.drop(name, f"a copy of {original}")
    switches = draft.switches.intersection(draft.sensors)
    model = (
        config.model
        if "model" in config.given
        else "ising"
        if 2 * len(switches) > len(draft.sensors)
        else "dynamic"
    )
    config = replace(config, model=model, period=draft.period)
    for name in list(draft.sensors):
        if (name in switches) != config.family.binary:
            kinds = ("a number among switches", "a switch among numbers")
            draft.drop(name, kinds[name in switches])
    _check_any(config, draft)
    network = learn_graph(
        list(draft.sensors), np.array([columns[name] for name in draft.sensors]).T
    )
    for name in network.sensors if network.terms else ():
        if _COMMAND.search(draft.sensors[name].topic) and not network.neighbourhood(name).terms:
            draft.drop(name, "a command that no sensor was seen to follow")
    return replace(config, sensors=draft.sensors, edges=network.terms), draft, notes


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


def fleet_lines(config: Config, draft: Draft, out: Path) -> Iterator[str]:
    """The file, for a place from which a table's path starts."""
    topics = any(sensor.topic for sensor in config.sensors.values())
    yield from _comment(
        f"Drafted by pl-consensus init from {Path(config.data).resolve().name}. Edit it freely."
    )
    yield f"version: {CONFIG_VERSION}"
    kind = "switches" if config.family.binary else "numbers"
    yield f"model: {config.model}  # for {kind}"
    if config.period:
        yield f"period: {config.period!r}  # seconds in a row of readings"
    if not topics:
        yield f"data: {_flow(os.path.relpath(os.path.realpath(config.data), out.resolve().parent))}"
    for name in ("encoding", "decimal", "missing"):
        if value := getattr(config, name):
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
    if reasons := draft.reasons():
        yield "\n# Left out:"
        yield from (line for reason in reasons for line in _comment(reason, "  "))
