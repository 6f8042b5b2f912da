"""Moments of rows in which whole columns are absent for long stretches."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array, restored
from pl_consensus.model.moments import Moments

_MOST_PARTS = 8
_RIDGE = 0.1
# A part is discounted no further, so that it still tells of a sensor that died long ago.
_LEAST_WEIGHT = 1e-9


class Part(NamedTuple):
    """The moments of the columns in a mask."""

    columns: Array
    moments: Moments


def _widened(part: Part, other: Part) -> Moments:
    """A part's moments, with the columns that only the other has as the other regresses them."""
    own, union = part.moments, part.columns | other.columns
    if (union == part.columns).all():
        return own
    common = part.columns[other.columns]
    given, wanted, theirs = np.flatnonzero(common), np.flatnonzero(~common), other.moments
    slopes = theirs.slopes(given, wanted, _RIDGE * min(1.0, theirs.weight))
    errors = np.eye(len(common))[wanted]
    errors[:, given] = -slopes.T
    mix = np.eye(len(union))[union][:, part.columns]
    added, shared = np.flatnonzero(~part.columns[union]), other.columns[part.columns]
    mix[np.ix_(added, shared)] = slopes.T
    mean, scatter = mix @ own.mean, mix @ own.scatter @ mix.T
    mean[added] += errors @ theirs.mean
    scatter[np.ix_(added, added)] += errors @ theirs.scatter @ errors.T * own.weight / theirs.weight
    return Moments.of(own.weight, mean, scatter)


def joined(first: Part, second: Part) -> Part:
    """Both parts' rows over all their columns. If one has all, this is the maximum likelihood."""
    a, b = _widened(first, second), _widened(second, first)
    moments = Moments.of(a.weight, a.mean, a.scatter)
    moments.merge(b.weight, b.mean, np.zeros(len(b.mean)), b.scatter)
    return Part(first.columns | second.columns, moments)


class PartialMoments:
    """Keeps rows apart by the columns that they have, and fills the others in only when asked.

    Filled in once and for all, a long absence would outweigh the readings that follow it.
    """

    def __init__(self, width: int, parts: tuple[Part, ...] = ()) -> None:
        self._width, self._parts = width, parts

    def plus(self, part: Part) -> PartialMoments:
        """These moments and more rows."""
        parts = {p.columns.tobytes(): p for p in self._parts}
        key = part.columns.tobytes()
        parts[key] = joined(parts[key], part) if key in parts else part
        if len(parts) <= _MOST_PARTS:
            return PartialMoments(self._width, tuple(parts.values()))
        lightest, second, *rest = sorted(parts.values(), key=lambda p: p.moments.weight)
        return PartialMoments(self._width, tuple(rest)).plus(joined(lightest, second))

    def discounted(self, factor: float) -> PartialMoments:
        """These moments with every weight multiplied."""
        parts = []
        for columns, old in self._parts:
            kept = max(factor, _LEAST_WEIGHT / old.weight)
            parts.append(Part(columns, Moments.of(old.weight * kept, old.mean, old.scatter * kept)))
        return PartialMoments(self._width, tuple(parts))

    def total(self) -> Part | None:
        """The moments of all the rows, over every column that any of them has."""
        widest = sorted(self._parts, key=lambda part: -part.columns.sum())
        return reduce(joined, widest) if widest else None

    def state(self) -> dict[str, Array]:
        """The parts as named arrays."""
        state = {"columns": np.array([p.columns for p in self._parts]).reshape(-1, self._width)}
        for index, (_, moments) in enumerate(self._parts):
            state |= {f"{name}_{index}": np.asarray(v) for name, v in vars(moments).items()}
        return state

    def restored(self, state: Mapping[str, Array]) -> PartialMoments:
        """The moments of a `state`."""
        parts = []
        for index, columns in enumerate(restored(state, "columns", (-1, self._width)).astype(bool)):
            weight, count = float(restored(state, f"weight_{index}", ())), int(columns.sum())
            mean = restored(state, f"mean_{index}", (count,))
            scatter = restored(state, f"scatter_{index}", (count, count))
            parts.append(Part(columns, Moments.of(weight, mean, scatter)))
        return PartialMoments(self._width, tuple(parts))
