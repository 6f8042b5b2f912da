"""Running figures down the columns of rows (n, m), which go on from one batch to the next."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from pl_consensus.model.linear import Array

_TILE, _LEAST_KEPT = 32, 1e-200


@lru_cache
def _powers(decay: float) -> Array:
    """As many as stay far from underflow."""
    powers = decay ** np.arange(2049)
    return powers[: max(2, np.count_nonzero(powers > _LEAST_KEPT))]


@lru_cache
def _tile_weights(decay: float) -> Array:
    lags = np.arange(_TILE) - np.arange(_TILE)[:, None]
    return np.triu((1 - decay) * decay ** np.abs(lags))


def smoothed(values: Array, start: Array, memory: float) -> Array:
    """The moving mean over about `memory` readings. It stands still at a NaN."""
    decay, (count, width) = 1 - 1 / memory, values.shape
    whole = count - count % _TILE
    if whole < 8 * _TILE or np.isnan(values.max()):
        return _summed(values, start, decay)
    # A matrix product on tiles of rows is several times as fast as a running sum.
    tiles = values.T[:, :whole].reshape(width, -1, _TILE) @ _tile_weights(decay)
    step = decay**_TILE
    ends = _summed(tiles[:, :, -1].T / (1 - step), start, step)
    before = np.concatenate([start[:, None], ends.T[:, :-1]], axis=1)
    tiles += before[:, :, None] * _powers(decay)[1 : _TILE + 1]
    means = tiles.reshape(width, -1).T
    rest = _summed(values[whole:], ends[-1], decay)
    return np.concatenate([means.T, rest.T], axis=1).T if len(rest) else means


def _summed(values: Array, start: Array, decay: float) -> Array:
    means, powers = np.empty_like(values, float), _powers(decay)
    for begin in range(0, len(values), len(powers) - 1):
        part = values[begin : begin + len(powers) - 1]
        if (read := part == part).all():
            kept = powers[1 : len(part) + 1, None]
        else:
            kept, part = powers[read.cumsum(axis=0)], np.where(read, part, 0)
        found = kept * (start + (part / kept).cumsum(axis=0) * (1 - decay))
        means[begin : begin + len(part)], start = found, found[-1]
    return means


def since_reset(amounts: Array, resets: Array, start: Array) -> Array:
    """The sum of amounts that are not negative, from `start`. It is 0 again at each reset."""
    sums = np.zeros_like(amounts, float)
    if not resets.all():
        at = np.flatnonzero(~resets.all(axis=0))
        totals = amounts[:, at].cumsum(axis=0) + start[at]
        sums[:, at] = totals - np.maximum.accumulate(totals * resets[:, at], axis=0)
    return sums


def carried(values: Array, start: Array) -> Array:
    """(n + 1, m): `start`, and then the latest value that is not NaN."""
    values = np.concatenate([start[:, None], values.T], axis=1).T
    if (read := values == values).all():
        return values
    latest = np.maximum.accumulate(read * np.arange(len(values))[:, None])
    return values.T[np.arange(values.shape[1])[:, None], latest.T].T


def leading(mask: Any) -> int:
    """How many entries (n,) are true before the first that is not."""
    return len(mask) if mask.all() else int(mask.argmin())
