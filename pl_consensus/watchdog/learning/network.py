"""Every sensor's baseline, from the history of one table."""

from __future__ import annotations

from collections.abc import Collection

from pl_consensus.model.mapping import Mapper
from pl_consensus.model.network import Network
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.learning.calibration import calibrate
from pl_consensus.watchdog.learning.history import Sample


def network_baselines(
    network: Network,
    sample: Sample,
    commands: Collection[str],
    *,
    binary: bool,
    mapper: Mapper = map,
) -> dict[str, Baseline]:
    """Those of the sensors that have history enough. `sample` has a row for each sensor."""
    place = {name: index for index, name in enumerate(network.sensors)}
    members_of = {name: tuple(sorted(network.neighbourhood(name).members)) for name in place}

    def calibrated(members: tuple[str, ...]) -> Baseline | None:
        own = sample.select([place[member] for member in members])
        return calibrate(members, own, commands, binary=binary)

    # Sensors with the same members, as all have in a complete graph, share one.
    distinct = dict.fromkeys(members_of.values())
    found = dict(zip(distinct, mapper(calibrated, distinct), strict=True))
    return {name: each for name, members in members_of.items() if (each := found[members])}
