"""The paper's four graphs, generated from a short description such as `grid:4x4`."""

from __future__ import annotations

import math
import re

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.model.network import Network

EXAMPLES = ("star:10", "grid:4x4", "scale-free:100", "euclidean:100")
_KINDS = tuple(example.partition(":")[0] for example in EXAMPLES)
# The paper's Euclidean graph joins 100 sensors within 0.15, which is this over sqrt(100).
_RADIUS = 1.5


def is_generator(spec: str) -> bool:
    """Whether `spec` asks for a generated graph, rightly or wrongly."""
    kind, colon, _ = spec.partition(":")
    return bool(colon) and kind.strip().lower() in _KINDS


def _parse(spec: str) -> tuple[str, list[int]]:
    """The kind of graph, and its size: two sides for a grid, and one number for the others."""
    kind, _, size = spec.lower().replace(" ", "").partition(":")
    size_pattern = r"\d{1,9}x\d{1,9}" if kind == "grid" else r"\d{1,9}"
    if kind not in _KINDS or not re.fullmatch(size_pattern, size):
        raise InputError(f"graph {spec!r}: write a generator like {', '.join(EXAMPLES)}")
    sides = [int(side) for side in size.split("x")]
    count = math.prod(sides)
    if not 1 <= count <= MAX_SENSORS:
        raise InputError(f"graph {spec!r}: a graph has 1 to {MAX_SENSORS} sensors, not {count}")
    return kind, sides


def generate(spec: str, seed: int = 0) -> Network:
    """Build the graph that `spec` describes, with sensors `s0`, `s1`, ...

    `scale-free:N` is Barabási-Albert with two edges for each new sensor. `euclidean:N` joins
    uniform points of the unit square within 0.15 at N = 100, a radius that shrinks as 1/sqrt(N)
    so that the mean degree stays near six.
    """
    import networkx as nx

    kind, sides = _parse(spec)
    count = math.prod(sides)
    if kind == "grid":
        graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*sides), ordering="sorted")
    elif kind == "star" or (kind == "scale-free" and count < 3):
        graph = nx.star_graph(count - 1)
    elif kind == "scale-free":
        graph = nx.barabasi_albert_graph(count, 2, seed=seed)
    else:
        points = dict(enumerate(np.random.default_rng(seed).random((count, 2))))
        graph = nx.random_geometric_graph(count, _RADIUS / math.sqrt(count), pos=points)
    edges = sorted(sorted(edge) for edge in graph.edges)
    names = [f"s{index}" for index in range(count)]
    return Network(names, [(names[i], names[j]) for i, j in edges])
