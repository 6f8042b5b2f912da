"""From what a sensor measured to what its family models."""

from __future__ import annotations

import math

import numpy as np

from pl_consensus.model.family import Array


def binarise(values: Array, threshold: float = math.nan) -> Array:
    """+1 above the threshold and -1 up to it.

    Without a threshold the values must be coded already, as 0/1 or -1/+1. Any other value, like a
    missing one, gives NaN.
    """
    if math.isnan(threshold):
        return np.where(values == 1, 1.0, np.where((values == 0) | (values == -1), -1.0, np.nan))
    return np.where(values > threshold, 1.0, np.where(values <= threshold, -1.0, np.nan))
