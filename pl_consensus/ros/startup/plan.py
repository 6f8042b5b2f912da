"""Which nodes run in which process, with which parameters. `run` and the launch files share it."""

from __future__ import annotations

import json
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pl_consensus.consensus.options import CENTRAL
from pl_consensus.errors import InputError
from pl_consensus.fleet.carrying import with_saved_settings
from pl_consensus.fleet.description import Fleet, describe, open_fleet
from pl_consensus.fleet.watching import require_thresholds
from pl_consensus.formats.files import write_text
from pl_consensus.formats.libraries import require
from pl_consensus.formats.results import folder as results
from pl_consensus.formats.results.estimates import write_model
from pl_consensus.formats.results.model import model_file
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import dump_config
from pl_consensus.model.network import SEPARATOR, Parameter
from pl_consensus.ros.process import NodePlan, ProcessPlan, place_of
from pl_consensus.ros.startup import isolation, sizing
from pl_consensus.ros.startup.policy import enclave_of
from pl_consensus.ros.startup.robot import repaired_sensors, robot_plan, share_of
from pl_consensus.signals.declaration import settings_of
from pl_consensus.signals.names import token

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
        lines = []
        # A plan has an environment only to keep it on loopback.
        on_loopback = bool(self.environment)
        if on_loopback:
            warning = isolation.loopback_warning()
            if warning:
                lines.append(f"warning: {warning}")
                on_loopback = False
        lines.extend(f"note: {note}" for note in self.notes)

        kinds = [node.kind for process in self.processes for node in process.nodes]
        what = f"starting {kinds.count('sensor')} sensor(s)"
        if "watch" in kinds:
            what = f"watching {len(self.config.sensors)} sensor(s)"
        environment = os.environ | self.environment
        domain = environment.get("ROS_DOMAIN_ID") or "0"
        start = f"{what} in {self.config.namespace}, ROS domain {domain}"
        if on_loopback:
            start += ", on loopback"
        return [*lines, start]


@contextmanager
def plan_fleet(config: Config, inputs: Sequence[str] = ()) -> Iterator[Plan]:
    """Check a fleet, write what its nodes will read, and hold its folder and domain meanwhile.

    `inputs` are further files that the results must not overwrite.
    """
    _check_method(config)
    config = with_saved_settings(config)
    config = _check_record(config)
    saved_model = str(model_file(config.start_from)) if config.start_from else ""
    inputs = [config.data, config.graph, config.within, saved_model, *inputs]
    with open_fleet(config, replay=True) as fleet:
        if not (config.data or config.live):
            # A model that cannot be simulated is refused before anything starts.
            fleet.config.family.sampler(fleet.network.sensors, fleet.truth)
        if fleet.config.live:
            repaired_sensors(fleet.config, fleet.network.sensors)  # A mistake is refused early.
        process_count = sizing.process_count(fleet)
        row_count = 0 if config.live else fleet.length

    with ExitStack() as stack:
        folder = Path(config.out).absolute()
        stack.enter_context(results.claim(folder, inputs))
        environment, namespace = isolation.isolate(fleet.config, stack)
        fleet.config = sizing.with_scaled_timing(fleet.config, process_count)
        fleet.config = replace(fleet.config, namespace=namespace)
        resolved, files = _write_resolved(fleet, folder, inputs)

        for_monitor = {"notes": fleet.notes, "files": files, "rows": row_count}
        if len(fleet.clock.times):
            clock_file = _temporary_folder(stack) / "clock.npz"
            fleet.clock.save(clock_file)
            for_monitor["clock"] = str(clock_file)
        central_nodes = _central_plans(resolved, folder / results.RESOLVED, for_monitor)
        groups = _group_into_processes(fleet, central_nodes, process_count)
        processes = _write_processes(groups, stack)
        yield Plan(processes, environment, resolved, fleet.notes)


def _write_resolved(fleet: Fleet, folder: Path, inputs: Sequence[str]) -> tuple[Config, list[str]]:
    """Write the fleet with nothing left to decide, for the central nodes and for the record.

    Returns the configuration as written, and the names of the files that belong to this run.
    """
    config = fleet.config
    files = [results.RESOLVED, results.GRAPH]
    if not results.is_input(folder / results.GRAPH, inputs):
        results.write_graph(folder, fleet.network)
    truth_file = folder / results.TRUTH
    if fleet.truth and not config.truth:
        write_model(truth_file, fleet.truth)
        config = replace(config, truth=str(truth_file))
    if config.truth and Path(config.truth).absolute() == truth_file:
        files.append(results.TRUTH)
    write_text(folder / results.RESOLVED, dump_config(config))
    return config, files


def _central_plans(config: Config, fleet_file: Path, for_monitor: dict[str, Any]) -> list[NodePlan]:
    """The monitor, and the source and the recorder where they are needed."""
    parameters = {"config": str(fleet_file)}
    services = sizing.has_services(config)
    nodes = [NodePlan("monitor", config.namespace, parameters | for_monitor, services)]
    if config.live:
        robot = robot_plan(config, list(config.sensors), beside_monitor=True)
        nodes.append(robot._replace(services=services))
    else:
        nodes.append(NodePlan("source", config.namespace, parameters, services))
    if config.record:
        nodes.append(NodePlan("recorder", config.namespace, parameters, services))
    return nodes


