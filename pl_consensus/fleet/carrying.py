"""The settings that a saved model brings with it."""

from __future__ import annotations

from dataclasses import replace

from pl_consensus.errors import InputError
from pl_consensus.formats.results.model import StoredModel, read_stored
from pl_consensus.formats.settings.config import Config
from pl_consensus.signals.settings import SensorConfig

# Ratios of two periods, both round figures. Jitter stays under the first. From the second on, a
# table's rows are lined up anew, or are too far apart for that.
_SAME_PERIOD = 1.1
_OTHER_PERIOD = 1.5


def with_saved_family(config: Config, stored: StoredModel) -> Config:
    """Take the family and the period from a saved model, or refuse ones that it does not fit."""
    if stored.model != config.model and ("model" in config.given or not stored.brings):
        raise InputError(
            f"{stored.file}: start_from holds {stored.model} estimates, "
            f"and the model is {config.model}"
        )
    config = replace(config, model=stored.model, period=config.period or stored.period)
    if config.family.has_memory and stored.period not in (0, config.period):
        raise InputError(
            f"{stored.file}: this {config.model} model was learnt at a period of "
            f"{stored.period:g} s, and does not hold at {config.period:g} s: leave period out"
        )
    return config


def on_spacing(config: Config, spacing: float) -> list[str]:
    """A note if rows so many seconds apart are not as the saved model's were.

    A model with a memory refuses recorded ones. An older model does not say how its rows were
    spaced, and its period may have been only the pace of a replay.
    """
    if not (config.start_from and spacing):
        return []
    stored = read_stored(config.start_from, config.model)
    learnt_at = stored.spacing or stored.period or spacing
    ratio = max(spacing / learnt_at, learnt_at / spacing)
    if ratio < _SAME_PERIOD:
        return []
    cause = (
        f"{stored.file}: this model was learnt from rows {learnt_at:g} s apart, "
        f"and these are {spacing:g} s apart"
    )
    if ratio < _OTHER_PERIOD or config.live or not (stored.spacing and config.family.has_memory):
        return [f"{cause}, so its alarms may be false"]
    if spacing < learnt_at:
        raise InputError(f"{cause}: give --period {learnt_at:g}")
    raise InputError(f"{cause}: learn it again with --period {spacing:g}")


def with_saved_settings(config: Config) -> Config:
    """Take those, and the graph and the topics unless they are given, from `start_from`."""
    if not config.start_from:
        return config
    stored = read_stored(config.start_from, config.model)
    config = with_saved_family(config, stored)
    if not stored.brings:
        return config
    sensors, edges = dict(config.sensors), config.edges
    # Where the file gives topics, the sensors that it lists are all that there are.
    listed = any(sensor.topic for sensor in sensors.values())
    if edges is None and not config.graph:
        network = stored.network
        if listed:
            network = network.without(set(network.sensors).difference(sensors))
        sensors = {name: config.sensor(name) for name in network.sensors} | sensors
        edges = network.terms
    elif config.data and not listed:
        # With any graph, a table's columns must be read as they were for the model.
        for name, saved in stored.sensors.items():
            if saved.changed.keys() & {"sampling", "wrap", "command"} and not saved.topic:
                sensors.setdefault(name, SensorConfig())
    for name in sensors.keys() & stored.sensors.keys():
        saved = stored.sensors[name]
        if listed:
            # The file says how each topic is read, and that includes its wrap.
            saved = replace(saved.meaning, wrap=0.0)
        # A saved threshold is applied once the data are known.
        sensors[name] = replace(saved, **{"threshold": "", **sensors[name].changed})
    return replace(config, sensors=sensors, edges=edges, given=config.given | {"model"})
