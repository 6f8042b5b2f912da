"""The slow mean: s_t = (1 - r) s_(t-1) + r x_t, an exponential moving average at the rate r."""

from __future__ import annotations

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous

#: r, for each slot. A round figure: long beside the one slot that a model remembers otherwise, and
#: short enough to follow an offset that wanders. Saved models hold only at this rate.
SLOW_RATE = 1 / 16


def exponential_means(values: Array, start: float, rate: float = SLOW_RATE) -> Array:
    """s after each of the values (n,), from the one before them."""
    means = np.empty(len(values))
    _kernels.exponential_means(contiguous(values), rate, start, means)
    return means
