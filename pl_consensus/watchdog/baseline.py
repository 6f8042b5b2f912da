"""What is usual in a neighbourhood, and the thresholds past which a member is not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous
from pl_consensus.watchdog.regression.features import KINDS
from pl_consensus.watchdog.regression.relations import Design, Relations, ridged

#: A threshold that is never reached, and a reading that never comes.
UNREACHED = 1e30
#: In standard deviations. Any further, and the sums would lose the digits of the other members.
FURTHEST = 1e6
# The first of the packed numbers is minus the version.
_VERSION = 2


class Usual(NamedTuple):
    """Each (m,). The first three are in a member's own units, and the rest in its `scale`s.

    Attributes:
        centre, scale: its median, and its standard deviation. A scale of 0: it was never read.
        rest: the reading at which it stands still, or `UNREACHED`.
        low, high: the range of its readings, about the centre.
        error: the mean size of its held-out residuals.
        band: in expected errors, the deviation of a normal law with the same 95% band as theirs.
        persistence: their correlation with those a long window later, or 0 if it may be chance.
        noise: the mean size of their steps, in expected errors.
        explained: 1 if the others explain it, so that they can make it suspect, and else 0.
        widest: the row of the history that set its threshold for a lasting offset.
    """

    centre: Array
    scale: Array
    rest: Array
    low: Array
    high: Array
    error: Array
    band: Array
    persistence: Array
    noise: Array
    explained: Array
    widest: Array

    @property
    def unit(self) -> Array:
        """(m, 1): the scale, or NaN for a member that was never read."""
        return np.where(self.scale > 0, self.scale, np.nan)[:, None]

    def standardised(self, readings: Array, turns: Array) -> Array:
        """Readings (m, n) about the centre and in scales. `turns` (m,) has each angle's."""
        return self.offsets(readings, turns, readings[:, :0])[1]

    def offsets(self, readings: Array, turns: Array, expected: Array) -> Array:
        """(2, m, n): the readings less standardised `expected` ones, in own units and scales."""
        found = np.empty((2, *readings.shape))
        given = map(contiguous, (readings, self.centre, self.scale, turns, expected))
        _kernels.offsets_from(*given, FURTHEST, *found)
        return found


class Thresholds(NamedTuple):
    """One for each test statistic, each (m,). `docs/detector.md` defines them.

    Six are in expected errors, the next two in standard deviations, and the last two in slots.
    """

    spike: Array
    jump: Array
    short: Array
    long: Array
    shift: Array
    noise: Array
    extent: Array
    move: Array
    frozen: Array
    silent: Array


class Baseline(NamedTuple):
    """All that a detector judges by. `rows` is the length of the history behind it."""

    members: tuple[str, ...]
    rows: int
    usual: Usual
    thresholds: Thresholds
    relations: Relations

    def packed(self) -> Array:
        """Every number, in the order that `docs/files.md` gives."""
        design, mean, covariance, error_weights, reliance = self.relations
        table = np.column_stack(
            [*self.usual, *self.thresholds, error_weights, reliance, design.uses]
        )
        triangle = covariance[np.tril_indices(len(mean))]
        head = [-_VERSION, self.rows, len(mean)]
        return np.concatenate([head, design.features, mean, triangle, table.ravel()])

    @classmethod
    def unpacked(cls, members: Sequence[str], numbers: Array) -> Baseline:
        """The inverse of `packed`. Raises `ValueError` unless the numbers can be a baseline."""
        if not members or numbers.ndim != 1 or len(numbers) < 3 or not np.isfinite(numbers).all():
            raise ValueError("a baseline is empty, or not finite")
        if numbers[0] != -_VERSION:
            raise ValueError(f"this release reads baselines up to version {_VERSION}")
        baseline = _from_numbers(tuple(members), numbers)
        baseline._check()
        return baseline

    def _check(self) -> None:
        count = len(self.members)
        design, _, covariance, error_weights, _ = self.relations
        features = design.features
        if (
            features[:count].tolist() != list(range(count))
            or not 0 <= features.min() <= features.max() < KINDS[-1] * count
            or design.inputs.diagonal().any()
        ):
            raise ValueError("a baseline's features do not match its members")
        sizes = [self.usual.scale, self.usual.band, self.usual.noise, error_weights.min(axis=1)]
        if np.min(sizes) < 0 or np.min([*self.thresholds, error_weights[:, 0]]) <= 0:
            raise ValueError("a baseline has a number that is out of range")
        if np.linalg.eigvalsh(ridged(covariance)).min() <= 0:
            raise ValueError("a baseline's covariance is not positive definite")


def _from_numbers(members: tuple[str, ...], numbers: Array) -> Baseline:
    count = len(members)
    size = int(numbers[2])
    widths = [len(Usual._fields), len(Thresholds._fields), 1 + 3 * count, count, size]
    lengths = [3, size, size, size * (size + 1) // 2, count * sum(widths)]
    if size < count or len(numbers) != sum(lengths):
        raise ValueError("a baseline does not match its members")
    _, features, mean, triangle, table = np.split(numbers, np.cumsum(lengths[:-1]))
    columns = np.split(table.reshape(count, -1), np.cumsum(widths[:-1]), axis=1)
    usual, thresholds, error_weights, reliance, uses = columns
    design = Design(features.clip(-1, 1e9).astype(int), uses > 0)
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = triangle
    return Baseline(
        members=members,
        rows=int(numbers[1]),
        usual=Usual(*usual.T),
        thresholds=Thresholds(*thresholds.T),
        relations=Relations(design, mean, lower + np.tril(lower, -1).T, error_weights, reliance),
    )
