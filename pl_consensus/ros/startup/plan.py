"""Which nodes run in which process, with which parameters. `run` and the launch files share it."""

from __future__ import annotations

import bisect
import itertools
import json
import math
import os
import posixpath
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.estimation.options import CENTRAL
from pl_consensus.fleet.carrying import with_saved_settings
from pl_consensus.fleet.description import Fleet, describe, open_fleet
from pl_consensus.io.files import write_text
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.estimates import write_model
from pl_consensus.io.results.model import model_file
from pl_consensus.io.sources import require_rosbags
from pl_consensus.limits import MAX_PROCESSES
from pl_consensus.model.network import Parameter
from pl_consensus.ros.process import NodePlan, ProcessPlan, place_of
from pl_consensus.ros.startup import isolation
from pl_consensus.ros.startup.policy import enclave_of
from pl_consensus.settings.config import Config, SensorConfig
from pl_consensus.settings.declaration import settings_of
from pl_consensus.settings.fleet_file import dump_config
from pl_consensus.text.cells import clean_name, did_you_mean
from pl_consensus.text.names import token

_MOST_SENSORS_WITH_SERVICES = 128
_MOST_PROCESSES_WITH_SERVICES = 32
_SENSOR_SETTINGS = tuple(settings_of(Config, "sensor"))


@dataclass(frozen=True)
class Plan:
    """The processes to start. When the first one ends, the run is over."""

    processes: list[ProcessPlan]
    environment: dict[str, str]
    config: Config
    notes: list[str]

    @property
    def endless(self) -> bool:
        """Whether only a signal ends it: it reads live topics, or has no monitor."""
        return self.config.live or self.processes[0].nodes[0].kind != "monitor"

    def opening_lines(self) -> list[str]:
        """What is about to start, and where to find it."""
        sensors = sum(node.kind == "sensor" for process in self.processes for node in process.nodes)
        domain = (os.environ | self.environment).get("ROS_DOMAIN_ID") or "0"
        doubt = self.environment and isolation.doubt_of_loopback()
        return [
            *[f"warning: {doubt}"] * bool(doubt),
            *(f"note: {note}" for note in self.notes),
            f"starting {sensors} sensor(s) in {self.config.namespace}, ROS domain {domain}"
            + (", on loopback" if self.environment and not doubt else ""),
        ]


@contextmanager
def plan_fleet(config: Config, inputs: Sequence[str] = ()) -> Iterator[Plan]:
    """Check a fleet, write what its nodes will read, and hold its folder and domain meanwhile."""
    _check_method(config)
    config = _check_record(with_saved_settings(config))
    start = config.start_from and str(model_file(config.start_from))
    with ExitStack() as stack:
        folder = Path(config.out).absolute()
        with open_fleet(config) as fleet:
            if not (config.data or config.live):
                # A model that cannot be simulated is refused before anything starts.
                fleet.config.family.sampler(fleet.network.sensors, fleet.truth)
            count, rows = _process_count(fleet), 0 if config.live else fleet.length
        if fleet.of_table:
            # In a replay the period is the pace, which a table's own spacing must not slow down.
            fleet.config = replace(fleet.config, period=config.period)
        inputs = [config.data, config.graph, config.within, start, *inputs]
        stack.enter_context(results.claim(folder, inputs))
        environment, namespace = _isolate(fleet.config, stack)
        config = fleet.config = replace(scaled(fleet.config, count), namespace=namespace)
        files = [results.RESOLVED, results.GRAPH]
        if not results.is_input(folder / results.GRAPH, inputs):
            results.write_graph(folder, fleet.network)
        if fleet.truth and not config.truth:
            write_model(folder / results.TRUTH, fleet.truth)
            config = replace(config, truth=str(folder / results.TRUTH))
        if config.truth and Path(config.truth).absolute() == folder / results.TRUTH:
            files.append(results.TRUTH)
        write_text(folder / results.RESOLVED, dump_config(config))
        shared: dict[str, Any] = {"config": str(folder / results.RESOLVED)}
        facts, services = (
            {"notes": fleet.notes, "files": files, "rows": rows},
            _with_services(config),
        )
        if len(fleet.clock.times):
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pl_consensus-"))
            fleet.clock.save(Path(clock := f"{scratch}/clock.npz"))
            facts["clock"] = clock
        centre = [NodePlan("monitor", namespace, shared | facts, services)]
        if not config.live:
            centre.append(NodePlan("source", namespace, shared, services))
        if config.record:
            centre.append(NodePlan("recorder", namespace, shared, services))
        sensors = [sensor_plan(fleet, name) for name in fleet.network.sensors]
        groups = {"fleet": centre + sensors}
        if count > 1:
            ends = _even_shares(fleet, count)
            groups = {"monitor": centre}
            groups |= {f"sensors_{i}": sensors[ends[i] : ends[i + 1]] for i in range(count)}
        for nodes in groups.values():
            if len(nodes) > 1 and nodes[-1].kind == "sensor":
                nodes[0] = nodes[0]._replace(enclave=enclave_of(config))
        yield Plan(_written(groups, stack), environment, config, fleet.notes)


