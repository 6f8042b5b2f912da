"""Finds the sensors of which one is the other's rate of change, like a velocity and its position.

The two are a quarter of a cycle apart at every scale of time, so their own correlation is 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.consensus.graph.selection import evidence_given_the_rest
from pl_consensus.consensus.graph.time_scales import time_scales
from pl_consensus.consensus.graph.witnesses import LEFT_BY_A_COPY, geometric_mean
from pl_consensus.model.family import Array

# Rows over which the first look takes a change. A round figure: one step may be mostly rounding.
_BLOCK = 8


def slope_pairs(
    rows: Array, breaks: Sequence[int], allowed: Array, price: float
) -> list[tuple[int, int]]:
    """The columns (level, slope) of rows (n, p) in which `slope` nearly copies the level's steps.

    Each is among the `allowed` (p, p), and has more evidence than `price`.
    """
    pairs = []
    for level, slope in _likely_pairs(rows, breaks, allowed):
        steps = np.diff(rows[:, level], prepend=np.nan)
        steps[list(breaks)] = np.nan
        scales = time_scales(np.column_stack([steps, rows[:, slope]]), breaks)
        left = geometric_mean(1 - scales.correlations[:, 0, 1] ** 2)
        (evidence,) = evidence_given_the_rest(scales, 0, [1], scales.robust_counts[:, 0, 1:])
        if left < LEFT_BY_A_COPY and evidence > price:
            pairs.append((level, slope))
    return pairs


def _likely_pairs(rows: Array, breaks: Sequence[int], allowed: Array) -> list[tuple[int, int]]:
    """A first look: each sensor with the one whose value in a block is most like its change there.

    It goes by ranks, which no glitch can sway, and lets through what leaves twice too much.
    """
    recordings = np.split(rows, breaks)
    starts = [part[:-_BLOCK:_BLOCK] for part in recordings]
    ends = [part[_BLOCK::_BLOCK] for part in recordings]
    middles = [part[_BLOCK // 2 : -_BLOCK // 2 : _BLOCK] for part in recordings]
    changes = np.concatenate(ends).astype(float) - np.concatenate(starts)
    correlations = _unit_ranks(changes).T @ _unit_ranks(np.concatenate(middles))
    left = 1 - correlations**2 * allowed
    levels = np.flatnonzero(left.min(axis=1) < 2 * LEFT_BY_A_COPY)
    return list(zip(levels.tolist(), left[levels].argmin(axis=1).tolist(), strict=True))


def _unit_ranks(columns: Array) -> Array:
    """The ranks in each column about their middle, with a norm of 1. A gap counts as 0."""
    ranks = np.zeros(columns.shape, np.float32)
    for column, own in zip(columns.T, ranks.T, strict=True):
        read = ~np.isnan(column)
        ordered = np.sort(column[read])
        below = np.searchsorted(ordered, column[read])
        above = len(ordered) - np.searchsorted(ordered, column[read], side="right")
        own[read] = below - above
    return ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1)
