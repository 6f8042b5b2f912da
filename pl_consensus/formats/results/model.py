"""`model/model.json`: all that a fleet needs for predictions and alarms from its first row."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.compat.baselines import read_baseline
from pl_consensus.errors import InputError
from pl_consensus.formats.files import write_text
from pl_consensus.formats.results.estimates import family_of, network_of, read_estimates
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.text.decoding import read_text
from pl_consensus.limits import MAX_MODEL_BYTES, MAX_MODEL_OBJECTS, MAX_MODEL_VALUES
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.families import family_named
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.signals.declaration import settings_of
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.watchdog.prediction.local_model import Context, SavedModel

#: Version 2 has another layout of each baseline's numbers.
MODEL_VERSION = 2
MODEL = "model/model.json"
_FORMAT = "pl_consensus model"


@dataclass(frozen=True)
class StoredModel:
    """What `start_from` names. Only a folder `brings` its settings to the fleet.

    `period` is the setting that it was learnt with, and `spacing` how far apart its rows were.
    """

    file: Path
    brings: bool
    model: str
    network: Network
    period: float
    sensors: Mapping[str, SensorConfig]
    saved: SavedModel
    spacing: float = 0.0

    def for_network(self, network: Network) -> SavedModel:
        """The part that concerns these sensors."""
        names = set(network.sensors)
        contexts = {name: c for name, c in self.saved.contexts.items() if name in names}
        # A context also covers the neighbours of old, which are then missing and not forgotten.
        names.update(m for c in contexts.values() if c.linear for m in c.linear.members)
        estimates = {p: e for p, e in self.saved.estimates.items() if names.issuperset(p.sensors)}
        return SavedModel(estimates, contexts)


def write_model_folder(
    folder: Path,
    config: Config,
    estimates: Sequence[Estimate],
    contexts: Mapping[str, Context],
    spacing: float,
) -> None:
    """Save a model. `config` spells the network out."""
    sensors: dict[str, dict[str, Any]] = {}
    for name, own in config.sensors.items():
        context = contexts.get(name)
        entry = sensors[name] = {"settings": own.changed}
        if context:
            entry["context"] = {"values": [[*p, v] for p, v in context.values.items()]}
        if context and (linear := context.linear) and np.isfinite(linear.packed()).all():
            entry["context"] |= {"members": linear.members, "numbers": linear.packed().tolist()}
        if context and (baseline := context.baseline):
            entry["baseline"] = {"members": baseline.members, "numbers": baseline.packed().tolist()}
    document = {
        "format": _FORMAT,
        "version": MODEL_VERSION,
        "model": config.model,
        "period": config.slot_seconds if config.live else config.period,
        "spacing": spacing,
        "edges": config.edges,
        "estimates": [
            [*parameter, value, None if math.isnan(error) else error, samples, status]
            for parameter, value, error, samples, status in estimates
            if not math.isnan(value)
        ],
        "sensors": sensors,
    }
    (folder / MODEL).parent.mkdir(exist_ok=True)
    write_text(folder / MODEL, json.dumps(document, ensure_ascii=False) + "\n")


def model_file(start_from: str) -> Path:
    """The file that holds the model. A results folder of release 0.1.0 has only its estimates."""
    path = Path(start_from)
    if not path.is_dir():
        return path
    files = (path / name for name in (MODEL, Path(MODEL).name, "estimates.csv"))
    if file := next(filter(Path.is_file, files), None):
        return file
    raise InputError(f"{path}: start_from needs a results folder, and this has no {MODEL}")


def read_stored(start_from: str, model: str) -> StoredModel:
    """The model of a results folder or an `estimates.csv`, which is expected to be of `model`.

    The sensors of one process read it once between them.
    """
    file = model_file(start_from)
    facts = file.stat() if file.is_file() else None
    version = (facts.st_size, facts.st_mtime_ns) if facts else None
    return _read(file, Path(start_from).is_dir(), model, version)


@lru_cache(maxsize=1)
def _read(file: Path, brings: bool, model: str, version: tuple[int, int] | None) -> StoredModel:
    if file.suffix == ".json":
        return _read_json(file)
    estimates = read_estimates(file, model)
    parameters = [estimate.parameter for estimate in estimates]
    model = family_of(parameters, model)
    if family_named(model).has_memory:
        raise InputError(f"{file} holds only part of a {model} model: give its results folder")
    known = {e.parameter.key: e for e in estimates if not math.isnan(e.value)}
    return StoredModel(file, brings, model, network_of(parameters), 0.0, {}, SavedModel(known))


def _read_json(file: Path) -> StoredModel:
    text = read_text(file, limit=MAX_MODEL_BYTES)
    try:
        _check_size(text)
        document = json.loads(text)
        if document["format"] != _FORMAT:
            raise InputError(f"this is not a {_FORMAT}")
        if document["version"] not in range(1, MODEL_VERSION + 1):
            raise InputError(f"this release reads models up to version {MODEL_VERSION}")
        model, period = (_setting(Config, name, document[name]) for name in ("model", "period"))
        spacing = _number(document.get("spacing", 0))
        sensors, contexts = {}, {}
        for name, entry in document["sensors"].items():
            known = entry["settings"].keys() & settings_of(SensorConfig).keys()
            sensors[name] = SensorConfig(
                **{k: _setting(SensorConfig, k, entry["settings"][k]) for k in known}
            )
            if "context" in entry:
                contexts[name] = _context(entry["context"], family_named(model).has_memory)
            if usual := entry.get("baseline"):
                baseline = read_baseline(usual["members"], np.array(usual["numbers"], float))
                contexts[name] = contexts[name]._replace(baseline=baseline)
        estimates = {}
        for kind, names, value, error, samples, status in document["estimates"]:
            numbers = _number(value), math.nan if error is None else float(error), int(samples)
            estimate = Estimate(Parameter(kind, tuple(names)), *numbers, Status(status))
            estimates[estimate.parameter.key] = estimate
        network = Network(sensors, document["edges"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{file}: this model is damaged: {error!r}") from None
    saved = SavedModel(estimates, contexts)
    return StoredModel(file, True, model, network, period, sensors, saved, spacing)


def _check_size(text: str) -> None:
    """Parsed, the two characters of an empty list take 60 bytes, so the file's size is no guide."""
    objects = text.count("[") + text.count("{") + text.count('"') // 2
    if objects > MAX_MODEL_OBJECTS or text.count(",") > MAX_MODEL_VALUES:
        raise InputError(
            f"it holds more than a model has: the limits are {MAX_MODEL_VALUES:,} values, and "
            f"{MAX_MODEL_OBJECTS:,} lists and texts"
        )


def _setting(owner: type, name: str, value: object) -> Any:
    try:
        return settings_of(owner)[name].parse(value)
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError("a value is not finite")
    return float(value)


def _context(entry: Mapping[str, Any], has_memory: bool) -> Context:
    values = {Parameter(kind, tuple(names)): _number(v) for kind, names, v in entry["values"]}
    if "members" not in entry:
        return Context(values, None)
    linear = LinearModel.unpacked(entry["members"], np.array(entry["numbers"], float))
    if bool(linear.carry.size) != has_memory:
        raise ValueError("a neighbourhood's model is of another family")
    return Context(values, linear)