def share_of(fleet: Fleet, names: Sequence[str], input_namespace: str = "") -> list[str]:
    """One robot's sensors, whose relative topics it moves. A name may be a list like a,b."""
    config, known = fleet.config, fleet.network.sensors
    parts = (p for name in names for p in ([name] if name in known else name.split(",")))
    names = list(dict.fromkeys(map(clean_name, parts)))
    for name in names:
        if name not in known:
            where = f"{config.origin}: " * bool(config.origin)
            raise InputError(f"{where}there is no sensor {name!r}: {did_you_mean(name, known)}")
    if input_namespace:
        if not names:
            raise InputError("an input namespace is that of one robot: name it with --sensor")
        try:
            home = settings_of(Config)["namespace"].parse(input_namespace)
        except InputError as error:
            raise InputError(f"the input namespace {error}") from None
        readers = ((name, own) for name in names if (own := config.sensor(name)).topic)
        moved = {n: replace(own, topic=posixpath.join(home, own.topic)) for n, own in readers}
        fleet.config = replace(config, sensors={**config.sensors, **moved})
    return names


@contextmanager
def plan_robot(config: Config, names: Sequence[str], input_namespace: str = "") -> Iterator[Plan]:
    """Some sensors of a fleet, in one process on their robot."""
    _check_method(config)
    fleet = describe(replace(config, data=""))
    names = share_of(fleet, names, input_namespace)
    fleet.config = replace(fleet.config, namespace=config.namespace or isolation.DEFAULT_NAMESPACE)
    environment = isolation.loopback_environment() if config.network == "loopback" else {}
    services, enclave = config.services != "false", enclave_of(fleet.config, names)
    nodes = [sensor_plan(fleet, n)._replace(services=services, enclave=enclave) for n in names]
    with ExitStack() as stack:
        yield Plan(
            _written({token(names[0]): nodes}, stack), environment, fleet.config, fleet.notes
        )


def sensor_plan(fleet: Fleet, name: str) -> NodePlan:
    """A sensor is told its own settings and its neighbours' names, and nothing else."""
    config = fleet.config
    own = config.sensor(name)
    if not config.live:
        own = SensorConfig(threshold=own.threshold, minimum=own.minimum, maximum=own.maximum)
    parameters: dict[str, Any] = {
        "name": name,
        **place_of(fleet.network.neighbourhood(name)),
        **{setting: getattr(config, setting) for setting in _SENSOR_SETTINGS},
        **vars(own),
    }
    parameters["missing"] = list(config.missing) if config.live else []
    if not config.surprise_rule.decides:
        del parameters["surprise_threshold"]
    if config.checkpoint_dir and not config.live:
        parameters["source_id"] = fleet.source_id
    if config.known_fields:
        parameters["known_field"] = fleet.truth[Parameter(config.family.known_kind, (name,))]
    services = _with_services(config)
    return NodePlan("sensor", f"{config.namespace.rstrip('/')}/{token(name)}", parameters, services)


