"""What depends on the size of a fleet that shares one machine: processes, services and timing."""

from __future__ import annotations

import bisect
import itertools
import math
from dataclasses import replace
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import Fleet
from pl_consensus.formats.settings.config import Config
from pl_consensus.limits import MAX_PROCESSES

# The largest fleet to which `services: auto` gives services. These are round figures, which trade
# the use of `ros2 param` and `ros2 service` for memory and the time to start.
_MOST_SENSORS_WITH_SERVICES = 128
_MOST_PROCESSES_WITH_SERVICES = 32

# Members of a neighbourhood whose Kalman filter is taken to cost as much as the rest of a sensor's
# work. A rough figure, which only moves sensors between processes.
_MEMBERS_THAT_DOUBLE_THE_WORK = 8
# Keeps rounding from moving a sensor whose work ends exactly where a share does.
_ROUNDING_MARGIN = 1e-9

# The largest fleets that keep the default timing. These are rules of thumb: lower ones make a fleet
# slower to respond, and with higher ones a busy machine takes a slow sensor for a dead one.
_SENSORS_AT_FULL_LOAD = 100
_PROCESSES_AT_FULL_LOAD = 20
_EDGES_AT_FULL_LOAD = 400
_SENSORS_AT_FULL_PACE = 16
_SENSORS_AT_FULL_PACE_WITH_MEMORY = 20


def has_services(config: Config) -> bool:
    """Services nearly double a sensor's endpoints, each of which every process keeps track of."""
    if config.services != "auto":
        return config.services == "true"
    sensors = len(config.sensors)
    processes = min(config.processes or sensors, sensors)
    return sensors <= _MOST_SENSORS_WITH_SERVICES and processes <= _MOST_PROCESSES_WITH_SERVICES


def process_count(fleet: Fleet) -> int:
    """How many processes the sensors share. `processes: 0` gives each its own."""
    sensors = len(fleet.network.sensors)
    count = min(fleet.config.processes or sensors, sensors)
    if count > MAX_PROCESSES:
        raise InputError(f"{count} processes are over the limit of {MAX_PROCESSES} on one machine")
    return count


def even_shares(fleet: Fleet, processes: int) -> list[slice]:
    """Cut the list of sensors into a slice for each process, with about the same work in each."""
    sensors = fleet.network.sensors
    cumulative_work = list(itertools.accumulate(_work_of(fleet, name) for name in sensors))
    total_work = cumulative_work[-1]
    shares = []
    start = 0
    for number in range(1, processes + 1):
        target = total_work * number / processes
        end = bisect.bisect(cumulative_work, target + _ROUNDING_MARGIN)
        # This process needs a sensor, and so does each that is still to come.
        still_to_come = processes - number
        end = max(end, start + 1)
        end = min(end, len(sensors) - still_to_come)
        shares.append(slice(start, end))
        start = end
    return shares


def _work_of(fleet: Fleet, name: str) -> float:
    """A plain sensor's work is 1. With a memory, a hub works as much as many."""
    if not fleet.config.family.has_memory:
        return 1.0
    members = len(fleet.network.neighbourhood(name).members)
    return 1 + (members / _MEMBERS_THAT_DOUBLE_THE_WORK) ** 2


def with_scaled_timing(config: Config, processes: int) -> Config:
    """Slow the default clocks of a large fleet, whose sensors all share one machine's cores.

    Timeouts grow in proportion to the load, and batches with the square root of the number of
    sensors: 400 sensors with few edges wait 4 times as long, and send a fifth as often. A family
    with a memory slows its batches by up to twice as much. What the user has set stays.
    """
    sensors = len(config.sensors)
    edges = len(config.edges or ())
    load = max(
        1.0,
        sensors / _SENSORS_AT_FULL_LOAD,
        processes / _PROCESSES_AT_FULL_LOAD,
        edges / _EDGES_AT_FULL_LOAD,
    )
    slowdown = max(1.0, math.sqrt(sensors / _SENSORS_AT_FULL_PACE))
    if config.family.has_memory:
        in_proportion = sensors / _SENSORS_AT_FULL_PACE_WITH_MEMORY
        slowdown = max(slowdown, min(2 * slowdown, in_proportion))
    scaled = {
        "batch_period": config.batch_period * slowdown,
        "peer_timeout": config.peer_timeout * load,
        "refit_period": config.refit_period * max(slowdown, load),
        "startup_timeout": config.startup_timeout * load,
    }
    changes: dict[str, Any] = {name: scaled[name] for name in scaled if name not in config.given}
    return replace(config, **changes)
