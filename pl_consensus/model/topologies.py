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


def is_generator(spec: str) -> bool:
    """Whether `spec` asks for a generated graph, rightly or wrongly."""
    kind, colon, _ = spec.partition(":")
    return bool(colon) and kind.strip().lower() in _KINDS


def generate(spec: str, seed: int = 0) -> Network:
    """Build the graph that `spec` describes, with sensors `s0`, `s1`, ...

    `scale-free:N` is Barabási-Albert with two edges for each new sensor. `euclidean:N` joins
    uniform points of the unit square within 0.15 at N = 100, a radius that shrinks as 1/sqrt(N)
    so that the mean degree stays near six.
    """
    import networkx as nx

    kind, _, size = spec.lower().replace(" ", "").partition(":")
    if kind not in _KINDS or not re.fullmatch(r"\d{1,9}" + r"x\d{1,9}" * (kind == "grid"), size):
        raise InputError(f"graph {spec!r}: write a generator like {', '.join(EXAMPLES)}")
    sides = [int(side) for side in size.split("x")]
    count = math.prod(sides)
    if not 1 <= count <= MAX_SENSORS:
        raise InputError(f"graph {spec!r}: a graph has 1 to {MAX_SENSORS} sensors, not {count}")
    if kind == "grid":
        graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*sides), ordering="sorted")
    elif kind == "star" or (kind == "scale-free" and count < 3):
        graph = nx.star_graph(count - 1)
    elif kind == "scale-free":
        graph = nx.barabasi_albert_graph(count, 2, seed=seed)
    else:
        points = dict(enumerate(np.random.default_rng(seed).random((count, 2))))
        graph = nx.random_geometric_graph(count, 1.5 / math.sqrt(count), pos=points)
    edges = sorted(sorted(edge) for edge in graph.edges)
    return Network((f"s{i}" for i in range(count)), ((f"s{i}", f"s{j}") for i, j in edges))