def _group_into_processes(
    fleet: Fleet, central_nodes: list[NodePlan], process_count: int
) -> dict[str, list[NodePlan]]:
    """The nodes of each process, by the process's name. The monitor's comes first."""
    sensors = [sensor_plan(fleet, name) for name in fleet.network.sensors]
    if process_count > 1:
        groups = {"monitor": central_nodes}
        for index, share in enumerate(sizing.even_shares(fleet, process_count)):
            groups[f"sensors_{index}"] = sensors[share]
    else:
        groups = {"fleet": central_nodes + sensors}
    # A process takes the enclave of its first node. Where a sensor has company, that must be the
    # one that allows everything of the fleet.
    for nodes in groups.values():
        if len(nodes) > 1 and nodes[-1].kind == "sensor":
            nodes[0] = nodes[0]._replace(enclave=enclave_of(fleet.config))
    return groups


@contextmanager
def plan_robot(config: Config, names: Sequence[str], input_namespace: str = "") -> Iterator[Plan]:
    """Some sensors of a fleet, or with no `names` all of them, in one process on their robot."""
    _check_method(config)
    fleet = describe(replace(config, data=""))
    fleet.config = replace(fleet.config, namespace=config.namespace or isolation.DEFAULT_NAMESPACE)
    names = share_of(fleet, names, input_namespace)
    environment = isolation.loopback_environment() if config.network == "loopback" else {}
    nodes = [sensor_plan(fleet, name) for name in names]
    if fleet.config.live:
        robot = robot_plan(fleet.config, names, beside_monitor=False)
        for node in nodes:
            node.parameters["robot"] = robot.namespace
        nodes.append(robot)
    # A robot has few sensors, however large its fleet.
    services = config.services != "false"
    enclave = enclave_of(fleet.config, names)
    nodes = [node._replace(services=services, enclave=enclave) for node in nodes]
    # Launch puts a process's name before each line of its log.
    process_name = token(names[0]) if len(names) == 1 else "sensors"
    with ExitStack() as stack:
        processes = _write_processes({process_name: nodes}, stack)
        yield Plan(processes, environment, fleet.config, fleet.notes)


@contextmanager
def plan_watch(config: Config, input_namespace: str = "") -> Iterator[Plan]:
    """The one node that watches a robot by the model in `start_from`, and its results folder."""
    if not Path(config.start_from).is_dir():
        raise InputError(f"{config.start_from}: there is no such results folder")
    fleet = describe(replace(config, data=""))
    config = fleet.config
    if not config.live:
        raise InputError(
            f"{config.start_from}: this model names no topics, as it was not learnt from bags: "
            "give a fleet file with a topic for each sensor"
        )
    if config.surprise_rule.decides:
        raise InputError("watch judges by learnt thresholds: leave surprise_threshold out")
    require_thresholds(fleet)
    names = share_of(fleet, [], input_namespace or "/")
    config = fleet.config
    repaired_sensors(config, names)
    config = replace(config, namespace=config.namespace or isolation.DEFAULT_NAMESPACE)
    if "out" not in config.given:  # Robots that share a machine must not share their results.
        config = replace(config, out=os.path.join(config.out, input_namespace.strip("/")))

    with ExitStack() as stack:
        stack.enter_context(results.claim(Path(config.out), [str(model_file(config.start_from))]))
        environment, _ = isolation.isolate(config, stack)
        fleet_file = _temporary_folder(stack) / results.RESOLVED
        write_text(fleet_file, dump_config(config))
        parameters = {"config": str(fleet_file), "sensitivity": config.sensitivity}
        node = NodePlan("watch", config.namespace, parameters | {"planned_at": time.time()})
        yield Plan(_write_processes({"watch": [node]}, stack), environment, config, fleet.notes)


def sensor_plan(fleet: Fleet, name: str) -> NodePlan:
    """A sensor is told its own settings and its neighbours' names and meanings, and no more."""
    config = fleet.config
    own = config.sensor(name)
    if not config.live:
        # The source node does the reading, so the settings of a topic do not apply.
        own = replace(own.meaning, threshold=own.threshold)
    neighbourhood = fleet.network.neighbourhood(name)
    parameters: dict[str, Any] = {
        "name": name,
        **place_of(neighbourhood),
        "neighbour_settings": [
            f"{neighbour}{SEPARATOR}{setting}={value}"
            for neighbour in neighbourhood.neighbours
            for setting, value in config.sensor(neighbour).meaning.changed.items()
        ],
        **{setting: getattr(config, setting) for setting in _SENSOR_SETTINGS},
        **vars(own),
    }
    parameters["missing"] = list(config.missing) if config.live else []
    if not config.surprise_rule.decides:
        del parameters["surprise_threshold"]
    if config.checkpoint_dir and not config.live:
        parameters["source_id"] = fleet.source_id
    if config.known_fields:
        field = Parameter(config.family.known_kind, (name,))
        parameters["known_field"] = fleet.truth[field]
    namespace = f"{config.namespace.rstrip('/')}/{token(name)}"
    return NodePlan("sensor", namespace, parameters, sizing.has_services(config))


def _check_method(config: Config) -> None:
    if config.method in CENTRAL:
        raise InputError(
            f"{config.method} needs all the data in one place: use it with pl-consensus fit, "
            "or run admm, which reaches the joint-mple estimate"
        )


def _check_record(config: Config) -> Config:
    """Refuse a bag that cannot be written, and take its storage from a name like run.mcap."""
    if not config.record:
        return config
    require("rosbags")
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
    if path.suffix == ".mcap" and "storage" not in config.given:
        return replace(config, storage="mcap")
    return config


def _temporary_folder(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pl_consensus-")))


def _write_processes(groups: dict[str, list[NodePlan]], stack: ExitStack) -> list[ProcessPlan]:
    """Write the file that each process starts from. It lasts until the stack closes."""
    folder = _temporary_folder(stack)
    processes = []
    for name, nodes in groups.items():
        file = folder / f"{name}.json"
        file.write_text(json.dumps(nodes))
        processes.append(ProcessPlan(name, nodes, file))
    return processes
