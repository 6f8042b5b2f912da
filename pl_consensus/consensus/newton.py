"""Newton's method for smooth convex functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import solve

Objective = Callable[[Array], Evaluation]

#: In squared standard errors: the last step is under 1e-5 of one. A round figure.
TOLERANCE = 1e-10
# A round figure, far above what a problem with a finite minimiser takes.
_MAX_STEPS = 200
# This shortens a step by 2^-50, which is about the precision of a double.
_MAX_HALVINGS = 50
# Armijo's rule: a step must gain this share of what its slope promises. The customary value.
_SUFFICIENT_DECREASE = 1e-4
# In squared standard errors. A smaller gain can be lost in the rounding of a large sum. A round
# figure.
_SMALL_DECREMENT = 1e-3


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
    point = start
    here = objective(point)
    if not len(start):
        return Solution(point, here.hessian, converged=True)
    for _ in range(_MAX_STEPS):
        step = solve(here.hessian, here.gradient)
        decrement = float(step @ here.gradient)
        if decrement < tolerance:
            return Solution(point - step, here.hessian, converged=math.isfinite(here.value))
        if not math.isfinite(decrement):
            break
        accepted = _backtrack(objective, point, here.value, step, decrement)
        if accepted is None:
            break
        point, here = accepted
    return Solution(point, here.hessian, converged=False)


def _backtrack(
    objective: Objective, point: Array, value: float, step: Array, decrement: float
) -> tuple[Array, Evaluation] | None:
    """Halve `step` until `point - step` is downhill. Returns that point, evaluated, or None.

    `decrement` is the fall over the whole step that the slope at `point` promises.
    """
    for _ in range(_MAX_HALVINGS):
        candidate = point - step
        there = objective(candidate)
        is_small = decrement < _SMALL_DECREMENT
        if there.value <= value - _SUFFICIENT_DECREASE * decrement:
            # A value so large that it swallows the required decrease passes without any gain.
            has_stalled = there.value >= value and not is_small
            return None if has_stalled else (candidate, there)
        # Close to the optimum the value is mostly rounding error, so the slope decides. The step
        # may overshoot until the slope uphill is half of what it was downhill.
        if is_small and math.isfinite(there.value) and there.gradient @ step > -0.5 * decrement:
            return candidate, there
        step = 0.5 * step
        decrement = 0.5 * decrement
    return None
