"""Arrays, data frames and networkx graphs, as the library takes them."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pl_consensus.consensus.graph.learning import LEARN
from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.model.family import Array, Family, coded, takes_any_number
from pl_consensus.model.linear import transposed
from pl_consensus.model.network import Network
from pl_consensus.model.topologies import generate
from pl_consensus.signals.cells import did_you_mean, some

_NOT_BINARY = "does not fit a coding as 0/1 or -1/+1: give a threshold, or model='gaussian'"


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def _matrix(data: Any) -> Array:
    """Errors are worded as scikit-learn's own are, which its checks rely on."""
    if hasattr(data, "tocsr"):
        raise InputError("sparse readings are not taken, as a 0 is no gap: use toarray()")
    try:
        if not _is_frame(data):
            data = data if isinstance(data, np.ndarray | list | tuple) else np.asarray(data)
        if np.iscomplexobj(data):
            raise InputError("Complex data not supported")
        rows = (
            data.to_numpy(float, na_value=np.nan)
            if _is_frame(data)
            else np.ma.filled(np.ma.asarray(data, float), np.nan)
        )
    except (TypeError, ValueError) as error:
        kind = _WrongType if isinstance(error, TypeError) else InputError
        raise kind(f"the readings must be numbers or booleans: {error}") from None
    if rows.ndim != 2:
        raise InputError(
            f"the readings must have the shape (rows, sensors), not {rows.shape}. Reshape your data"
        )
    if not rows.size:
        lacking = f"0 {'sample' if not len(rows) else 'feature'}(s) (shape={rows.shape})"
        raise InputError(f"the readings have {lacking} while a minimum of 1 is required.")
    return rows


class _WrongType(InputError, TypeError):
    """Also what NumPy raises for a reading that is no number at all."""


def _terms_of(frame: Any) -> tuple[list[str], list[tuple[str, ...]]]:
    """The sensors and the edges of a labelled adjacency matrix, or of a list of edges."""
    rows = list(map(str, frame.index))
    columns = list(map(str, frame.columns))
    if set(rows) == set(columns) and len(rows) == len(columns):
        return columns, [
            (rows[a], columns[b]) for a, b in np.argwhere(np.nan_to_num(_matrix(frame)))
        ]
    ends = [columns.index(end) for end in ("source", "target") if end in columns]
    if len(ends) < 2 and len(columns) != 2:
        raise InputError("a graph in a data frame has the columns source and target, or is square")
    pairs = frame.iloc[:, ends if len(ends) == 2 else [0, 1]].astype(object)
    terms = [
        tuple(str(name) for name in pair if name == name and name is not None)
        for pair in pairs.to_numpy()
    ]
    return list(dict.fromkeys(itertools.chain(*terms))), terms


def _network(graph: Any, columns: list[str]) -> Network:
    if isinstance(graph, str) and graph == LEARN:
        return Network(columns)
    if graph is None or (isinstance(graph, str) and graph == "complete"):
        return Network(columns, itertools.combinations(columns, 2))
    if isinstance(graph, str):
        network = generate(graph)
        if len(columns) != len(network.sensors) or set(columns) == set(network.sensors):
            return network
        name = dict(zip(network.sensors, columns, strict=True))
        return Network(columns, ([name[s] for s in term] for term in network.terms))
    try:
        is_graph = hasattr(graph, "adj")  # A graph of networkx, which a robot need not load.
        nodes = list(map(str, graph if is_graph else ()))
        if _is_frame(graph):
            nodes, graph = _terms_of(graph)
        terms = [tuple(map(str, term)) for term in (graph.edges() if is_graph else graph)]
    except TypeError:
        raise InputError("graph must be a networkx graph, a list of edges or a generator") from None
    network = Network(nodes, (t for t in terms if len(set(t)) > 1))
    # Sensors follow the data's columns where those have the graph's names.
    if set(network.sensors) <= set(columns):
        used = set(network.sensors)
        return Network((name for name in columns if name in used), network.terms)
    return network


def _in_limits(rows: Array) -> Array:
    if rows.min(initial=0) >= -MAX_MAGNITUDE and rows.max(initial=0) <= MAX_MAGNITUDE:
        return rows
    return np.where(np.abs(rows) <= MAX_MAGNITUDE, rows, np.nan)


def _as_switches(rows: Array) -> Array | None:
    """The rows as bytes, column by column, if every column is 0/1 or -1/+1."""
    with np.errstate(invalid="ignore"):
        as_bytes = rows.astype(np.int8, copy=False)
    if not np.array_equal(as_bytes, rows):
        return None
    columns = transposed(as_bytes, np.int8)
    lowest = columns.min(axis=1, initial=0)
    if lowest.min() < -1 or columns.max(initial=0) > 1:
        return None
    mixes_codings = not columns[lowest < 0].all()  # A column has both -1 and 0.
    return None if mixes_codings else columns.T


