"""What a window of slots shows about each member, while the present suspects are set aside."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import Thresholds
from pl_consensus.watchdog.detection.stack import Stack
from pl_consensus.watchdog.detection.statistics import (
    LEAST_SIZE,
    LONG,
    REACH,
    SHORT,
    Levels,
    Window,
    levels_of,
)
from pl_consensus.watchdog.regression.relations import UNEXPLAINED
from pl_consensus.watchdog.regression.running import latest, moving_mean


class Evidence(NamedTuple):
    """Each is (m, n). All but `sizes` are in standard deviations, or are levels or masks.

    Attributes:
        levels: those of the test statistics.
        scaled, residuals, expected_errors, variances: the readings, and what `Implied` makes of
            them.
        sizes: the residuals in the members' own units.
        usual_noise: (m,), that of the baseline.
        extent: the level of the reading against the history's range.
        extrapolates: its regression does, as the others read what the history has not shown.
        checked: the others explain the member, and its regression does not extrapolate.
        frozen: it has repeated a reading for much longer than it ever did, and is not at rest.
        anchors: its residual when it last froze.
        stuck: it is frozen, while the others imply that it has moved.
    """

    levels: Levels
    scaled: Array
    residuals: Array
    expected_errors: Array
    variances: Array
    sizes: Array
    usual_noise: Array
    extent: Array
    extrapolates: Array
    checked: Array
    frozen: Array
    anchors: Array
    stuck: Array

    def of(self, members: Any) -> Evidence:
        """That about some members: a slice of them, or their indices."""
        levels = Levels(*(level[members] for level in self.levels))
        return Evidence(levels, *(series[members] for series in self[1:]))


def evidence_in(
    window: Window, stack: Stack, limits: Thresholds, is_suspect: Array, anchors: Array
) -> Evidence:
    """Regress each member on the sound others, and test its residuals.

    Args:
        limits: the stack's thresholds, at the present sensitivity.
        is_suspect: (m,), the members whose readings no regression may use.
        anchors: (m,), those of the last slot that was judged.
    """
    usual = stack.usual
    scaled = usual.standardised(window.readings, stack.turns)
    relied_on = np.where(window.spent, np.nan, scaled)
    relied_on[is_suspect] = np.nan
    implied = stack.regressions.implied(relied_on)
    sizes, residuals = usual.offsets(window.readings, stack.turns, implied.values)

    distances = np.fmax(np.abs(relied_on), 0)
    extrapolates = _extrapolates(stack, relied_on, distances)
    can_be_suspect = (usual.explained > 0) & ~stack.is_command
    checked = can_be_suspect[:, None] & (implied.variances < UNEXPLAINED) & ~extrapolates

    frozen = window.repeats > limits.frozen[:, None]
    frozen &= window.readings != usual.rest[:, None]
    all_anchors = np.broadcast_to(anchors[:, None], frozen.shape)
    stuck = frozen
    if frozen.any():
        all_anchors, has_moved = _moves_since_freezing(residuals, frozen, anchors, limits.move)
        stuck = frozen & has_moved & checked & ~stack.any_input(frozen)
    return Evidence(
        levels=levels_of(residuals, implied, window, usual.noise, limits),
        scaled=scaled,
        residuals=residuals,
        expected_errors=implied.expected_errors,
        variances=implied.variances,
        sizes=sizes,
        usual_noise=usual.noise,
        extent=distances / limits.extent[:, None],
        extrapolates=extrapolates,
        checked=checked,
        frozen=frozen,
        anchors=all_anchors,
        stuck=stuck,
    )


def _extrapolates(stack: Stack, readings: Array, distances: Array) -> Array:
    """A regression is no evidence if an input has left its range, or any other is far out."""
    lowest = stack.usual.low[:, None] - LEAST_SIZE
    highest = stack.usual.high[:, None] + LEAST_SIZE
    has_input_outside = stack.any_input((readings < lowest) | (readings > highest))
    is_far = distances > stack.thresholds.extent[:, None]
    if not is_far.any():
        return has_input_outside
    # What was far out stays in the moving means for a long window.
    was_far = moving_mean(is_far * 1.0, LONG) > 0
    return has_input_outside | (stack.count_around(was_far) > was_far)


def _moves_since_freezing(
    residuals: Array, frozen: Array, anchors: Array, limits: Array
) -> tuple[Array, Array]:
    """The anchor of each slot, and whether the residual is past its limit (m,) from there.

    A frozen reading is constant, so its residual moves just as the implied value does.
    """
    smooth = moving_mean(residuals, SHORT)
    freezes = frozen & ~np.roll(frozen, 1, axis=1)
    freezes[:, :REACH] = False
    freezes[:, REACH] |= frozen[:, REACH] & np.isnan(anchors)
    all_anchors = latest(smooth, freezes, anchors)
    is_whole = moving_mean(np.isnan(residuals).astype(float), SHORT) == 0
    return all_anchors, is_whole & (np.abs(smooth - all_anchors) > limits[:, None])
