"""What a window of slots shows about each member, while the present suspects are set aside."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import Baseline, Thresholds
from pl_consensus.watchdog.detection import statistics as signs
from pl_consensus.watchdog.detection.statistics import LEAST_SIZE, LONG, REACH, SHORT, Window
from pl_consensus.watchdog.regression.relations import UNEXPLAINED, Regressions
from pl_consensus.watchdog.regression.running import latest, moving_mean


class View(NamedTuple):
    """Each is (m, n), and all but `sizes` are in standard deviations, or levels, or masks.

    Attributes:
        scaled, residuals, spreads, variances: the readings, and what `Implied` makes of them.
        sizes: the residuals in the members' own units.
        usual_noise: (m,), that of the baseline.
        extent: the level of the reading against the history's range.
        on_new_ground: the other members read what the history has not shown.
        checked: the others explain the member, and are not on new ground.
        frozen: it has repeated a reading for much longer than it ever did, and is not at rest.
        anchors: its residual when it last froze.
        stuck: it is frozen, while the others imply that it has moved.
    """

    scaled: Array
    residuals: Array
    spreads: Array
    variances: Array
    sizes: Array
    levels: signs.Levels
    usual_noise: Array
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
        self._lowest = baseline.usual.low[:, None] - LEAST_SIZE
        self._highest = baseline.usual.high[:, None] + LEAST_SIZE

    def view(
        self, window: Window, aside: Collection[int], limits: Thresholds, anchors: Array
    ) -> View:
        """`anchors` (m,) are those of the last slot that was judged."""
        usual = self.baseline.usual
        scaled = usual.standardised(window.readings, self._wraps)
        relied_on = np.where(window.spent, np.nan, scaled)
        relied_on[list(aside)] = np.nan
        implied = self._regressions.implied(relied_on)
        sizes, residuals = usual.offsets(window.readings, self._wraps, implied.values)

        levels = signs.levels(residuals, implied, window, usual.noise, limits)
        distances = np.fmax(np.abs(relied_on), 0)
        on_new_ground = self._on_new_ground(relied_on, distances)
        checked = self._can_be_suspect & (implied.variances < UNEXPLAINED) & ~on_new_ground

        frozen = window.repeats > limits.frozen[:, None]
        frozen &= window.readings != usual.rest[:, None]
        all_anchors = anchors[:, None].repeat(frozen.shape[1], axis=1)
        stuck = frozen
        if frozen.any():
            all_anchors, has_moved = _moves_since_freezing(residuals, frozen, anchors, limits.move)
            stuck = frozen & has_moved & checked & ~self._any_input(frozen)
        return View(
            scaled=scaled,
            residuals=residuals,
            spreads=implied.spreads,
            variances=implied.variances,
            sizes=sizes,
            levels=levels,
            usual_noise=usual.noise,
            extent=distances / limits.extent[:, None],
            on_new_ground=on_new_ground,
            checked=checked,
            frozen=frozen,
            anchors=all_anchors,
            stuck=stuck,
        )

    def _on_new_ground(self, readings: Array, distances: Array) -> Array:
        """A regression is no evidence if an input has left its range, or any other is far out."""
        has_input_outside = self._any_input((readings < self._lowest) | (readings > self._highest))
        is_far = distances > self.baseline.thresholds.extent[:, None]
        if not is_far.any():
            return has_input_outside
        # What was far out stays in the moving means for a long window.
        was_far = moving_mean(is_far * 1.0, LONG) > 0
        return has_input_outside | (was_far.sum(axis=0) > was_far)

    def _any_input(self, mask: Array) -> Array:
        """For each member, whether a mask (m, n) holds for one of its inputs."""
        return self.inputs.astype(float) @ mask > 0 if mask.any() else mask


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
