"""Each sensor's prediction from its neighbours. `fit`, the library and the nodes all use this."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.alarms.faults import Alarms, Fault
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.kalman import Filtered, State
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel, given_the_others
from pl_consensus.model.network import Neighbourhood
from pl_consensus.prediction import surprise
from pl_consensus.prediction.local_model import LocalModel

# A linear prediction of a switch can pass -1 or +1, and no reading is impossible.
_SUREST = 0.98


class Verdicts(NamedTuple):
    """Arrays with a row for each time. NaN where there is no prediction, or no reading."""

    forecast: Forecast
    surprises: Array
    lasting: Array
    #: Whether the surprise went into the lasting one.
    judged: Array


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
        self._aside: Array = np.zeros(len(neighbourhood.members), bool)
        self._family, self._members = family(neighbourhood), neighbourhood.members

    def restart(self) -> None:
        """The next rows follow no others."""
        self.state, self._aside[:] = State(), False

    def _in_use(self) -> Sequence[LocalModel]:
        """The filter has one state, and so one model: the first that knows the sensor, if any."""
        if not self._family.has_memory:
            return self.models
        linear = [(model, model.linear.members) for model in self.models if model.linear]
        own = [model for model, members in linear if self._members[0] in members]
        return (own or [model for model, _ in linear])[:1]

    def _columns(self, linear: LinearModel, rows: Array) -> Array:
        """The rows as a model has them. A member that is no longer a neighbour is missing."""
        if linear.members == self._members:
            return rows
        padded = np.c_[rows, np.full(len(rows), np.nan)]
        return padded[:, [_index(self._members, name) for name in linear.members]]

    def _members_of(self, linear: LinearModel, columns: Array) -> Array:
        """The inverse of `_columns`."""
        if linear.members == self._members:
            return columns
        padded = np.c_[columns, np.full(len(columns), np.nan)]
        return padded[:, [_index(linear.members, name) for name in self._members]]

    def _linear(self, linear: LinearModel, rows: Array) -> tuple[Forecast, Array]:
        """The sensor's forecast by a linear model, and the mean of every member."""
        columns = self._columns(linear, rows)
        if self._family.has_memory:
            filtered = Filtered(linear, self.state, columns)
            means, variances = filtered.means, filtered.variances
            # A neighbour's absurd estimate must not outlast its next honest one.
            self.state = filtered.state if np.isfinite(filtered.state.mean).all() else State()
        else:
            means, variances = given_the_others(linear.mean, linear.noise, columns)
        means, variance = self._members_of(linear, means), self._members_of(linear, variances)[:, 0]
        if self._family.binary:
            means = means.clip(-_SUREST, _SUREST)
            mean = means[:, 0]
            return Forecast(mean, np.sqrt(1 - mean**2), np.log((1 + mean * rows[:, 0]) / 2)), means
        density = -0.5 * (np.log(2 * np.pi * variance) + (rows[:, 0] - means[:, 0]) ** 2 / variance)
        return Forecast(means[:, 0], np.sqrt(variance), density), means

    def _exact(self, model: LocalModel) -> bool:
        """Whether the family's own formula serves a model's complete rows."""
        fits = model.linear is None or set(model.linear.members).issubset(self._members)
        return bool(model.values) and fits and not self._family.has_memory

    def _forecast(self, rows: Array, *, neighbours: bool) -> tuple[Forecast, Array]:
        gaps, models = np.isnan(rows), self._in_use()
        self.missing = np.full(rows.shape if neighbours else (0, rows.shape[1]), np.nan)
        if models and self._exact(models[0]) and not gaps.any():
            forecast = Forecast(*np.array(self._family.predict(models[0].values, rows), float))
            if not np.isnan(forecast.mean).any():
                return forecast, np.full(len(rows), models[0].trusted)
        found, trusted = np.full((3, len(rows)), np.nan), np.zeros(len(rows), bool)
        for model in models:
            left = np.isnan(found[0])
            trusted[left] = model.trusted
            if self._exact(model) and left.any():
                found[:, left] = self._family.predict(model.values, rows[left])
                left = np.isnan(found[0])
            wanted = left | (gaps & np.isnan(self.missing)).any(axis=1) if neighbours else left
            if model.linear is not None and wanted.any():
                forecast, means = self._linear(model.linear, rows[wanted])
                found[:, left] = np.array(forecast)[:, left[wanted]]
                if neighbours:
                    known = self.missing[wanted]
                    self.missing[wanted] = np.where(gaps[wanted] & np.isnan(known), means, known)
        return Forecast(*found), trusted

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood of column 0."""
        return self._forecast(rows, neighbours=False)[0]

    def _without_suspects(
        self, rows: Array, alarms: Alarms, *, neighbours: bool
    ) -> tuple[Forecast, Array]:
        """A fault that crept in has misled the filter, which therefore forgets that member."""
        suspect = alarms.suspect
        crept = (alarms.fault > Fault.SPIKE) & suspect & ~np.r_[self._aside[None], suspect[:-1]]
        cuts = np.flatnonzero(crept.any(axis=1)).tolist() if self._family.has_memory else []
        rows, parts = np.where(suspect, np.nan, rows), []
        for begin, end in itertools.pairwise([*sorted({0, *cuts}), len(rows)]):
            self.state = self.state.without([*itertools.compress(self._members, crept[begin])])
            forecast, trusted = self._forecast(rows[begin:end], neighbours=neighbours)
            parts.append((*forecast, trusted, self.missing))
        *found, trusted, self.missing = map(np.concatenate, zip(*parts, strict=True))
        return Forecast(*found), trusted

    def judge(
        self, rows: Array, alarms: Alarms | None = None, *, neighbours: bool = False
    ) -> Verdicts:
        """The forecasts without the readings that `alarms` (n, members) suspect, and the surprises.

        With `neighbours`, it also sets `missing`.
        """
        if alarms is not None and alarms.fault.any():
            forecast, trusted = self._without_suspects(rows, alarms, neighbours=neighbours)
            self._aside = alarms.at(-1).suspect
        else:
            forecast, trusted = self._forecast(rows, neighbours=neighbours)
            self._aside[:] = False
        surprises = surprise.surprises(rows[:, 0], forecast)
        judged = np.isfinite(surprises) & trusted
        levels = np.r_[self.lasting.level, self.lasting.update(surprises[judged])]
        return Verdicts(forecast, surprises, levels[np.cumsum(judged)], judged)

    def smooth(self, rows: Array, kept: int) -> tuple[Array, Array]:
        """For the first `kept` rows, each member's mean given all the rows, and its variance.

        Without a memory that is the sensor's own forecast, and NaN for the others.
        """
        means, variances = np.full((2, kept, rows.shape[1]), np.nan)
        linear = next((model.linear for model in self._in_use() if model.linear), None)
        if linear is None or not self._family.has_memory:
            means[:, 0], spreads, _ = self.forecast(rows[:kept])
            variances[:, 0] = spreads**2
            return means, variances
        columns = self._columns(linear, rows)
        filtered = Filtered(linear, self.state, columns[:kept], smoothing=True)
        self.state = filtered.state
        later = Filtered(linear, self.state, columns[kept:], smoothing=True)
        means = filtered.smoothed(later)
        return self._members_of(linear, means), self._members_of(linear, filtered.variances)

    def spread_of(self, member: str) -> float:
        """How well it can predict a member from all the others, or NaN if it cannot."""
        for _, linear, _ in self._in_use():
            if linear is not None and member in linear.members:
                return invert(linear.noise).diagonal()[linear.members.index(member)] ** -0.5
        return np.nan


def _index(names: tuple[str, ...], name: str) -> int:
    return names.index(name) if name in names else -1
