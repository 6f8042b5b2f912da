"""Read and write fleet files. A mistake is reported with its line."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from pl_consensus.errors import InputError
from pl_consensus.formats.settings.config import CONFIG_VERSION, Config
from pl_consensus.formats.text.decoding import TextFile, place
from pl_consensus.formats.text.plain_yaml import expanded_size
from pl_consensus.limits import (
    MAX_CONFIG_BYTES,
    MAX_CONFIG_ENTRIES,
    MAX_SENSORS,
    MAX_TERMS_PER_SENSOR,
)
from pl_consensus.model.network import SEPARATOR, Network, Term, check_name
from pl_consensus.model.topologies import is_generator
from pl_consensus.signals.cells import clean_name, did_you_mean
from pl_consensus.signals.declaration import Setting, settings_of
from pl_consensus.signals.settings import SensorConfig

_SETTINGS = settings_of(Config)
_SENSOR_SETTINGS = settings_of(SensorConfig)
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"


def load_config(path: str | None, overrides: Mapping[str, object] | None = None) -> Config:
    """The fleet file at `path`, if any, under `overrides`, whose paths start from here."""
    encoding = str((overrides or {}).get("encoding", "")) or None
    values: dict[str, Any] = {}
    notes: tuple[str, ...] = ()
    if path:
        file = _FleetFile(Path(path).expanduser(), encoding)
        values = file.read()
        notes = file.notes
    for name, raw in (overrides or {}).items():
        try:
            values |= _parsed(name, raw, Path())
        except InputError as error:
            raise InputError(f"{name} {error}") from None
    if overrides and "graph" in overrides:
        for name in {"edges", "nearest", "radius", "within"} - overrides.keys():
            values.pop(name, None)
    config = Config(**values, origin=path or "", given=frozenset(values), notes=notes)
    if 0 < config.half_life < 2:
        raise InputError(f"half_life counts samples and is at least 2, not {config.half_life:g}")
    if 0 < config.period < 1e-6:
        raise InputError(f"period is at least 1e-06 seconds, not {config.period:g}")
    return config


def dump_config(config: Config) -> str:
    """A fleet file that says the same as `config` from any folder."""

    def changed(owner: object, declared: Mapping[str, Setting]) -> dict[str, Any]:
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, setting in declared.items()
            if (value := getattr(owner, name)) != setting.default
        }

    document = {"version": CONFIG_VERSION, "model": config.model, "method": config.method}
    document |= changed(config, _SETTINGS)
    for name, value in document.items():
        if name in _SETTINGS and _is_path(_SETTINGS[name], value):
            document[name] = os.path.abspath(str(value))
    document["sensors"] = {n: changed(s, _SENSOR_SETTINGS) for n, s in config.sensors.items()}
    if config.edges is not None:
        document["edges"] = [list(term) for term in config.edges]
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _is_path(setting: Setting, value: Any) -> bool:
    is_graph = setting is _SETTINGS["graph"] or setting is _SETTINGS["within"]
    generated = is_graph and (is_generator(value) or value in ("complete", "learn"))
    return setting.path and bool(value) and not generated


def _parsed(name: str, raw: object, folder: Path) -> dict[str, Any]:
    """The fields of `Config` that a setting fills. Its paths start from `folder`."""
    setting = _SETTINGS[name]
    if name != "data":
        return {name: _located(setting, setting.parse(raw), folder)}
    listed = raw if isinstance(raw, list) else [raw]
    paths = [_located(setting, setting.parse(each), folder) for each in listed]
    if len(paths) > 1 and not all(paths):
        raise InputError("has an empty path in its list")
    return {"data": paths[0] if paths else "", "more_data": tuple(paths[1:])}


def _located(setting: Setting, value: Any, folder: Path) -> Any:
    return str(folder / os.path.expanduser(value)) if _is_path(setting, value) else value


class _FleetFile:
    """Walks the YAML nodes, so that `on` or `007` stays the name that the user typed."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._encoding = encoding
        #: What had to be guessed in order to read it.
        self.notes: tuple[str, ...] = ()

    def _error(self, node: yaml.Node, cause: object) -> InputError:
        return InputError(f"{place(self._path, node.start_mark.line + 1)}: {cause}")

    def read(self) -> dict[str, Any]:
        root = self._compose()
        if expanded_size(root, {}) > MAX_CONFIG_ENTRIES:
            limit = f"the limit of {MAX_CONFIG_ENTRIES:,} names and values"
            raise self._error(root, f"its aliases and merges expand to over {limit}")
        values: dict[str, Any] = {}
        entries = {
            key.value.strip().lower().replace("-", "_"): (key, v) for key, v in self._map(root)
        }
        if "version" in entries:
            self._check_version(entries.pop("version")[1])
        for name, (key, node) in entries.items():
            if name == "sensors":
                values[name] = self._sensors(node)
            elif name == "edges":
                values[name] = self._edges(node)
            elif name not in _SETTINGS:
                hint = did_you_mean(name, [*_SETTINGS, "sensors", "edges"])
                raise self._error(key, f"there is no setting {key.value!r}: {hint}")
            elif node.tag != _NULL:
                with self._blaming(name, node):
                    values |= _parsed(name, self._raw(node), self._path.parent)
        if "edges" in values and values.get("graph"):
            raise self._error(entries["edges"][0], "give graph or edges, not both")
        if values.get("sensors") and "edges" in values:
            self._check_ends(entries["edges"][1], values["sensors"], values["edges"])
        return values

    def _compose(self) -> yaml.Node:
        file = TextFile(self._path, limit=MAX_CONFIG_BYTES, encoding=self._encoding)
        text = "".join(file.pieces()).replace("\N{NO-BREAK SPACE}", " ")
        self.notes = tuple(file.notes)
        try:
            documents = [d for d in yaml.compose_all(text, yaml.SafeLoader) if d.tag != _NULL]
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark
            tabs = "'\\t'" in str(error.problem)
            cause = "a tab, which YAML forbids: use spaces" if tabs else error.problem
            raise InputError(
                f"{place(self._path, mark.line + 1 if mark else None)}: {cause}"
            ) from None
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{self._path}: this is not YAML: {error}".splitlines()[0]) from None
        if not documents:
            raise InputError(
                f"{self._path}: the file is empty: start with a line like graph: star:10"
            )
        if len(documents) > 1:
            raise self._error(documents[1], "a second document starts here: keep one fleet a file")
        return documents[0]

    def _map(self, node: yaml.Node, depth: int = 0) -> Iterator[tuple[yaml.Node, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode) or depth > 4:
            raise self._error(node, "expected lines of the form name: value")
        seen: dict[str, int] = {}
        for key, value in sorted(node.value, key=lambda entry: entry[0].tag != _MERGE):
            if key.tag == _MERGE:
                yield from self._map(value, depth + 1)
                continue
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a name must be plain text")
            if key.value in seen:
                raise self._error(key, f"{key.value!r} is already given on line {seen[key.value]}")
            seen[key.value] = key.start_mark.line + 1
            yield key, value

    def _check_version(self, node: yaml.Node) -> None:
        if node.value not in (str(CONFIG_VERSION), f"{CONFIG_VERSION}.0"):
            raise self._error(
                node, f"this release reads fleet files of version {CONFIG_VERSION}: upgrade it"
            )

    def _value(self, name: str, setting: Setting, node: yaml.Node) -> Any:
        with self._blaming(name, node):
            return setting.parse(self._raw(node))

    @contextmanager
    def _blaming(self, name: str, node: yaml.Node) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._error(node, f"{name} {error}") from None

    @staticmethod
    def _raw(node: yaml.Node) -> str | list[str]:
        if isinstance(node, yaml.ScalarNode):
            return str(node.value)
        if not isinstance(node, yaml.SequenceNode) or not all(
            isinstance(item, yaml.ScalarNode) for item in node.value
        ):
            raise InputError("must be a plain value or a list of them")
        return [item.value for item in node.value]

    def _name(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._error(node, "expected a sensor's name")
        try:
            check_name(name := clean_name(node.value))
        except InputError as error:
            raise self._error(node, error) from None
        return name

    def _sensors(self, node: yaml.Node) -> dict[str, SensorConfig]:
        if len(node.value) > MAX_SENSORS:
            raise self._error(node, f"there are over {MAX_SENSORS} sensors, the limit")
        if isinstance(node, yaml.SequenceNode):
            return {self._name(item): SensorConfig() for item in node.value}
        sensors = {}
        for name, body in () if node.tag == _NULL else self._map(node):
            values = {}
            if isinstance(body, yaml.ScalarNode) and body.tag != _NULL:
                values["topic"] = self._value("topic", _SENSOR_SETTINGS["topic"], body)
            for key, value in () if isinstance(body, yaml.ScalarNode) else self._map(body):
                word = key.value.strip().lower()
                if word not in _SENSOR_SETTINGS:
                    hint = did_you_mean(word, _SENSOR_SETTINGS)
                    raise self._error(key, f"a sensor has no setting {key.value!r}: {hint}")
                if value.tag != _NULL:
                    values[word] = self._value(word, _SENSOR_SETTINGS[word], value)
            sensor = self._name(name)
            try:
                sensors[sensor] = SensorConfig(**values)
            except InputError as error:
                raise self._error(name, error) from None
        return sensors

    def _edges(self, node: yaml.Node) -> tuple[Term, ...]:
        if node.tag == _NULL:
            return ()
        if not isinstance(node, yaml.SequenceNode):
            raise self._error(node, "edges must be a list, with lines like - [left, right]")
        terms = []
        for item in node.value:
            if isinstance(item, yaml.ScalarNode) and SEPARATOR in item.value:
                term = tuple(map(clean_name, item.value.split(SEPARATOR)))
            elif isinstance(item, yaml.SequenceNode) and len(item.value) <= MAX_TERMS_PER_SENSOR:
                term = tuple(map(self._name, item.value))
            else:
                raise self._error(item, "an edge is a list of sensors, like [left, right]")
            try:
                Network((), [term])
            except InputError as error:
                raise self._error(item, error) from None
            terms.append(term)
        return tuple(terms)

    def _check_ends(
        self, node: yaml.Node, sensors: Mapping[str, SensorConfig], edges: tuple[Term, ...]
    ) -> None:
        """Where the sensors are all listed, an unlisted end is a typing mistake."""
        of_data = {"threshold", "minimum", "maximum"}
        if any(of_data & sensor.changed.keys() and not sensor.topic for sensor in sensors.values()):
            return
        for item, term in zip(node.value, edges, strict=True):
            for name in term:
                if name not in sensors:
                    hint = did_you_mean(name, sensors)
                    raise self._error(item, f"{name!r} is not under sensors: {hint}")
