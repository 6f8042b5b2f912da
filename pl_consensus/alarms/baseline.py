"""What is usual in a neighbourhood, and the thresholds past which a member is not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array

#: A threshold that is never reached.
UNREACHED = 1e30


class Usual(NamedTuple):
    """Each (m,). The scales are standard deviations, and 0 for a member that cannot be judged."""

    mean: Array
    scale: Array
    step_scale: Array
    #: How far what the others imply for it moves from one slot to the next.
    pace: Array


class Thresholds(NamedTuple):
    """One for each sign of a fault, each (m,). `docs/alarms.md` defines the signs."""

    reading: Array
    jump: Array
    shift: Array
    noise: Array
    stuck: Array
    silent: Array


_USUAL, _OWN = len(Usual._fields), len(Usual._fields) + len(Thresholds._fields)


class Baseline(NamedTuple):
    """A neighbourhood's readings, and their steps from slot to slot, as two normal distributions.

    `rows` is the length of the history behind it. `levels` and `steps` (m, m) are correlations.
    """

    members: tuple[str, ...]
    rows: int
    usual: Usual
    thresholds: Thresholds
    levels: Array
    steps: Array

    def of(self, members: Sequence[str]) -> Baseline:
        """The baseline of other members. One that it does not know is never judged."""
        if tuple(members) == self.members:
            return self
        count = len(self.members)
        at = [self.members.index(name) if name in self.members else count for name in members]
        usual = Usual(*np.pad(self.usual, ((0, 0), (0, 1)))[:, at])
        limits = np.pad(self.thresholds, ((0, 0), (0, 1)), constant_values=UNREACHED)[:, at]
        levels, steps = (np.pad(each, (0, 1))[np.ix_(at, at)] for each in self[-2:])
        for matrix in (levels, steps):
            np.fill_diagonal(matrix, 1)
        return Baseline(tuple(members), self.rows, usual, Thresholds(*limits), levels, steps)

    def packed(self) -> Array:
        """`rows`, then for each member: what is usual, its thresholds, and its correlations."""
        table = np.column_stack([*self.usual, *self.thresholds, self.levels, self.steps])
        return np.r_[self.rows, table.ravel()]

    @classmethod
    def unpacked(cls, members: Sequence[str], numbers: Array) -> Baseline:
        """The inverse of `packed`. Raises `ValueError` unless the numbers can be a baseline."""
        count = len(members)
        if not count or numbers.shape != (1 + count * (_OWN + 2 * count),):
            raise ValueError("a baseline does not match its members")
        table = numbers[1:].reshape(count, -1)
        usual, thresholds = Usual(*table[:, :_USUAL].T), Thresholds(*table[:, _USUAL:_OWN].T)
        if not np.isfinite(numbers).all() or np.min(usual[1:]) < 0 or np.min(thresholds) < 1e-9:
            raise ValueError("a baseline has a number that is out of range")
        levels, steps = np.split(table[:, _OWN:], 2, axis=1)
        for matrix in (levels, steps):
            unit = np.allclose(matrix.diagonal(), 1) and np.allclose(matrix, matrix.T)
            if not unit or np.linalg.eigvalsh(matrix).min() < 1e-10:
                raise ValueError("a baseline's correlations are not positive definite")
        return cls(tuple(members), int(numbers[0]), usual, thresholds, levels, steps)
