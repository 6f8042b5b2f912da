"""In a gap, the baseline's regression gives a second opinion beside the Kalman filter's.

The filter is linear, and takes its own model's word for its errors. The regression may bend, and
its errors were measured on rows that it had not seen, but it knows nothing of the member's past.
`docs/dynamic.md` gives the rule by which the two are weighed.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from pl_consensus.model.columns import rearranged
from pl_consensus.model.linear import Array
from pl_consensus.model.turns import shortest_way
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.detection.statistics import DEVIATIONS, LONG
from pl_consensus.watchdog.regression.features import MEMORY
from pl_consensus.watchdog.regression.relations import UNEXPLAINED, Regressions
from pl_consensus.watchdog.regression.running import latest, moving_mean

# The slots over which a residual is averaged, to tell how much of it lasts. From 6 to 32 slots the
# errors on six data sets were within 1% of each other.
_LASTING = LONG // 2
# The filter is doubted once it strays from the regression by this share of the regression's
# standard deviation. Chosen so that 95% bands hold about that share of a wheeled robot's readings.
_STRAYED = 0.5


class Guess(NamedTuple):
    """The means and the variances of some readings, in arrays of one shape."""

    means: Array
    variances: Array


class _Opinion(NamedTuple):
    """Each (m, n), in the members' standard deviations.

    Attributes:
        values: what the regression implies.
        lasting: the mean of its residuals, up to the member's latest reading.
        fitted_variances: the variance that it left in the rows that it was fitted to.
        held_out_variances: the one that held-out rows lead to expect in this row.
    """

    values: Array
    lasting: Array
    fitted_variances: Array
    held_out_variances: Array


class SecondOpinion:
    """Follows the rows (n, members) of consecutive slots. `turns` has each angle's."""

    def __init__(self, members: tuple[str, ...], turns: Mapping[str, float]) -> None:
        self._members = members
        self._turns = turns
        self._prepared: tuple[Baseline, Regressions] | None = None
        self.restart()

    def restart(self) -> None:
        """The next rows follow no others."""
        self._recent: Array = np.full((MEMORY + _LASTING, len(self._members)), np.nan)
        #: Each member's lasting residual, in its own units.
        self._lasting: dict[str, float] = {}

    def forget(self, names: Collection[str]) -> None:
        """The latest readings of these members were faulty."""
        for name in names:
            self._recent[:, self._members.index(name)] = np.nan
            self._lasting.pop(name, None)

    def revised(
        self, rows: Array, guess: Guess, baseline: Baseline | None, *, smoothed: bool = False
    ) -> Guess:
        """The filter's guess (n, members) for the next rows, revised where a reading is missing.

        A `smoothed` one has seen both ends of its gap, and gains nothing from the earlier residual.
        """
        series = np.concatenate([self._recent, rows])
        self._recent = series[-len(self._recent) :].copy()
        gaps = np.isnan(rows)
        if baseline is None or not gaps.any():
            return guess

        def in_baseline(table: Array) -> Array:
            return rearranged(table, self._members, baseline.members).T

        usual = baseline.usual
        unit = usual.unit
        turns = np.array([self._turns.get(name, 0.0) for name in baseline.members])
        regressed = self._regressed(baseline, usual.standardised(in_baseline(series), turns))
        means = in_baseline(guess.means)
        implied = usual.centre[:, None] + regressed.values * unit
        lead = shortest_way(means - implied, turns) / unit
        filtered = Guess(lead, in_baseline(guess.variances) / unit**2)
        new_lead, variances = _weighed(filtered, regressed, baseline, smoothed=smoothed)

        means = rearranged((means + (new_lead - lead) * unit).T, baseline.members, self._members)
        variances = rearranged((variances * unit**2).T, baseline.members, self._members)
        is_revised = gaps & np.isfinite(means)
        return Guess(
            np.where(is_revised, means, guess.means),
            np.where(is_revised, variances, guess.variances),
        )

    def _regressed(self, baseline: Baseline, scaled: Array) -> _Opinion:
        """For the new rows of the series (m, recent + n), which is in standard deviations."""
        if self._prepared is None or self._prepared[0] is not baseline:
            self._prepared = (baseline, Regressions(baseline.relations))
        implied = self._prepared[1].implied(scaled)
        unit = baseline.usual.unit[:, 0]

        residuals = scaled - implied.values
        read = ~np.isnan(residuals)
        shares = np.maximum(moving_mean(read.astype(float), _LASTING), 1 / _LASTING)
        means = moving_mean(residuals, _LASTING) / shares
        before = np.array([self._lasting.get(name, 0.0) for name in baseline.members]) / unit
        from_last_recent = np.s_[:, len(self._recent) - 1 :]
        lasting = latest(means[from_last_recent], read[from_last_recent], before)[:, 1:]
        self._lasting = dict(zip(baseline.members, lasting[:, -1] * unit, strict=True))

        new = np.s_[:, len(self._recent) :]
        held_out = (implied.expected_errors[new] * baseline.usual.band[:, None]) ** 2
        return _Opinion(implied.values[new], lasting, implied.variances[new], held_out)


def _weighed(filtered: Guess, opinion: _Opinion, baseline: Baseline, *, smoothed: bool) -> Guess:
    """The filter's lead d over the regression and its variance V, once both have had their say.

    With F the variance that the regression left, its value plus its lasting residual l errs both
    then and now, and so has the variance 2 F. Weighed by inverse variances, and only as far as that
    residual has been seen to persist (rho), the lead becomes

        d + rho (l - d) V / (V + 2 F)

    A share h of the guess is then handed over to the regression, whose lead is 0.

    Args:
        filtered: d and V, each (m, n), in the members' standard deviations.
        smoothed: the filter has seen both ends of the gap, so only the share h applies.
    """
    lead, variances = filtered
    _, lasting, fitted, held_out = opinion
    is_rich = baseline.relations.design.is_rich[:, None]
    persistence = baseline.usual.persistence[:, None]
    # Both variances are a model's own word, so their ratio is a fair comparison.
    variance_ratio = variances / fitted

    # Readings stay within a few deviations of a regression that explains them, give or take their
    # lasting residual. A filter that goes further has gone wrong.
    unsupported = lead - lead.clip(np.minimum(lasting, 0), np.maximum(lasting, 0))
    excess = np.maximum(unsupported**2 / np.maximum(held_out, fitted) - DEVIATIONS**2, 0)
    # Without its inputs a regression explains nothing, and only gives the mean.
    excess *= baseline.usual.explained[:, None] * (fitted < UNEXPLAINED)
    # Beside a rich regression a linear filter has the wrong model, and only its memory counts.
    handed_over = np.minimum(is_rich * variance_ratio + excess, 1)
    kept = 1 - handed_over
    if smoothed:
        # Filling weighs the neighbourhoods' guesses by these variances, so all must be of one
        # kind: the filters' are in-sample, and so is the regression's here.
        return Guess(kept * lead, kept * variances + handed_over * fitted)

    strayed = variance_ratio * ((lasting - lead) / _STRAYED) ** 2
    variances = np.maximum(variances, strayed * (is_rich | (persistence > 0)))
    weight_of_regression = variance_ratio / (variance_ratio + 2)
    lead = lead + persistence * (lasting - lead) * weight_of_regression
    return Guess(kept * lead, kept * variances + handed_over * held_out)
