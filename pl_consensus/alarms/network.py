"""Every sensor's baseline, from the history of one table."""

from __future__ import annotations

from collections.abc import Collection

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.calibration import calibrate
from pl_consensus.alarms.history import Sample
from pl_consensus.model.network import Network


def network_baselines(
    network: Network, sample: Sample, commands: Collection[str], *, binary: bool
) -> dict[str, Baseline]:
    """Those of the sensors that have history enough. `sample` has a row for each sensor."""
    place = {name: index for index, name in enumerate(network.sensors)}
    # Sensors with the same members, as all have in a complete graph, share one.
    by_members: dict[tuple[str, ...], Baseline | None] = {}
    found = {}
    for name in network.sensors:
        members = tuple(sorted(network.neighbourhood(name).members))
        if members not in by_members:
            own = sample.select([place[member] for member in members])
            by_members[members] = calibrate(members, own, commands, binary=binary)
        if baseline := by_members[members]:
            found[name] = baseline
    return found
