"""Each sensor's prediction from its neighbours. `fit`, the library and the nodes all use this."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.alarms.faults import Alarms, Fault
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.kalman import Filtered, State, smoothed
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel, given_the_others
from pl_consensus.model.network import Neighbourhood
from pl_consensus.prediction import surprise
from pl_consensus.prediction.local_model import LocalModel

# A linear prediction of a switch can pass -1 or +1. This leaves the other state a chance of 1%.
_SUREST = 0.98


class Verdicts(NamedTuple):
    """Arrays with a row for each time. NaN where there is no prediction, or no reading."""

    forecast: Forecast
    surprises: Array
    lasting: Array
    #: Whether the surprise went into the lasting one.
    judged: Array


class _Predicted(NamedTuple):
    """A forecast, whether a trusted model made it (n,), and the means of the gaps (n, members)."""

    forecast: Forecast
    trusted: Array
    missing: Array


class Predictor:
    """One sensor's predictions for rows (n, members), from whichever members have a reading.

    Each row is predicted by the first of `models` that can. With a memory, the rows of one call
    and of the next are those of consecutive slots.
    """

    def __init__(
        self, family: type[Family], neighbourhood: Neighbourhood, memory: float = surprise.MEMORY
    ) -> None:
        self.models: Sequence[LocalModel] = ()
        self.lasting = surprise.Lasting(memory)
        self.state = State()
        #: (n, members): the means of the last call's missing readings, the neighbours' too.
        self.missing: Array = np.empty((0, len(neighbourhood.members)))
        self._family = family(neighbourhood)
        self._members = neighbourhood.members
        self._was_suspect: Array = np.zeros(len(neighbourhood.members), bool)

    def restart(self) -> None:
        """The next rows follow no others."""
        self.state = State()
        self._was_suspect = np.zeros(len(self._members), bool)

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood of column 0."""
        return self._predict(rows, neighbours=False).forecast

    def judge(
        self, rows: Array, alarms: Alarms | None = None, *, neighbours: bool = False
    ) -> Verdicts:
        """The forecasts without the readings that `alarms` (n, members) suspect, and the surprises.

        With `neighbours`, it also sets `missing`.
        """
        if alarms is not None and alarms.fault.any():
            predicted = self._without_suspects(rows, alarms, neighbours=neighbours)
            self._was_suspect = alarms.at(-1).suspect
        else:
            predicted = self._predict(rows, neighbours=neighbours)
            self._was_suspect = np.zeros(len(self._members), bool)
        self.missing = predicted.missing
        surprises = surprise.surprises(rows[:, 0], predicted.forecast)
        judged = np.isfinite(surprises) & predicted.trusted
        level_before = self.lasting.level
        levels = np.append(level_before, self.lasting.update(surprises[judged]))
        return Verdicts(predicted.forecast, surprises, levels[np.cumsum(judged)], judged)

    def smooth(self, rows: Array, count: int) -> tuple[Array, Array]:
        """For the first `count` rows, each member's mean given all the rows, and its variance.

        Without a memory that is the sensor's own forecast, and NaN for the others.
        """
        models = self._in_use()
        linear = models[0].linear if models and self._family.has_memory else None
        if linear is None:
            means = np.full((count, rows.shape[1]), np.nan)
            variances = means.copy()
            forecast = self.forecast(rows[:count])
            means[:, 0] = forecast.mean
            variances[:, 0] = forecast.spread**2
            return means, variances
        columns = _rearranged(rows, self._members, linear.members)
        means, variances, self.state = smoothed(linear, self.state, columns, count)
        means = _rearranged(means, linear.members, self._members)
        return means, _rearranged(variances, linear.members, self._members)

    def spread_of(self, member: str) -> float:
        """How well it can predict a member from all the others, or NaN if it cannot."""
        for model in self._in_use():
            if model.linear is not None and member in model.linear.members:
                precisions = invert(model.linear.noise).diagonal()
                return precisions[model.linear.members.index(member)] ** -0.5
        return np.nan

    def _in_use(self) -> Sequence[LocalModel]:
        """The filter has one state, and so one model: the first that knows the sensor, if any."""
        if not self._family.has_memory:
            return self.models
        for model in self.models:
            if model.linear and self._members[0] in model.linear.members:
                return [model]
        return [model for model in self.models if model.linear][:1]

    def _without_suspects(self, rows: Array, alarms: Alarms, *, neighbours: bool) -> _Predicted:
        """A fault that crept in has misled the filter, which therefore forgets that member."""
        suspect = alarms.suspect
        was_suspect = np.vstack([self._was_suspect, suspect[:-1]])
        crept_in = suspect & ~was_suspect & (alarms.fault != Fault.SPIKE)
        starts = {0}
        if self._family.has_memory:
            starts.update(np.flatnonzero(crept_in.any(axis=1)).tolist())
        rows = np.where(suspect, np.nan, rows)
        parts = []
        for begin, end in itertools.pairwise([*sorted(starts), len(rows)]):
            misleading = list(itertools.compress(self._members, crept_in[begin]))
            self.state = self.state.without(misleading)
            parts.append(self._predict(rows[begin:end], neighbours=neighbours))
        return _Predicted(
            Forecast(*np.concatenate([part.forecast for part in parts], axis=1)),
            np.concatenate([part.trusted for part in parts]),
            np.concatenate([part.missing for part in parts]),
        )

    def _predict(self, rows: Array, *, neighbours: bool) -> _Predicted:
        """Go through the models, and let each predict the rows that those before it could not."""
        gaps = np.isnan(rows)
        found = np.full((len(Forecast._fields), len(rows)), np.nan)
        trusted = np.zeros(len(rows), bool)
        missing = np.full((len(rows) if neighbours else 0, rows.shape[1]), np.nan)
        left = np.ones(len(rows), bool)
        for model in self._in_use():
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
        return _Predicted(Forecast(*found), trusted, missing)

    def _is_exact(self, model: LocalModel) -> bool:
        """Whether the family's own formula serves a model's complete rows."""
        fits = model.linear is None or set(model.linear.members).issubset(self._members)
        return bool(model.values) and fits and not self._family.has_memory

    def _by_linear_model(self, linear: LinearModel, rows: Array) -> tuple[Forecast, Array]:
        """The sensor's forecast, and the mean (n, members) of every member."""
        columns = _rearranged(rows, self._members, linear.members)
        if self._family.has_memory:
            filtered = Filtered(linear, self.state, columns)
            means = filtered.means
            variances = filtered.variances
            # A neighbour's absurd estimate must not outlast its next honest one.
            self.state = filtered.state if np.isfinite(filtered.state.mean).all() else State()
        else:
            means, variances = given_the_others(linear.mean, linear.noise, columns)
        means = _rearranged(means, linear.members, self._members)
        variances = _rearranged(variances, linear.members, self._members)
        if self._family.binary:
            means = means.clip(-_SUREST, _SUREST)
            return _of_a_switch(means[:, 0], rows[:, 0]), means
        return _of_a_normal(means[:, 0], variances[:, 0], rows[:, 0]), means


def _of_a_switch(mean: Array, readings: Array) -> Forecast:
    """A reading x of -1 or +1 has the probability (1 + mean x) / 2."""
    return Forecast(mean, np.sqrt(1 - mean**2), np.log((1 + mean * readings) / 2))


def _of_a_normal(mean: Array, variance: Array, readings: Array) -> Forecast:
    log_density = -0.5 * (np.log(2 * np.pi * variance) + (readings - mean) ** 2 / variance)
    return Forecast(mean, np.sqrt(variance), log_density)


def _rearranged(rows: Array, names: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """The `wanted` columns of rows that have these names. One that they lack is NaN."""
    if names == wanted:
        return rows
    found = np.full((len(rows), len(wanted)), np.nan)
    for column, name in enumerate(wanted):
        if name in names:
            found[:, column] = rows[:, names.index(name)]
    return found