def _with_services(config: Config) -> bool:
    """Services nearly double a sensor's endpoints, each of which every process keeps track of."""
    sensors = len(config.sensors)
    processes = min(config.processes or sensors, sensors)
    small = sensors <= _MOST_SENSORS_WITH_SERVICES and processes <= _MOST_PROCESSES_WITH_SERVICES
    return small if config.services == "auto" else config.services == "true"


def _check_method(config: Config) -> None:
    if config.method in CENTRAL:
        raise InputError(
            f"{config.method} needs all the data in one place: use it with pl-consensus fit, "
            "or run admm, which reaches the joint-mple estimate"
        )


def _check_record(config: Config) -> Config:
    if not config.record:
        return config
    require_rosbags()
    path = Path(config.record).resolve()
    if path.exists() or Path(config.out).resolve().is_relative_to(path):
        raise InputError(
            f"{config.record} exists or would hold the results: record to a new folder"
        )
    if config.data and path.is_relative_to(Path(config.data).resolve()):
        raise InputError(f"{config.record} is inside the bag {config.data}: record elsewhere")
    nearest = next(parent for parent in path.parents if parent.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{config.record}: cannot be made, as {nearest} is not a writable folder")
    named_mcap = path.suffix == ".mcap" and "storage" not in config.given
    return replace(config, storage="mcap") if named_mcap else config


def _process_count(fleet: Fleet) -> int:
    sensors = len(fleet.network.sensors)
    count = min(fleet.config.processes or sensors, sensors)
    if count > MAX_PROCESSES:
        raise InputError(f"{count} processes are over the limit of {MAX_PROCESSES} on one machine")
    return count


def _even_shares(fleet: Fleet, count: int) -> list[int]:
    """Where each process's sensors begin and end. With a memory, a hub works as much as many."""
    network, cuts = fleet.network, [0]
    sizes = (len(network.neighbourhood(name).members) for name in network.sensors)
    work = list(
        itertools.accumulate(1 + fleet.config.family.has_memory * (n / 8) ** 2 for n in sizes)
    )
    for index in range(1, count + 1):
        cut = bisect.bisect(work, work[-1] * index / count + 1e-9)
        cuts.append(min(max(cut, cuts[-1] + 1), len(work) - count + index))
    return cuts


def scaled(config: Config, processes: int) -> Config:
    """Slow the default clocks of a large fleet, whose sensors all share one machine's cores."""
    sensors = len(config.sensors)
    load = max(sensors / 100, processes / 20, len(config.edges or ()) / 400)
    pace = max(1.0, math.sqrt(sensors / 16))
    if config.family.has_memory:
        pace = max(pace, min(2 * pace, sensors / 20))
    defaults: dict[str, Any] = {
        "batch_period": config.batch_period * pace,
        "peer_timeout": config.peer_timeout * max(1.0, load),
        "refit_period": config.refit_period * max(pace, load),
        "startup_timeout": config.startup_timeout * max(1.0, load),
    }
    return replace(config, **{k: v for k, v in defaults.items() if k not in config.given})


def _isolate(config: Config, stack: ExitStack) -> tuple[dict[str, str], str]:
    local = config.network == "loopback" or (config.network == "auto" and not config.live)
    environment = isolation.loopback_environment() if local else {}
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if domain and not (domain.isdecimal() and int(domain) <= 232):
        raise InputError(f"ROS_DOMAIN_ID must be a number from 0 to 232, not {domain!r}")
    if local and not config.live and not domain:
        domain = environment["ROS_DOMAIN_ID"] = isolation.free_domain(stack)
    return environment, isolation.free_namespace(domain or "0", config.namespace, stack)


def _written(groups: dict[str, list[NodePlan]], stack: ExitStack) -> list[ProcessPlan]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pl_consensus-")))
    processes = [
        ProcessPlan(name, nodes, folder / f"{name}.json") for name, nodes in groups.items()
    ]
    for process in processes:
        process.file.write_text(json.dumps(process.nodes))
    return processes
