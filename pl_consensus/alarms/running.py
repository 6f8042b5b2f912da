"""Running figures down the columns of rows (n, m), which go on from one batch to the next."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from pl_consensus.model.linear import Array

_ROWS_AT_ONCE = 2048


@lru_cache
def _powers(memory: float) -> Array:
    return (1 - 1 / memory) ** np.arange(_ROWS_AT_ONCE + 1)


def smoothed(values: Array, start: Array, memory: float) -> Array:
    """The moving mean over about `memory` readings, of which there must be 4 or more.

    It stands still at a NaN.
    """
    means, powers = np.empty_like(values), _powers(memory)
    for begin in range(0, len(values), _ROWS_AT_ONCE):
        part = values[begin : begin + _ROWS_AT_ONCE]
        if (read := part == part).all():
            kept = powers[1 : len(part) + 1, None]
        else:
            kept, part = powers[read.cumsum(axis=0)], np.where(read, part, 0)
        found = kept * (start + (part / kept).cumsum(axis=0) / memory)
        means[begin : begin + len(part)], start = found, found[-1]
    return means


def since_reset(amounts: Array, resets: Array, start: Array) -> Array:
    """The sum of amounts that are not negative, from `start`. It is 0 again at each reset."""
    if resets.all():
        return np.zeros_like(amounts, float)
    sums = amounts.cumsum(axis=0) + start
    return sums - np.maximum.accumulate(sums * resets, axis=0)


def carried(values: Array, start: Array) -> Array:
    """(n + 1, m): `start`, and then the latest value that is not NaN."""
    values = np.concatenate([start[None], values])
    if (read := values == values).all():
        return values
    latest = np.maximum.accumulate(read * np.arange(len(values))[:, None])
    return values.T[np.arange(values.shape[1])[:, None], latest.T].T


def leading(mask: Any) -> int:
    """How many entries (n,) are true before the first that is not."""
    return len(mask) if mask.all() else int(mask.argmin())
