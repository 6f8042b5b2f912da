"""Differences of angles, which are the same a whole turn apart."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array


def whole_turns(difference: Array | float, turn: float) -> Array:
    """The multiple of `turn` that is nearest to a difference of angles."""
    return turn * np.round(np.divide(difference, turn))


def shortest_way(differences: Array, turns: Array) -> Array:
    """Differences (m, n), in place, the short way round. `turns` (m,) is 0 for what is no angle."""
    for member in np.flatnonzero(turns):
        differences[member] -= whole_turns(differences[member], turns[member])
    return differences
