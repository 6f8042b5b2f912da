"""Each sensor's prediction from its neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.columns import rearranged
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.kalman import Filtered, Scaled, State, smoothed
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel, given_the_others
from pl_consensus.model.network import Neighbourhood
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.prediction.local_model import LocalModel
from pl_consensus.watchdog.prediction.second_opinion import Guess, SecondOpinion
from pl_consensus.watchdog.prediction.support import Guard, Support
from pl_consensus.watchdog.verdicts import Fault, is_suspect

# A linear prediction of a switch can pass -1 or +1. This leaves the other state a chance of 1%.
_SUREST = 0.98
# Far past any reading, and yet its square is finite.
_FAR_OUT = 1e100


class Predicted(NamedTuple):
    """A forecast, whether a trusted model made it (n,), and the means of the gaps (n, members)."""

    forecast: Forecast
    trusted: Array
    missing: Array


class Predictor:
    """One sensor's predictions for rows (n, members), from whichever members have a reading.

    Each row is predicted by the first of `models` that can. With a memory, the rows of one call
    and of the next are those of consecutive slots, and the `baseline` gives a second opinion in
    gaps. No prediction of a number leaves what the history supports. `turns` has each angle's.
    """

    def __init__(
        self, family: type[Family], neighbourhood: Neighbourhood, turns: Mapping[str, float]
    ) -> None:
        self.state = State()
        #: (n, members): the means of the last call's missing readings, the neighbours' too.
        self.missing: Array = np.empty((0, len(neighbourhood.members)))
        self._family = family(neighbourhood)
        self._members = neighbourhood.members
        self._was_suspect: Array = np.zeros(len(neighbourhood.members), bool)
        self._second_opinion = SecondOpinion(self._members, turns)
        self._guard = Guard(self._members, turns, memory=family.has_memory)
        self.use((), None)

    def use(self, models: Sequence[LocalModel], baseline: Baseline | None) -> None:
        """Go on with these models and this baseline."""
        self.models = models
        self.baseline = baseline
        self._in_use = self._usable(models)
        linear = [model.linear for model in self._in_use if model.linear]
        with np.errstate(all="ignore"):  # A neighbour's estimate may be absurd.
            self._support = Support.of(self._members, linear, baseline)
            self._scaled = Scaled.of(linear[0]) if linear and self._family.has_memory else None

    def restart(self) -> None:
        """The next rows follow no others."""
        self.state = State()
        self._was_suspect = np.zeros(len(self._members), bool)
        self._second_opinion.restart()
        self._guard.restart()

    def predict(self, rows: Array, faults: Array, *, neighbours: bool = False) -> Predicted:
        """The forecast of column 0, without the readings whose `faults` (n, members) are suspect.

        With `neighbours`, it also sets `missing`.
        """
        if faults.any():
            predicted = self._without_suspects(rows, faults, neighbours=neighbours)
        else:
            predicted = self._as_read(rows, neighbours=neighbours)
        self._was_suspect = is_suspect(faults[-1])
        self.missing = predicted.missing
        return predicted

    def smooth(self, rows: Array, count: int) -> tuple[Array, Array]:
        """For the first `count` rows, each member's mean given all the rows, and its variance.

        Without a memory that is the sensor's own forecast, and NaN for the others.
        """
        if self._scaled is None:
            means = np.full((count, rows.shape[1]), np.nan)
            variances = means.copy()
            forecast = self._as_read(rows[:count], neighbours=False).forecast
            means[:, 0] = forecast.mean
            variances[:, 0] = forecast.spread**2
            return means, variances
        linear = self._scaled.model
        columns = rearranged(rows, self._members, linear.members)
        with np.errstate(all="ignore"):
            means, variances, state = smoothed(linear, self.state, columns, count)
        guess = self._taken(linear, Guess(means, variances), state)
        guess = self._second_opinion.revised(rows[:count], guess, self.baseline, smoothed=True)
        return self._guarded(rows[:count], guess)

    def spread_of(self, member: str) -> float:
        """How well it can predict a member from all the others, or NaN if it cannot.

        With a memory that is the geometric mean of a gap's first slot and of a long gap.
        """
        for model in self._in_use:
            if model.linear is not None and member in model.linear.members:
                precisions = invert(model.linear.noise).diagonal()
                at_first = precisions[model.linear.members.index(member)] ** -0.5
                return np.sqrt(at_first * (self._regression_error(member) or at_first))
        return np.nan

    def _regression_error(self, member: str) -> float:
        """The mean size of its held-out residuals, or 0 if no regression serves in its gaps."""
        if not (self._family.has_memory and self.baseline and member in self.baseline.members):
            return 0.0
        usual = self.baseline.usual
        return float((usual.error * usual.scale)[self.baseline.members.index(member)])

    def _usable(self, models: Sequence[LocalModel]) -> Sequence[LocalModel]:
        """The filter has one state, and so one model: the first that knows the sensor, if any."""
        if not self._family.has_memory:
            return models
        for model in models:
            if model.linear and self._members[0] in model.linear.members:
                return [model]
        return [model for model in models if model.linear][:1]

    def _without_suspects(self, rows: Array, faults: Array, *, neighbours: bool) -> Predicted:
        """A fault that crept in has misled the filter, which therefore forgets that member."""
        suspect = is_suspect(faults)
        was_suspect = np.vstack([self._was_suspect, suspect[:-1]])
        crept_in = suspect & ~was_suspect & (faults != Fault.SPIKE)
        starts = {0}
        if self._family.has_memory:
            starts.update(np.flatnonzero(crept_in.any(axis=1)).tolist())
        rows = np.where(suspect, np.nan, rows)
        parts = []
        for begin, end in itertools.pairwise([*sorted(starts), len(rows)]):
            misleading = list(itertools.compress(self._members, crept_in[begin]))
            self.state = self.state.without(misleading)
            self._second_opinion.forget(misleading)
            parts.append(self._as_read(rows[begin:end], neighbours=neighbours))
        return Predicted(
            Forecast(*np.concatenate([part.forecast for part in parts], axis=1)),
            np.concatenate([part.trusted for part in parts]),
            np.concatenate([part.missing for part in parts]),
        )

    def _as_read(self, rows: Array, *, neighbours: bool) -> Predicted:
        """From every reading of the rows. With `neighbours`, the means of their gaps too."""
        if self._scaled is None:
            predicted = self._by_each_model(rows, neighbours=neighbours)
        else:
            predicted = self._by_filter(self._scaled, rows, neighbours=neighbours)
        return self._supported(rows, predicted)

    def _by_filter(self, scaled: Scaled, rows: Array, *, neighbours: bool) -> Predicted:
        linear = scaled.model
        with np.errstate(all="ignore"):
            filtered = Filtered(scaled, self.state, rearranged(rows, self._members, linear.members))
        guess = self._taken(linear, Guess(filtered.means, filtered.variances), filtered.state)
        means, variances = self._second_opinion.revised(rows, guess, self.baseline)
        return Predicted(
            forecast=_of_a_normal(means[:, 0], variances[:, 0], rows[:, 0]),
            trusted=np.full(len(rows), self._in_use[0].trusted),
            missing=np.where(np.isnan(rows), means, np.nan) if neighbours else rows[:0],
        )

    def _by_each_model(self, rows: Array, *, neighbours: bool) -> Predicted:
        """Without a memory, each model predicts the rows that those before it could not."""
        gaps = np.isnan(rows)
        found = np.full((len(Forecast._fields), len(rows)), np.nan)
        trusted = np.zeros(len(rows), bool)
        missing = np.full((len(rows) if neighbours else 0, rows.shape[1]), np.nan)
        left = np.ones(len(rows), bool)
        for model in self._in_use:
            trusted[left] = model.trusted
            if self._is_exact(model) and left.any():
                # A slice copies nothing, which matters for a long table.
                these = slice(None) if left.all() else left
                found[:, these] = self._family.predict(model.values, rows[these])
                left = np.isnan(found[0])
            wanted = left
            if neighbours:
                wanted = left | (gaps & np.isnan(missing)).any(axis=1)
            if model.linear is None or not wanted.any():
                continue
            forecast, means = self._by_linear_model(model.linear, rows[wanted])
            found[:, left] = np.array(forecast)[:, left[wanted]]
            left = np.isnan(found[0])
            if neighbours:
                unfilled = gaps[wanted] & np.isnan(missing[wanted])
                missing[wanted] = np.where(unfilled, means, missing[wanted])
        return Predicted(Forecast(*found), trusted, missing)

    def _supported(self, rows: Array, predicted: Predicted) -> Predicted:
        """The same, within what the history supports."""
        forecast, trusted, missing = predicted
        means = missing.copy() if len(missing) else np.full(rows.shape, np.nan, order="F")
        variances = np.full(rows.shape, np.nan, order="F")
        means[:, 0] = forecast.mean
        variances[:, 0] = forecast.spread**2
        guess = Guess(means, variances)
        guarded = self._guarded(rows, guess)
        if guarded is guess:
            return predicted
        means, variances = guarded
        forecast = forecast._replace(mean=means[:, 0], spread=np.sqrt(variances[:, 0]))
        return Predicted(
            forecast, trusted, np.where(np.isnan(missing), np.nan, means[: len(missing)])
        )

    def _guarded(self, rows: Array, guess: Guess) -> Guess:
        if self._family.binary:
            return guess
        return self._guard.guarded(rows, guess, self._support)

    def _is_exact(self, model: LocalModel) -> bool:
        """Whether the family's own formula serves a model's complete rows."""
        fits = model.linear is None or set(model.linear.members).issubset(self._members)
        return bool(model.values) and fits

    def _by_linear_model(self, linear: LinearModel, rows: Array) -> tuple[Forecast, Array]:
        """The sensor's forecast, and the mean (n, members) of every member."""
        columns = rearranged(rows, self._members, linear.members)
        guess = Guess(*given_the_others(linear.mean, linear.noise, columns))
        means, variances = self._taken(linear, guess, self.state)
        if self._family.binary:
            means = means.clip(-_SUREST, _SUREST)
            return _of_a_switch(means[:, 0], rows[:, 0]), means
        return _of_a_normal(means[:, 0], variances[:, 0], rows[:, 0]), means

    def _taken(self, linear: LinearModel, guess: Guess, state: State) -> Guess:
        """Go on from a filter's `state`. Returns its guess in the order of our own members.

        An absurd model can overflow. Its guess then counts as far out, and its state is dropped,
        so that a neighbour's absurd estimate does not outlast its next honest one.
        """
        self.state = state if np.isfinite(state.mean).all() else State()
        has_overflowed = ~(np.abs(guess) < _FAR_OUT).all(axis=0)
        if has_overflowed.any():
            guess = Guess(
                np.where(has_overflowed, _FAR_OUT, guess.means),
                np.where(has_overflowed, _FAR_OUT, guess.variances),
            )
        return Guess(*(rearranged(each, linear.members, self._members) for each in guess))


def _of_a_switch(mean: Array, readings: Array) -> Forecast:
    """A reading x of -1 or +1 has the probability (1 + mean x) / 2."""
    return Forecast(mean, np.sqrt(1 - mean**2), np.log((1 + mean * readings) / 2))


def _of_a_normal(mean: Array, variance: Array, readings: Array) -> Forecast:
    log_density = -0.5 * (np.log(2 * np.pi * variance) + (readings - mean) ** 2 / variance)
    return Forecast(mean, np.sqrt(variance), log_density)
