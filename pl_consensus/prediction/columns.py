"""A model may have other members than the sensor that uses it, or have them in another order."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array


def rearranged(rows: Array, names: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """The `wanted` columns of rows that have these names. One that they lack is NaN."""
    if names == wanted:
        return rows
    found = np.full((len(rows), len(wanted)), np.nan)
    for column, name in enumerate(wanted):
        if name in names:
            found[:, column] = rows[:, names.index(name)]
    return found
