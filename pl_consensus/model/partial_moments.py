"""Moments of rows in which whole columns are absent for long stretches."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from pl_consensus.model.family import Array, restored
from pl_consensus.model.moments import Moments

# Sets of columns that are kept apart. A round figure, which bounds the memory and a fit's cost,
# and holds every combination of three neighbours that come and go.
_MOST_PARTS = 8
# In samples, on the regression that fills in absent columns. A round figure: enough to part columns
# that copy each other. It shrinks with a part that weighs under 1, so as not to drown it.
_RIDGE = 0.1
# A part is discounted no further, so that it still tells of a sensor that died long ago. Any weight
# does that is nothing beside a row's, and far from underflow.
_LEAST_WEIGHT = 1e-9


class Part(NamedTuple):
    """The moments of the columns in a mask."""

    columns: Array
    moments: Moments


def _widened(part: Part, other: Part) -> Moments:
    """A part's moments, with the columns that only the other has as the other regresses them.

    In the other part, added = slopes shared + residual. This part's rows are taken to have the
    same slopes, and residuals of the same mean and covariance.
    """
    is_added = other.columns & ~part.columns
    if not is_added.any():
        return part.moments
    is_shared = other.columns & part.columns
    union = other.columns | part.columns

    # The regression, in the other part's columns.
    given = np.flatnonzero(is_shared[other.columns])
    wanted = np.flatnonzero(is_added[other.columns])
    ridge = _RIDGE * min(1.0, other.moments.weight)
    to_residuals = other.moments.residual_map(given, wanted, ridge)
    slopes = -to_residuals[:, given]
    residuals = other.moments.mapped(to_residuals)

    # From this part's columns to the union: copy its own, and predict the added ones.
    added = np.flatnonzero(is_added[union])
    shared = np.flatnonzero(is_shared[part.columns])
    to_union = np.eye(len(union))[union][:, part.columns]
    to_union[np.ix_(added, shared)] = slopes
    widened = part.moments.mapped(to_union)
    widened.mean[added] += residuals.mean
    widened.scatter[np.ix_(added, added)] += residuals.scatter * widened.weight / residuals.weight
    return widened


def joined(first: Part, second: Part) -> Part:
    """Both parts' rows over all their columns. If one has all, this is the maximum likelihood."""
    moments = copy.copy(_widened(first, second))
    more = _widened(second, first)
    sums_about_mean = np.zeros(len(more.mean))
    moments.merge(more.weight, more.mean, sums_about_mean, more.scatter)
    return Part(first.columns | second.columns, moments)


class PartialMoments:
    """Keeps rows apart by the columns that they have, and fills the others in only when asked.

    Filled in once and for all, a long absence would outweigh the readings that follow it.
    """

    def __init__(self, width: int, parts: tuple[Part, ...] = ()) -> None:
        self._width = width
        self._parts = parts

    def plus(self, part: Part) -> PartialMoments:
        """These moments and more rows. If that makes too many parts, the two lightest join."""
        parts = {p.columns.tobytes(): p for p in self._parts}
        key = part.columns.tobytes()
        if key in parts:
            part = joined(parts[key], part)
        parts[key] = part
        if len(parts) <= _MOST_PARTS:
            return PartialMoments(self._width, tuple(parts.values()))
        lightest, second, *rest = sorted(parts.values(), key=lambda p: p.moments.weight)
        return PartialMoments(self._width, tuple(rest)).plus(joined(lightest, second))

    def plus_all(self, other: PartialMoments) -> PartialMoments:
        """These moments and another's."""
        return reduce(PartialMoments.plus, other._parts, self)

    def discounted(self, factor: float) -> PartialMoments:
        """These moments with every weight multiplied."""
        parts = []
        for columns, old in self._parts:
            kept = max(factor, _LEAST_WEIGHT / old.weight)
            parts.append(Part(columns, Moments.of(old.weight * kept, old.mean, old.scatter * kept)))
        return PartialMoments(self._width, tuple(parts))

    def total(self) -> Part | None:
        """The moments of all the rows, over every column that any of them has."""
        if not self._parts:
            return None
        widest_first = sorted(self._parts, key=lambda part: -part.columns.sum())
        return reduce(joined, widest_first)

    def state(self) -> dict[str, Array]:
        """The parts as named arrays."""
        state = {"columns": np.array([p.columns for p in self._parts]).reshape(-1, self._width)}
        for index, (_, moments) in enumerate(self._parts):
            state[f"weight_{index}"] = np.asarray(moments.weight)
            state[f"mean_{index}"] = moments.mean
            state[f"scatter_{index}"] = moments.scatter
        return state

    def restored(self, state: Mapping[str, Array]) -> PartialMoments:
        """The moments of a `state`."""
        parts = []
        masks = restored(state, "columns", (-1, self._width)).astype(bool)
        for index, columns in enumerate(masks):
            count = int(columns.sum())
            weight = float(restored(state, f"weight_{index}", ()))
            mean = restored(state, f"mean_{index}", (count,))
            scatter = restored(state, f"scatter_{index}", (count, count))
            parts.append(Part(columns, Moments.of(weight, mean, scatter)))
        return PartialMoments(self._width, tuple(parts))
