"""The nodes' parameters beyond the settings of the fleet file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.estimation.options import DISTRIBUTED
from pl_consensus.fleet.carrying import with_saved_family
from pl_consensus.io.results.model import read_stored
from pl_consensus.model.network import SEPARATOR, Network, Parameter, Term
from pl_consensus.prediction.local_model import SavedModel
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros.process import place_of
from pl_consensus.settings.config import Config, SensorConfig
from pl_consensus.settings.declaration import setting, settings_of


@dataclass(frozen=True)
class _Place:
    name: str = setting("", "The sensor's name. Empty: the last part of its namespace.")
    neighbours: tuple[str, ...] = setting((), "The sensors that it shares an edge with.")
    groups: tuple[str, ...] = setting((), "Its terms over three or more sensors, each like a|b|c.")
    known_field: float = setting(math.nan, "Ising: its field, if that is known.")
    source_id: str = setting(
        "", "Names the source node's data, so that a checkpoint fits no other."
    )


@dataclass(frozen=True)
class _Central:
    config: str = setting("", "The fleet file.")


@dataclass(frozen=True)
class _Monitor(_Central):
    notes: tuple[str, ...] = setting((), "Remarks to put in the summary.")
    rows: int = setting(0, "The length of a finite source, to show progress.", limits=(0, 1e12))
    clock: str = setting("", "A file with the times of the source's rows.")
    files: tuple[str, ...] = setting((), "Files in the results folder that belong to this run.")


SENSOR = settings_of(_Place) | settings_of(SensorConfig) | settings_of(Config, "sensor")
SOURCE = settings_of(_Central)
MONITOR = settings_of(_Monitor)


def ordered_terms(name: str, terms: Sequence[Sequence[str]]) -> list[Term]:
    """Sorted, so that a checkpoint still fits after the fleet file's lines have been moved."""
    others = sorted(t[1] if t[0] == name else t[0] for t in terms if len(t) == 2)
    return [*((name, o) for o in others), *sorted(tuple(sorted(t)) for t in terms if len(t) != 2)]


def sensor_setup(
    values: Mapping[str, Any], given: frozenset[str]
) -> tuple[Setup, Config, SensorConfig]:
    """What a sensor node's parameters mean. A saved model fills in those that are not `given`."""
    config = Config(**{name: values[name] for name in settings_of(Config, "sensor")}, given=given)
    own = SensorConfig(**{name: values[name] for name in settings_of(SensorConfig)})
    name = values["name"]
    stored = read_stored(config.start_from, config.model) if config.start_from else None
    config = with_saved_family(config, stored) if stored else config
    if stored and stored.brings and name in stored.network.sensors:
        saved = vars(stored.sensors.get(name, own))
        taken = {"threshold", "minimum", "maximum"} if own.topic else saved.keys()
        own = replace(own, **{key: saved[key] for key in taken - given})
        if given.isdisjoint(["neighbours", "groups"]):
            values = {**values, **place_of(stored.network.neighbourhood(name))}
    if config.method not in DISTRIBUTED:
        raise InputError(f"method must be one of {', '.join(DISTRIBUTED)} in a sensor node")
    config.check_family()
    if own.threshold == "median":
        raise InputError("threshold must be a number: a running sensor cannot know its median")
    groups = [tuple(sorted(group.split(SEPARATOR))) for group in values["groups"]]
    if not all(name in group for group in groups):
        raise InputError(f"each of groups must name this sensor, {name!r}")
    edges = [(name, other) for other in values["neighbours"]]
    network = Network([name], ordered_terms(name, [*edges, *groups]))
    field = values["known_field"]
    setup = Setup(
        network.neighbourhood(name),
        config.model,
        config.options(
            {} if math.isnan(field) else {Parameter(config.family.known_kind, (name,)): field}
        ),
        config.slot_seconds,
        math.nan if own.threshold in ("", "auto") else float(own.threshold),
        (own.minimum, own.maximum),
        config.refit_period,
        config.peer_timeout,
        live=bool(own.topic),
        clock_tolerance=max(
            1.0, 2 * (config.slot_seconds + config.batch_period + config.max_delay)
        ),
        surprise_rule=config.surprise_rule,
        saved=stored.for_network(network) if stored else SavedModel(),
        learn=config.learn,
    )
    return setup, config, own
