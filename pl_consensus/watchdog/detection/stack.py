"""Several neighbourhoods' baselines as one, so that one call can test all of their members."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, contiguous
from pl_consensus.watchdog.baseline import Baseline, Thresholds, Usual
from pl_consensus.watchdog.regression.relations import Regressions
from pl_consensus.watchdog.regression.running import weighted_rows

# Members in one stack. With more, a pass of the detector could take only a few slots at a time.
_MOST_MEMBERS = 400


class Layer(NamedTuple):
    """One neighbourhood: its baseline, and each member's column in a row, or -1 if it has none."""

    baseline: Baseline
    columns: tuple[int, ...]


def stackable(layers: Mapping[str, Layer]) -> tuple[list[list[Layer]], dict[str, int]]:
    """The sensors' layers in groups for one stack each, and where each one's first member is.

    Members are counted through all the groups. Sensors with equal layers, as all have in a complete
    graph, share one.
    """
    groups: list[list[Layer]] = []
    firsts = {}
    first_of_equals: dict[object, int] = {}
    total = 0
    room = 0
    for name, layer in layers.items():
        key = (layer.baseline.members, layer.columns, layer.baseline.packed().tobytes())
        if key not in first_of_equals:
            if len(layer.columns) > room:
                groups.append([])
                room = _MOST_MEMBERS
            groups[-1].append(layer)
            first_of_equals[key] = total
            total += len(layer.columns)
            room -= len(layer.columns)
        firsts[name] = first_of_equals[key]
    return groups, firsts


class Stack:
    """The m members of one neighbourhood after those of the other. A sensor may be several of them.

    With the edges a-b and b-c, the three neighbourhoods make the members a b, a b c, b c.

    Args:
        commands: the sensors that are never judged.
        turns: the turn of each sensor that is an angle.

    Attributes:
        spans: each neighbourhood's members, and `ties` the pairs of them (k, k) of which one is an
            input of the other.
        columns, is_command, turns: each (m,).
    """

    def __init__(
        self, layers: Sequence[Layer], commands: Collection[str], turns: Mapping[str, float]
    ) -> None:
        baselines = [layer.baseline for layer in layers]
        self.members = [name for baseline in baselines for name in baseline.members]
        self.columns = np.concatenate([layer.columns for layer in layers])
        self.is_command = np.array([name in commands for name in self.members])
        self.turns = np.array([turns.get(name, 0.0) for name in self.members])
        self.usual = Usual(*np.hstack([baseline.usual for baseline in baselines]))
        self.thresholds = Thresholds(*np.hstack([baseline.thresholds for baseline in baselines]))
        self.regressions = Regressions(*(baseline.relations for baseline in baselines))

        self._sizes = [len(baseline.members) for baseline in baselines]
        self._starts = np.cumsum([0, *self._sizes])
        self.spans = [slice(*ends) for ends in itertools.pairwise(self._starts.tolist())]
        inputs = [baseline.relations.design.inputs for baseline in baselines]
        self.ties = [each | each.T for each in inputs]
        # Each member's inputs, among the members from its neighbourhood's first on.
        self._inputs = np.zeros((len(self.members), max(self._sizes)))
        for span, own in zip(self.spans, inputs, strict=True):
            self._inputs[span, : len(own)] = own
        firsts = np.repeat(self._starts[:-1], self._sizes)
        self._around = contiguous(firsts[:, None] + np.arange(max(self._sizes)))

    def readings(self, rows: Array) -> Array:
        """(m, n): each member's readings in the rows (n, sensors)."""
        readings = contiguous(rows.T[self.columns])
        readings[self.columns < 0] = np.nan
        return readings

    def any_input(self, mask: Array) -> Array:
        """(m, n): whether a mask (m, n) holds for one of each member's inputs."""
        return weighted_rows(self._inputs, self._around, mask) > 0 if mask.any() else mask

    def count_around(self, mask: Array) -> Array:
        """(m, n): for how many of each member's neighbourhood a mask (m, n) holds, itself too."""
        counts = np.add.reduceat(mask, self._starts[:-1], dtype=np.int16)
        return counts.repeat(self._sizes, axis=0)
