"""What a regression may use of a neighbour: its reading, its latest changes, and curves of it."""

from __future__ import annotations

import numpy as np

from pl_consensus import _kernels
from pl_consensus.model.linear import Array, contiguous
from pl_consensus.regression.running import delayed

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


def features(readings: Array, wanted: Array) -> Array:
    """Some features (f, n) of standardised readings (m, n). Number k m + j is kind k of member j.

    A feature is NaN where a reading that it needs is missing.
    """
    kinds, members = np.divmod(wanted, len(readings))
    found = readings[members]
    for kind in np.unique(kinds[kinds > 0]):
        these = kinds == kind
        own = found[these]
        if kind <= len(LAGS):
            found[these] = own - delayed(own, LAGS[kind - 1])
        else:
            centre, width = _CURVES[kind - 1 - len(LAGS)]
            found[these] = np.tanh((own - centre) / width)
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
