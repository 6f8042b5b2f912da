"""What is usual in a neighbourhood, and the thresholds past which a member is not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous
from pl_consensus.watchdog.regression.features import KINDS
from pl_consensus.watchdog.regression.relations import UNEXPLAINED, Design, Relations, ridged

#: A threshold that is never reached, and a reading that never comes.
UNREACHED = 1e30
#: In standard deviations. Any further, and the sums would lose the digits of the other members.
FURTHEST = 1e6
# The first of the packed numbers is minus the version. In version 1 it was the number of rows.
_VERSION = 2


class Usual(NamedTuple):
    """Each (m,). The first three are in a member's own units, and the rest in its `scale`s.

    Attributes:
        centre, scale: its median, and its standard deviation. A scale of 0: it was never read.
        rest: the reading at which it stands still, or `UNREACHED`.
        low, high: the range of its readings, about the centre.
        error: the mean size of its held-out residuals.
        band: in spreads, the standard deviation of a normal law with the same 95% band as theirs.
        persistence: their correlation with those a long window later, or 0 if it may be chance.
        noise: the mean size of their steps, in spreads.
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
    """One for each sign, each (m,). `docs/detector.md` defines the signs.

    The first six are in spreads, the next two in standard deviations, and the last two in slots.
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
        design, mean, covariance, spread, reliance = self.relations
        table = np.column_stack([*self.usual, *self.thresholds, spread, reliance, design.uses])
        triangle = covariance[np.tril_indices(len(mean))]
        head = [-_VERSION, self.rows, len(mean)]
        return np.concatenate([head, design.features, mean, triangle, table.ravel()])

    @classmethod
    def unpacked(cls, members: Sequence[str], numbers: Array) -> Baseline:
        """The inverse of `packed`. Raises `ValueError` unless the numbers can be a baseline."""
        if not members or numbers.ndim != 1 or len(numbers) < 3 or not np.isfinite(numbers).all():
            raise ValueError("a baseline is empty, or not finite")
        if numbers[0] >= 0:
            baseline = _from_version_1(tuple(members), numbers)
        elif numbers[0] == -_VERSION:
            baseline = _from_version_2(tuple(members), numbers)
        else:
            raise ValueError(f"this release reads baselines up to version {_VERSION}")
        baseline._check()
        return baseline

    def _check(self) -> None:
        count = len(self.members)
        design, _, covariance, spread, _ = self.relations
        features = design.features
        if (
            features[:count].tolist() != list(range(count))
            or not 0 <= features.min() <= features.max() < KINDS[-1] * count
            or design.inputs.diagonal().any()
        ):
            raise ValueError("a baseline's features do not match its members")
        sizes = [self.usual.scale, self.usual.band, self.usual.noise, spread.min(axis=1)]
        if np.min(sizes) < 0 or np.min([*self.thresholds, spread[:, 0]]) <= 0:
            raise ValueError("a baseline has a number that is out of range")
        if np.linalg.eigvalsh(ridged(covariance)).min() <= 0:
            raise ValueError("a baseline's covariance is not positive definite")


def _from_version_2(members: tuple[str, ...], numbers: Array) -> Baseline:
    count = len(members)
    size = int(numbers[2])
    widths = [len(Usual._fields), len(Thresholds._fields), 1 + 3 * count, count, size]
    lengths = [3, size, size, size * (size + 1) // 2, count * sum(widths)]
    if size < count or len(numbers) != sum(lengths):
        raise ValueError("a baseline does not match its members")
    _, features, mean, triangle, table = np.split(numbers, np.cumsum(lengths[:-1]))
    columns = np.split(table.reshape(count, -1), np.cumsum(widths[:-1]), axis=1)
    usual, thresholds, spread, reliance, uses = columns
    design = Design(features.clip(-1, 1e9).astype(int), uses > 0)
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = triangle
    return Baseline(
        members=members,
        rows=int(numbers[1]),
        usual=Usual(*usual.T),
        thresholds=Thresholds(*thresholds.T),
        relations=Relations(design, mean, lower + np.tril(lower, -1).T, spread, reliance),
    )


def _from_version_1(members: tuple[str, ...], numbers: Array) -> Baseline:
    """Release 0.2.0 had linear regressions on all the others, each with a constant spread."""
    count = len(members)
    if len(numbers) != 1 + count * (10 + 2 * count):
        raise ValueError("a baseline does not match its members")
    own, levels, steps = np.split(numbers[1:].reshape(count, -1), [10, 10 + count], axis=1)
    mean, scale, step_scale, _, reading, jump, shift, noise, stuck, silent = own.T
    if min(np.linalg.eigvalsh(levels).min(), np.linalg.eigvalsh(steps).min()) <= 0:
        raise ValueError("a baseline's correlations are not positive definite")

    # The standard deviations of the residuals and of their steps, in those of the readings.
    residual = np.linalg.inv(levels).diagonal() ** -0.5
    step = np.linalg.inv(steps).diagonal() ** -0.5 * step_scale / np.where(scale > 0, scale, 1)
    mean_size = np.sqrt(2 / np.pi)  # Of a standard normal variable.
    largest = reading / 2  # It has no ranges, but this threshold was twice the largest residual.
    usual = Usual(
        centre=mean,
        scale=scale,
        rest=np.full(count, UNREACHED),
        low=-largest,
        high=largest,
        error=mean_size * residual,
        band=np.ones(count),
        persistence=np.zeros(count),
        noise=mean_size * step / residual,
        explained=(residual**2 < UNEXPLAINED).astype(float),
        widest=np.full(count, -1.0),
    )
    thresholds = Thresholds(
        spike=reading,
        jump=jump * step / residual + 1e-9,
        short=np.sqrt(reading * shift),
        long=shift,
        shift=np.full(count, UNREACHED),
        noise=np.maximum((1 + noise - mean_size) * step / residual, 1e-9),
        extent=reading,
        move=shift * residual,
        frozen=stuck,
        silent=silent,
    )
    spread = np.column_stack([residual, np.zeros((count, 3 * count))])
    design = Design(np.arange(count), np.outer(scale > 0, scale > 0) & ~np.eye(count, dtype=bool))
    relations = Relations(design, np.zeros(count), levels, spread, np.ones((count, count)))
    return Baseline(members, int(numbers[0]), usual, thresholds, relations)
