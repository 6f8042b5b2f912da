"""The nodes' parameters beyond the settings of the fleet file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pl_consensus.consensus.options import DISTRIBUTED
from pl_consensus.errors import InputError
from pl_consensus.fleet.carrying import with_saved_family
from pl_consensus.formats.results.model import StoredModel, read_stored
from pl_consensus.formats.settings.config import Config
from pl_consensus.model.network import SEPARATOR, Neighbourhood, Network, Parameter, Term
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros.process import ROBOT_SETTINGS, place_of
from pl_consensus.signals.cells import quoted
from pl_consensus.signals.declaration import setting, settings_of
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.prediction.local_model import SavedModel

# Two sensors' clocks seem apart by up to a slot, a batch and `max_delay` even when they agree. The
# tolerance is that times a margin, and at least some seconds. Both are round figures, which trade
# the smallest offset that is reported for false warnings.
_CLOCK_MARGIN = 2
_LEAST_CLOCK_TOLERANCE = 1.0
_NEIGHBOUR_SETTINGS = ("command", "wrap", "minimum", "maximum")


@dataclass(frozen=True)
class _Place:
    name: str = setting("", "The sensor's name. Empty: the last part of its namespace.")
    neighbours: tuple[str, ...] = setting((), "The sensors that it shares an edge with.")
    groups: tuple[str, ...] = setting((), "Its terms over three or more sensors, each like a|b|c.")
    neighbour_settings: tuple[str, ...] = setting(
        (), "Its neighbours' command, wrap, minimum and maximum, each like vane|wrap=360."
    )
    robot: str = setting("", "The namespace of its robot node, whose commands it takes too.")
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
WATCH = SOURCE | {"sensitivity": settings_of(Config)["sensitivity"]}
ROBOT = {name: settings_of(Config)[name] for name in ROBOT_SETTINGS}


def ordered_terms(name: str, terms: Sequence[Sequence[str]]) -> list[Term]:
    """Sorted, so that a checkpoint still fits after the fleet file's lines have been moved."""
    neighbours = []
    groups = []
    for term in terms:
        if len(term) == 2:
            first, second = term
            neighbours.append(second if first == name else first)
        else:
            groups.append(tuple(sorted(term)))
    edges = [(name, neighbour) for neighbour in sorted(neighbours)]
    return [*edges, *sorted(groups)]


def sensor_setup(
    values: Mapping[str, Any], given: frozenset[str]
) -> tuple[Setup, Config, SensorConfig]:
    """What a sensor node's parameters mean. A saved model fills in those that are not `given`."""
    name = values["name"]
    config = Config(**{key: values[key] for key in settings_of(Config, "sensor")}, given=given)
    own = SensorConfig(**{key: values[key] for key in settings_of(SensorConfig)})
    place = {"neighbours": values["neighbours"], "groups": values["groups"]}
    stored = None
    if config.start_from:
        stored = read_stored(config.start_from, config.model)
        config = with_saved_family(config, stored)
        if stored.brings and name in stored.network.sensors:
            own = _with_saved_settings(own, stored, name, given)
            if given.isdisjoint(place):
                place = place_of(stored.network.neighbourhood(name))
    _check(config, own)
    network = _local_network(name, place["neighbours"], place["groups"])
    neighbours = _neighbours(network.neighbourhood(name), values["neighbour_settings"], stored)
    config = replace(config, sensors={name: own, **neighbours})

    known = {}
    if not math.isnan(values["known_field"]):
        known[Parameter(config.family.known_kind, (name,))] = values["known_field"]
    usual_lag = config.slot_seconds + config.batch_period + config.max_delay
    setup = Setup(
        neighbourhood=network.neighbourhood(name),
        model=config.model,
        options=config.options(known),
        period=config.slot_seconds,
        threshold=math.nan if own.threshold in ("", "auto") else float(own.threshold),
        valid_range=(own.minimum, own.maximum),
        neighbour_ranges={n: (each.minimum, each.maximum) for n, each in neighbours.items()},
        refit_period=config.refit_period,
        peer_timeout=config.peer_timeout,
        live=bool(own.topic),
        clock_tolerance=max(_LEAST_CLOCK_TOLERANCE, _CLOCK_MARGIN * usual_lag),
        surprise_rule=config.surprise_rule,
        saved=stored.for_network(network) if stored else SavedModel(),
        learn=config.learn,
    )
    return setup, config, own


def _with_saved_settings(
    own: SensorConfig, stored: StoredModel, name: str, given: frozenset[str]
) -> SensorConfig:
    """A sensor with a topic of its own takes nothing that says how to read the saved topic."""
    saved = vars(stored.sensors.get(name, own))
    taken = {"threshold", "minimum", "maximum", "command"} if own.topic else set(saved)
    return replace(own, **{key: saved[key] for key in taken - given})


def _neighbours(
    neighbourhood: Neighbourhood, entries: Sequence[str], stored: StoredModel | None
) -> dict[str, SensorConfig]:
    """What each neighbour's readings are, by the saved model and then by `neighbour_settings`."""
    saved = stored.sensors if stored else {}
    settings = {
        name: saved.get(name, SensorConfig()).meaning.changed for name in neighbourhood.neighbours
    }
    for entry in entries:
        name, _, assignment = entry.partition(SEPARATOR)
        key, _, text = assignment.partition("=")
        if name not in settings or key not in _NEIGHBOUR_SETTINGS:
            raise InputError(
                f"each of neighbour_settings must name a neighbour and one of "
                f"{', '.join(_NEIGHBOUR_SETTINGS)}, like vane|wrap=360, not {quoted(entry)}"
            )
        try:
            settings[name][key] = SENSOR[key].parse(text)
        except InputError as error:
            raise InputError(f"neighbour_settings: {key} of {name!r} {error}") from None
    return {name: SensorConfig(**changed) for name, changed in settings.items()}


def _check(config: Config, own: SensorConfig) -> None:
    """Refuse what a fleet file may say, but a running sensor cannot do."""
    if config.method not in DISTRIBUTED:
        raise InputError(f"method must be one of {', '.join(DISTRIBUTED)} in a sensor node")
    config.check_family()
    if own.threshold == "median":
        raise InputError("threshold must be a number: a running sensor cannot know its median")


def _local_network(name: str, neighbours: Sequence[str], groups: Sequence[str]) -> Network:
    """The part of the network that a sensor knows: the terms that it is in."""
    terms: list[Sequence[str]] = [(name, neighbour) for neighbour in neighbours]
    for group in groups:
        members = sorted(group.split(SEPARATOR))
        if name not in members:
            raise InputError(f"each of groups must name this sensor, {name!r}")
        terms.append(members)
    return Network([name], ordered_terms(name, terms))
