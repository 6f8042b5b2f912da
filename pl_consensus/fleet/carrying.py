"""The settings that a saved model brings with it."""

from __future__ import annotations

from dataclasses import replace

from pl_consensus.errors import InputError
from pl_consensus.io.results.model import StoredModel, read_stored
from pl_consensus.settings.config import Config, SensorConfig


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
        network = network.without(set(network.sensors).difference(sensors)) if listed else network
        sensors, edges = (
            {name: config.sensor(name) for name in network.sensors} | sensors,
            network.terms,
        )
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
