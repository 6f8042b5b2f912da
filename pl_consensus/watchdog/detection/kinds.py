"""Each reading's alarm level, and the kind of its fault."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import UNREACHED, Thresholds
from pl_consensus.watchdog.detection.evidence import Evidence
from pl_consensus.watchdog.detection.stack import Stack
from pl_consensus.watchdog.detection.statistics import LONG, RELEASE, SHORT, Window
from pl_consensus.watchdog.verdicts import Fault


def alarm_levels(
    evidence: Evidence, window: Window, stack: Stack, limits: Thresholds, new: slice
) -> Array:
    """(m, k): in each of the k `new` slots, the highest level of all but silence."""
    levels = np.maximum(evidence.levels.lasting[:, new], evidence.levels.sudden[:, new])
    np.maximum(levels, evidence.extent[:, new], out=levels)
    frozen = evidence.frozen[:, new]
    if not frozen.any():
        return levels
    # If some stop and some go on, that is a rest. It is odd in a member that has never rested.
    is_alive = ~frozen & ~np.isnan(evidence.scaled[:, new]) & ~stack.is_command[:, None]
    is_a_rest = (stack.count_around(frozen) > 1) & (stack.count_around(is_alive) > 0)
    never_rested = stack.usual.rest == UNREACHED
    is_oddly_still = frozen & never_rested[:, None] & ~is_a_rest
    stillness = window.repeats[:, new] / limits.frozen[:, None]
    return np.maximum(levels, stillness, out=levels, where=is_oddly_still)


def kinds_of_suspects(evidence: Evidence, repeats: Array, ages: Array, new: slice) -> Array:
    """(s, k): the `Fault` of each of s suspects, in each of the k `new` slots.

    Args:
        evidence: (s, n), about the suspects.
        repeats: (s, n), for how many slots each one's reading has been the same.
        ages: (s,), for how many slots each has been suspect before the first new one.
    """
    _, _, short, long, _, noise, sudden, _ = (level[:, new] for level in evidence.levels)
    is_fresh = ages[:, None] + np.arange(short.shape[1]) < SHORT // 2
    kinds = np.where(is_fresh & (sudden > 1), Fault.SPIKE, Fault.OFFSET)
    kinds[noise > np.maximum(np.maximum(long, short / 2), RELEASE)] = Fault.NOISE
    kinds[evidence.frozen[:, new] | (repeats[:, new] > LONG)] = Fault.STUCK
    return kinds
