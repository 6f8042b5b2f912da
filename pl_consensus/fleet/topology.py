"""The network that a configuration names."""

from __future__ import annotations

from pl_consensus.consensus.graph.learning import LEARN
from pl_consensus.errors import InputError
from pl_consensus.formats.graphs.reader import read_graph
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.sources import Source
from pl_consensus.model.network import Network


def network_of(
    config: Config, source: Source | None, of_truth: Network | None
) -> tuple[Network, list[str]]:
    """The network, and notes on it. For a graph that is to be learnt, it is the bound on that."""
    learnt = config.graph == LEARN
    if config.within and not learnt:
        raise InputError("within bounds a graph that is learnt: add --graph learn")
    if learnt and not source:
        raise InputError(
            "a graph is learnt from recorded data: give data, or the edges of graph.csv"
        )
    if learnt and source and not config.within:
        if config.nearest or config.radius:
            raise InputError("nearest and radius need positions: name their file with --within")
        return Network(source.sensors()), []
    if config.edges is not None:
        try:
            network = Network(config.sensors, config.edges)
        except InputError as error:
            raise InputError(f"{config.origin}: {error}") from None
        if not network.sensors:
            raise InputError(f"{config.origin}: edges is empty, and no sensors are listed")
        return network, []
    if not config.graph and of_truth:
        return of_truth, []
    listed = tuple(config.sensors) if config.live or not config.graph else ()
    if not config.graph and not source and not listed:
        raise InputError("there is no graph: give --graph (try grid:4x4) or a fleet file")
    network, notes = read_graph(
        (config.within if learnt else config.graph) or "complete",
        available=listed or (source.sensors() if source else None),
        others=source.others() if source else (),
        nearest=config.nearest or None,
        radius=config.radius or None,
        seed=config.seed,
        options=config.table_options(),
    )
    return network, notes if config.graph else ["no graph was given, so every pair is joined"]