def _columns(frame: Any, sensors: Sequence[str]) -> list[int]:
    names = list(map(str, frame.columns))
    for sensor in sensors:
        if names.count(sensor) != 1:
            hint = "rename one" if sensor in names else did_you_mean(sensor, names)
            raise InputError(f"the data must have one column named {sensor!r}: {hint}")
    return [names.index(sensor) for sensor in sensors]


def _in_order_of(sensors: Sequence[str], data: Any) -> Array:
    """A data frame's columns of those names, or an array's as they stand."""
    return _matrix(data.iloc[:, _columns(data, sensors)] if _is_frame(data) else data)


def readings_of(data: Any, sensors: Sequence[str]) -> Array:
    """A new array (n, sensors) from a data frame's columns of those names, or from an array."""
    rows = _in_order_of(sensors, data)
    if rows.shape[1] != len(sensors):
        raise InputError(
            f"the rows have {rows.shape[1]} columns, and the model {len(sensors)} sensors: "
            f"{some(sensors)}"
        )
    return _in_limits(rows).copy()


class ArrayReader:
    """Fixes the network from the first data, and then reads any data as its rows."""

    def __init__(self, graph: Any, data: Any, family: type[Family], threshold: Any) -> None:
        labels = data.columns if _is_frame(data) else range(_matrix(data).shape[1])
        self.network = _network(graph, list(map(str, labels)))
        self._family = family
        self.width = len(labels)
        #: The first data's columns, if they all have names.
        self.names = list(labels) if all(isinstance(label, str) for label in labels) else None
        #: Whether the graph, and not an array's own order, says which column is which.
        self._by_graph = not (graph is None or isinstance(graph, str)) and set(
            self.network.sensors
        ) != set(map(str, range(len(labels))))
        if threshold is not None and not family.binary:
            raise InputError("threshold is for the Ising model")
        if hasattr(threshold, "items"):
            named = {str(name): value for name, value in threshold.items()}
            if lacking := [name for name in self.network.sensors if name not in named]:
                raise InputError(
                    f"threshold has no entry for {some(lacking)}: {did_you_mean(lacking[0], named)}"
                )
            threshold = [named[name] for name in self.network.sensors]
        try:
            cuts = np.asarray(math.nan if threshold is None else threshold, float)
            self._thresholds = np.broadcast_to(cuts, len(self.network.sensors))
        except (TypeError, ValueError):
            raise InputError("threshold must be one number, or one for each sensor") from None

    def _table(self, data: Any) -> Array:
        rows = _in_order_of(self.network.sensors, data)
        if (count := len(self.network.sensors)) != rows.shape[1]:
            raise InputError(
                f"X has {rows.shape[1]} features, but Consensus is expecting {count} features as "
                f"input: the graph has {count} sensors and the array {rows.shape[1]} columns, and "
                "a sensor without an edge needs a node in a networkx graph"
            )
        return rows

    def measured(self, data: Any) -> Array:
        """An array (n, sensors), with NaN for missing. It may be the caller's own."""
        return _in_limits(self._table(data))

    def rows(self, data: Any) -> Array:
        """The same, coded as the family models it."""
        return np.asarray(self.read(data)[1], float)

    def read(self, data: Any) -> tuple[Array, Array]:
        """`measured` and `rows`, which are bytes if the data are switches without a gap."""
        table = self._table(data)
        if self._by_graph and not _is_frame(data):
            warnings.warn(
                "the array has no column names, so its columns are taken as "
                f"{some(self.network.sensors)}: pass a data frame, and in a Pipeline use "
                "set_output(transform='pandas')",
                stacklevel=4,
            )
        uncut = self._family.binary and np.isnan(self._thresholds).all()
        # A family of the user's own may code switches in its own way.
        usual = uncut and (coded(self._family, np.arange(-1.0, 2), math.nan) == [-1, -1, 1]).all()
        if usual and (switches := _as_switches(table)) is not None:
            return switches, 2 * (switches > 0).view(np.int8) - 1
        measured = _in_limits(table)
        if takes_any_number(self._family):
            return measured, measured
        rows = transposed(measured, float).T
        for column, threshold in enumerate(self._thresholds.tolist()):
            values = rows[:, column]
            binary = self._family.binary
            usable = coded(self._family, values, threshold)
            stray = np.isnan(usable) & ~np.isnan(values)
            if binary and math.isnan(threshold) and (values == -1).any():
                stray |= values == 0
            if stray.any():
                cause = _NOT_BINARY if binary else f"is no reading for {self._family.__name__}"
                raise InputError(
                    f"row {stray.argmax()}, sensor {self.network.sensors[column]!r}: "
                    f"{values[stray.argmax()]:g} {cause}"
                )
            rows[:, column] = usable
        return measured, rows

    def like(self, data: Any, values: Array) -> Any:
        """`values` (n, sensors) as a data frame if `data` is one."""
        if not _is_frame(data):
            return values
        return type(data)(
            values, index=data.index, columns=data.columns[_columns(data, self.network.sensors)]
        )
