"""What a regression may use of a neighbour: its reading, its latest changes, and curves of it."""

from __future__ import annotations

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous

#: In slots. The changes over these give a slope, a curvature, and the effect of a delay.
LAGS = (1, 2, 4, 8)
#: The slots before a row on which its features depend.
MEMORY = max(LAGS)
# Curves tanh((u - centre) / width), in standard deviations from the median. The steep one is for
# friction, which turns with a velocity's sign. The others can make up any gentle bend.
_STEEP = 0.05
_CURVES = ((0.0, _STEEP), (-1.0, 1.0), (0.0, 0.5), (1.0, 1.0))
#: A regression takes the first so many kinds of feature: readings, also changes, or also curves.
KINDS = (1, 1 + len(LAGS), 1 + len(LAGS) + len(_CURVES))
# For each kind: the lag of its change, and the centre and the width of its curve.
_OF_KIND = np.transpose([(0, 0, 0), *((lag, 0, 0) for lag in LAGS), *((0, *c) for c in _CURVES)])


class Features:
    """Some features of m members. Number k m + j is kind k of member j.

    Args:
        wanted: (f,), the features' numbers.
        members: m.
    """

    def __init__(self, wanted: Array, members: int) -> None:
        kinds, owners = np.divmod(wanted, members)
        self._recipes = contiguous(np.vstack([owners, _OF_KIND[:, kinds]]))

    def of(self, readings: Array) -> Array:
        """(f, n), of standardised readings (m, n). NaN where a needed reading is missing."""
        found = np.empty((self._recipes.shape[1], readings.shape[1]))
        _kernels.features(contiguous(readings), self._recipes, found)
        return found


def situation(readings: Array) -> Array:
    """(1 + 3m, n): a constant, how far out each member is, how rough, and whether it is at rest.

    For a reading u those are |u|, the moving mean of its steps' sizes, and 1 - |u| / width where
    that is positive. At rest, where the steep curve turns, friction may hold a force of either
    sign.
    """
    terms = np.empty((1 + 3 * len(readings), readings.shape[1]))
    _kernels.situation(contiguous(readings), MEMORY - 2, _STEEP, terms)
    return terms
