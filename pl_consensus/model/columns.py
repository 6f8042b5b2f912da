"""A model may have other members than the sensor that uses it, or have them in another order."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array


def rearranged(rows: Array, names: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """The `wanted` columns of rows that have these names. One that they lack is NaN."""
    if names == wanted:
        return rows
    found = np.empty((len(rows), len(wanted)), order="F")
    for column, name in enumerate(wanted):
        found[:, column] = rows[:, names.index(name)] if name in names else np.nan
    return found
