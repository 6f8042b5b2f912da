"""What a window of slots shows about each member, while the present suspects are set aside."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pl_consensus.alarms import signs
from pl_consensus.alarms.baseline import FURTHEST, Baseline, Thresholds
from pl_consensus.alarms.signs import LEAST_SIZE, LONG, REACH, SHORT, Window
from pl_consensus.model.linear import Array, zero_for_nan
from pl_consensus.model.turns import shortest_way
from pl_consensus.regression.relations import UNEXPLAINED, Regressions
from pl_consensus.regression.running import latest, moving_mean


class View(NamedTuple):
    """Each is (m, n), and all but `sizes` are in standard deviations, or levels, or masks.

    Attributes:
        scaled, residuals, spreads, variances: the readings, and what `Implied` makes of them.
        sizes: the residuals in the members' own units.
        usual_noise: (m,), that of the baseline.
        sudden, lasting: those of the `levels`.
        extent: the level of the reading against the history's range.
        on_new_ground: the other members read what the history has not shown.
        checked: the others explain the member, and are not on new ground.
        frozen: it has repeated a reading for much longer than it ever did, and is not at rest.
        anchors: its residual when it froze.
        stuck: it is frozen, while the others imply that it has moved.
    """

    scaled: Array
    residuals: Array
    spreads: Array
    variances: Array
    sizes: Array
    levels: signs.Levels
    usual_noise: Array
    sudden: Array
    lasting: Array
    extent: Array
    on_new_ground: Array
    checked: Array
    frozen: Array
    anchors: Array
    stuck: Array


class Viewer:
    """Applies one baseline. `commands` (m,) masks the inputs, and `wraps` has each angle's turn."""

    def __init__(self, baseline: Baseline, commands: Array, wraps: Array) -> None:
        self.baseline = baseline
        self.inputs = baseline.relations.design.inputs
        self._regressions = Regressions(baseline.relations)
        self._can_be_suspect = ((baseline.usual.explained > 0) & ~commands)[:, None]
        self._wraps = wraps

    def view(
        self, window: Window, aside: Collection[int], limits: Thresholds, anchors: Array
    ) -> View:
        """`anchors` (m,) are those of the last slot that was judged."""
        usual = self.baseline.usual
        scaled = usual.standardised(window.readings, self._wraps)
        relied_on = np.where(window.spent, np.nan, scaled)
        relied_on[list(aside)] = np.nan
        implied = self._regressions.implied(relied_on)
        offsets = window.readings - usual.centre[:, None]
        sizes = shortest_way(offsets - implied.values * usual.unit, self._wraps)
        residuals = (sizes / usual.unit).clip(-FURTHEST, FURTHEST)

        levels = signs.levels(residuals, implied, window, usual.noise, limits)
        extent = zero_for_nan(np.abs(relied_on)) / limits.extent[:, None]
        on_new_ground = self._on_new_ground(relied_on)
        checked = self._can_be_suspect & (implied.variances < UNEXPLAINED) & ~on_new_ground

        frozen = window.repeats > limits.frozen[:, None]
        frozen &= window.readings != usual.rest[:, None]
        all_anchors, has_moved = _moves_since_freezing(residuals, frozen, anchors, limits.move)
        return View(
            scaled=scaled,
            residuals=residuals,
            spreads=implied.spreads,
            variances=implied.variances,
            sizes=sizes,
            levels=levels,
            usual_noise=usual.noise,
            sudden=levels.sudden,
            lasting=levels.lasting,
            extent=extent,
            on_new_ground=on_new_ground,
            checked=checked,
            frozen=frozen,
            anchors=all_anchors,
            stuck=frozen & has_moved & checked & ~self._any_input(frozen),
        )

    def _on_new_ground(self, readings: Array) -> Array:
        """A regression is no evidence if an input has left its range, or any other is far out."""
        usual = self.baseline.usual
        too_low = readings < usual.low[:, None] - LEAST_SIZE
        too_high = readings > usual.high[:, None] + LEAST_SIZE
        is_far = np.abs(readings) > self.baseline.thresholds.extent[:, None]
        if is_far.any():
            # What was far out stays in the moving means for a long window.
            is_far = moving_mean(is_far * 1.0, LONG) > 0
        return self._any_input(too_low | too_high) | (is_far.sum(axis=0) > is_far)

    def _any_input(self, mask: Array) -> Array:
        """For each member, whether a mask (m, n) holds for one of its inputs."""
        return self.inputs.astype(float) @ mask > 0 if mask.any() else mask


def _moves_since_freezing(
    residuals: Array, frozen: Array, anchors: Array, limits: Array
) -> tuple[Array, Array]:
    """The anchor of each slot, and whether the residual is past its limit (m,) from there.

    A frozen reading is constant, so its residual moves just as the implied value does.
    """
    if not frozen.any():
        return np.broadcast_to(anchors[:, None], frozen.shape), frozen
    smooth = moving_mean(residuals, SHORT)
    freezes = frozen & ~np.roll(frozen, 1, axis=1)
    freezes[:, :REACH] = False
    freezes[:, REACH] |= frozen[:, REACH] & np.isnan(anchors)
    all_anchors = latest(smooth, freezes, anchors)
    is_whole = moving_mean(np.isnan(residuals).astype(float), SHORT) == 0
    return all_anchors, is_whole & (np.abs(smooth - all_anchors) > limits[:, None])
