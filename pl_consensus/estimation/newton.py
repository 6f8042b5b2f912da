"""Newton's method for smooth convex functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import solve

Objective = Callable[[Array], Evaluation]

TOLERANCE = 1e-10
_MAX_STEPS = 200
_MAX_HALVINGS = 50


class Solution(NamedTuple):
    """A minimiser, and the Hessian one negligible step before it."""

    point: Array
    hessian: Array
    converged: bool


def minimise(objective: Objective, start: Array, *, tolerance: float = TOLERANCE) -> Solution:
    """Take Newton steps, halved until they go downhill, until the decrement is under `tolerance`.

    For a log-likelihood summed over samples, the decrement g' H^-1 g is the squared distance to
    the optimum in standard errors, so one tolerance suits any units and any sample size.
    """
    point, here = start, objective(start)
    if not len(start):
        return Solution(point, here.hessian, True)
    for _ in range(_MAX_STEPS):
        step = solve(here.hessian, here.gradient)
        decrement = float(step @ here.gradient)
        if decrement < tolerance:
            return Solution(point - step, here.hessian, math.isfinite(here.value))
        if not math.isfinite(decrement):
            break
        for _ in range(_MAX_HALVINGS):
            there = objective(point - step)
            # Close to the optimum the value is mostly rounding error, and the slope decides.
            level = math.isfinite(there.value) and there.gradient @ step > -0.5 * decrement
            if there.value <= here.value - 1e-4 * decrement or (level and decrement < 1e-3):
                break
            step, decrement = 0.5 * step, 0.5 * decrement
        else:
            break
        if there.value >= here.value and decrement >= 1e-3:
            break
        point, here = point - step, there
    return Solution(point, here.hessian, False)
