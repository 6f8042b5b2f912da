"""The slow mean: s_t = (1 - r) s_(t-1) + r x_t, an exponential moving average at the rate r."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array

#: r, for each slot. A round figure: long beside the one slot that a model remembers otherwise, and
#: short enough to follow an offset that wanders. Saved models hold only at this rate.
SLOW_RATE = 1 / 16
# Rows in one matrix product. A round figure: a row's cost grows with it, and Python's share falls.
_BLOCK = 64

# Unrolled, s_t = sum over u <= t of r (1 - r)^(t - u) x_u, plus (1 - r)^(t + 1) s_(-1).
_AGES = np.subtract.outer(np.arange(_BLOCK), np.arange(_BLOCK))
_ROW_WEIGHTS = np.tril(SLOW_RATE * (1 - SLOW_RATE) ** np.abs(_AGES))
_START_WEIGHTS = (1 - SLOW_RATE) ** (1 + _AGES[:, :1])


def slow_means(rows: Array, start: Array) -> Array:
    """The slow mean (n, m) after each of the rows (n, m), given the one (m,) before them."""
    means = np.empty(rows.shape)
    for begin in range(0, len(rows), _BLOCK):
        block = rows[begin : begin + _BLOCK]
        size = len(block)
        block_means = _ROW_WEIGHTS[:size, :size] @ block + _START_WEIGHTS[:size] * start
        means[begin : begin + size] = block_means
        start = block_means[-1]
    return means
