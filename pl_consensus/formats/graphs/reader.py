"""Turn what `--graph` names into a `Network`."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.graphs.edges import find_edge_header, read_edges
from pl_consensus.formats.graphs.file import GraphFile
from pl_consensus.formats.graphs.graphml import read_graphml
from pl_consensus.formats.graphs.matrix import find_matrix, read_matrix
from pl_consensus.formats.graphs.positions import (
    find_position_header,
    guess_position_columns,
    read_positions,
)
from pl_consensus.formats.text.decoding import TextFile
from pl_consensus.formats.text.rows import DEFAULT_OPTIONS, Row, TableOptions, split_rows
from pl_consensus.limits import MAX_DEGREE, MAX_GRAPH_BYTES
from pl_consensus.model.network import Network
from pl_consensus.model.topologies import EXAMPLES, generate, is_generator
from pl_consensus.signals.cells import is_number, some

_XML_ENCODING = re.compile(r"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")
# networkx ends each edge with a dictionary of its attributes.
_ATTRIBUTES = re.compile(r"[ ,;\t]\{(?:'[^{}\n]*)?\}$", re.MULTILINE)
_OTHER_FORMATS = re.compile(
    r'\s*([{\[]\s*["{\[]|(strict )?(di)?graph\b[^\n,;]*\s*[{\[]|\*vertices)', re.IGNORECASE
)


def read_graph(
    spec: str,
    *,
    available: Sequence[str] | None = None,
    others: Sequence[str] = (),
    nearest: int | None = None,
    radius: float | None = None,
    seed: int = 0,
    options: TableOptions = DEFAULT_OPTIONS,
) -> tuple[Network, list[str]]:
    """The network that `spec` describes, and warnings for the user.

    Args:
        spec: a generator, `complete`, or the path of an edge list, an adjacency matrix, GraphML
            or positions. A file's kind is told from its content.
        available: the data's column names, if there is data. `complete`, generators and files
            without names use all of them.
        others: further columns, such as `day`, that a file may use by naming them.
        nearest, radius: how to join positions.
        seed: for the random generators.
    """
    _check_rule(nearest, radius)
    rule = "--nearest" if nearest is not None else "--radius" if radius is not None else None
    if spec.strip().lower() == "complete" or is_generator(spec):
        if rule is not None:
            raise _misplaced(rule, f"graph {spec!r}", "is not a file")
        return _generated(spec, available, seed) if is_generator(spec) else _complete(available)

    graph = GraphFile(Path(spec), available, options, others)
    text = _read(graph, spec, options)
    if text.lstrip().startswith("<"):
        if rule is not None:
            raise _misplaced(rule, spec, "is GraphML")
        return read_graphml(graph, text), graph.warnings
    if _OTHER_FORMATS.match(text):
        raise graph.error(
            None, "JSON, DOT, GML and Pajek are not read: export the graph as GraphML"
        )
    rows = split_rows(graph.path, _ATTRIBUTES.sub("", text).split("\n"))
    if not rows:
        raise graph.error(None, "the file is empty: list the graph's edges as source,target")
    if rule is None:
        return _from_links(graph, rows), graph.warnings
    columns = find_position_header(rows) or guess_position_columns(rows)
    if columns is None:
        raise _misplaced(rule, spec, "has no columns x,y or latitude,longitude")
    return read_positions(graph, rows, columns, nearest=nearest, radius=radius), graph.warnings


def _check_rule(nearest: int | None, radius: float | None) -> None:
    if nearest is not None and radius is not None:
        raise InputError("give --nearest or --radius, not both")
    if nearest is not None and not 1 <= nearest <= MAX_DEGREE:
        raise InputError(f"--nearest is from 1 to {MAX_DEGREE}, not {nearest}")
    if radius is not None and not 0 < radius < math.inf:
        raise InputError(f"--radius is a distance above 0, not {radius}")


def _misplaced(rule: str, where: str, fault: str) -> InputError:
    return InputError(
        f"{where}: {rule} needs a table of positions, and this {fault}: leave {rule} out"
    )


def _complete(available: Sequence[str] | None) -> tuple[Network, list[str]]:
    if not available:
        raise InputError(
            "graph 'complete' joins the columns of the data: give data, or a generator "
            f"like {EXAMPLES[0]}"
        )
    if len(available) - 1 > MAX_DEGREE:
        raise InputError(
            f"graph 'complete' gives each of {len(available)} sensors {len(available) - 1} "
            f"neighbours, over the limit of {MAX_DEGREE}: give an edge list or positions"
        )
    return Network(available, combinations(available, 2)), []


def _generated(spec: str, available: Sequence[str] | None, seed: int) -> tuple[Network, list[str]]:
    network = generate(spec, seed)
    if available is None or set(network.sensors) <= set(available):
        return network, []
    count = len(network.sensors)
    if count != len(available):
        raise InputError(
            f"graph {spec!r} has {count} sensors, but the data has {len(available)} columns "
            f"({some(available)}): make the counts equal, or name the columns s0 to s{count - 1}"
        )
    names = dict(zip(network.sensors, available, strict=True))
    renamed = Network(available, ([names[s] for s in term] for term in network.terms))
    return renamed, [f"graph {spec!r} takes the data's columns in order: s0 is {available[0]!r}"]


def _read(graph: GraphFile, spec: str, options: TableOptions) -> str:
    if re.fullmatch(r"[\w:-]*", spec) and not os.path.isfile(spec):
        raise InputError(
            f"graph {spec!r}: no such file: give a file, 'complete', or a generator like "
            f"{', '.join(EXAMPLES)}"
        )
    source = TextFile(graph.path, limit=MAX_GRAPH_BYTES, encoding=options.encoding)
    text = "".join(source.pieces())
    if source.notes and (declared := _XML_ENCODING.match(text)) and _is_code_page(declared[1]):
        source = TextFile(graph.path, limit=MAX_GRAPH_BYTES, encoding=declared[1])
        text = "".join(source.pieces())
    graph.warnings += source.notes
    return text


def _is_code_page(encoding: str) -> bool:
    try:
        return not codecs.lookup(encoding).name.startswith("utf")
    except LookupError:
        return False


def _from_links(graph: GraphFile, rows: Sequence[Row]) -> Network:
    """The network of an edge list or a matrix. Positions get here only without their rule."""
    edge_columns = find_edge_header(graph, rows)
    if edge_columns is not None:
        return read_edges(graph, rows, edge_columns)
    positions = find_position_header(rows)
    matrix = find_matrix(graph, rows)
    if matrix is not None and (positions is None or matrix.down is not None):
        return read_matrix(graph, rows, matrix)
    if positions is not None or _unheaded_positions(rows):
        raise graph.error(
            None, "this file holds positions: add --nearest K or --radius R to say whom to join"
        )
    return read_edges(graph, rows, None)


def _unheaded_positions(rows: Sequence[Row]) -> bool:
    """Whether the second column, all numbers, cannot be the targets of weighted edges."""
    return guess_position_columns(rows) is not None and (
        not any(is_number(cells[0]) for _, cells in rows)
        or not all(cells[1].isdecimal() for _, cells in rows)
    )
