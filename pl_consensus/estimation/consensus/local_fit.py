"""One sensor's own estimator: the paper's (3), kept up to date as rows arrive."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pl_consensus.estimation.newton import TOLERANCE, Solution, minimise
from pl_consensus.estimation.options import WITH_SCORES, Options
from pl_consensus.estimation.results import Vote, Votes, abstention
from pl_consensus.estimation.scores import Scores
from pl_consensus.estimation.uncertainty import long_run_variance
from pl_consensus.estimation.window import Window
from pl_consensus.model.family import Array, Evaluation, Family, Loss, prefixed, restored, within
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Neighbourhood, Parameter
from pl_consensus.model.status import UNBOUNDED, UNINFORMED, Status

_LEAST_SAMPLES = 2
_WINDOW_HALF_LIVES = 4
_LEAST_WINDOW = 64
_COARSE_TOLERANCE = 100.0
# Where a pass over the data is costly, take the last step from a hundredth of a standard error.
_COSTLY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class LocalObjective:
    """A loss as a function of its `free` parameters, with the others held at `base`."""

    loss: Loss
    base: Array
    free: Array

    def expand(self, point: Array) -> Array:
        """The whole parameter vector for a point."""
        theta = self.base.copy()
        theta[self.free] = point
        return theta

    def __call__(self, point: Array) -> Evaluation:
        if len(self.free) == len(self.base):
            return self.loss.evaluate(point)
        value, gradient, hessian = self.loss.evaluate(self.expand(point))
        return Evaluation(value, gradient[self.free], hessian[self.free][:, self.free])

    def scores(self, point: Array, rows: Array) -> Array:
        """Per-sample gradients (n, free)."""
        scores = self.loss.scores(self.expand(point), rows)
        return scores if len(self.free) == len(self.base) else scores.T[self.free].T


@dataclass(frozen=True)
class LocalFit:
    """A sensor's votes, and for its `free` parameters what the consensus rules build on."""

    sensor: str
    votes: Votes
    free: tuple[Parameter, ...]
    point: Array
    hessian: Array
    weight: float
    private_kinds: tuple[str, ...] = ()
    objective: LocalObjective | None = None
    scores: Scores | None = None


class Learner:
    """Summarises a neighbourhood's complete rows, and fits its conditional model on request."""

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        self.neighbourhood = neighbourhood
        self.options = options
        self.model = family(neighbourhood)
        self._width = len(neighbourhood.members) * (3 if family.has_memory else 1)
        size = options.window
        if options.half_life:
            size = min(size, max(_LEAST_WINDOW, round(_WINDOW_HALF_LIVES * options.half_life)))
        self.window = Window(size, self._width, self.model.storage)
        self.samples = 0
        #: The sensor's own readings that were left out as gross outliers.
        self.outliers = 0
        self.weight = 0.0
        self._squared_weight = 0.0

    @property
    def effective_samples(self) -> float:
        """The number of equal samples that the discounted ones are worth."""
        return self.weight**2 / self._squared_weight

    def current(self) -> Learner:
        """The learner to fit: one that has every row so far in its summary."""
        return self

    def add(self, slots: Array, rows: Array) -> None:
        """Learn from complete rows (n, members) taken in the time slots (n,)."""
        self.window.add(slots, rows)
        self.samples += len(rows)
        while len(rows):
            part, rows = rows[: self.model.room()], rows[self.model.room() :]
            if (weights := self._weigh(len(part))) is None:
                self.model.add(part)
            else:
                self.model.add(part, weights)
            if not self.model.room():
                objective, _ = self._objective(self.options.penalty)
                self.model.fold(objective.expand(self._solve(objective).point))

    def count(self, rows: int) -> None:
        """Note that `rows` rows of weight 1 have gone into the model."""
        self.samples += rows
        self._weigh(rows)

    def _weigh(self, count: int) -> Array | None:
        """Make way for `count` more rows, and return their weights if there is a half-life."""
        if not self.options.half_life:
            self.weight += count
            self._squared_weight += count
            return None
        decay = 0.5 ** (1 / self.options.half_life)
        weights, kept = decay ** np.arange(count - 1, -1, -1), decay**count
        self.model.discount(kept)
        self.weight = kept * self.weight + float(weights.sum())
        self._squared_weight = kept**2 * self._squared_weight + float(weights @ weights)
        return weights

    def _objective(self, penalty: float) -> tuple[LocalObjective, list[Status]]:
        loss = self.model.loss(penalty)
        base = np.array(loss.start(), float)
        states = list(loss.screen() or [Status.OK] * len(base))
        for index, parameter in enumerate(self.model.parameters if self.options.known else ()):
            if parameter.key in self.options.known:
                base[index], states[index] = self.options.known[parameter.key], Status.KNOWN
        free = [i for i, s in enumerate(states) if s not in UNINFORMED and s is not Status.KNOWN]
        return LocalObjective(loss, base, np.array(free, int)), states

    @staticmethod
    def _solve(objective: LocalObjective, tolerance: float = TOLERANCE) -> Solution:
        start = objective.base[objective.free]
        if coarse := objective.loss.coarse():
            likeness = LocalObjective(coarse, objective.base, objective.free)
            start = Learner._solve(likeness, _COARSE_TOLERANCE).point
            tolerance = max(tolerance, _COSTLY_TOLERANCE)
        return minimise(objective, start, tolerance=tolerance)

    def fit(self, *, errors: bool = True) -> LocalFit:
        """Fit on the rows so far. Without `errors`, skip standard errors and separation checks."""
        sensor, parameters = self.neighbourhood.sensor, self.model.parameters
        if self.samples < _LEAST_SAMPLES:
            votes = dict.fromkeys(parameters, abstention(Status.FEW_SAMPLES, self.samples))
            return LocalFit(sensor, votes, (), np.empty(0), np.empty((0, 0)), self.weight)
        objective, states = self._objective(self.options.penalty)
        point, hessian, converged = self._solve(objective)
        covariance = invert(hessian)
        variances = covariance.diagonal()
        free = tuple(parameters[index] for index in objective.free)
        private = self.model.private_kinds
        if free and (errors or not self.options.penalty):
            self._mark_separated(objective, point, variances, states)
        scores, std_errors, trusted = None, np.full(len(free), math.nan), np.ones(len(free), bool)
        if free and (errors or self.options.method in WITH_SCORES):
            slots, rows = self.window.rows()
            influence = (self.weight * covariance) @ objective.scores(point, rows).T
            if errors:
                spread, trusted = long_run_variance(influence.T, self.weight * variances)
                std_errors = np.sqrt(spread / self.effective_samples)
                # One slow score casts doubt on all, but not on those of a memory's innovations.
                spared = [self.model.has_memory and p.kind not in private for p in free]
                trusted = trusted.all() | (trusted & spared)
            if self.options.method in WITH_SCORES:
                scores = Scores.of(free, slots, influence, variances, self.weight)
        if (evidence := objective.loss.evidence()) is not None:
            shares = evidence[objective.free]
            variances, std_errors = variances / shares, std_errors / np.sqrt(shares)
        votes = {
            parameter: abstention(state, 0 if state is Status.NO_DATA else self.samples)
            for parameter, state in zip(parameters, states, strict=True)
        }
        columns = (objective.free, point, variances, std_errors, trusted)
        for index, value, variance, std_error, sure in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            state = states[index]
            if variance > 0 and (self.options.penalty or state not in UNBOUNDED):
                state = state if converged or state in UNBOUNDED else Status.NOT_CONVERGED
                state = Status.FEW_SAMPLES if state is Status.OK and not sure else state
                votes[parameters[index]] = Vote(value, 1 / variance, std_error, self.samples, state)
        return LocalFit(
            sensor, votes, free, point, hessian, self.weight, private, objective, scores
        )

    def _mark_separated(
        self, objective: LocalObjective, point: Array, variances: Array, states: list[Status]
    ) -> None:
        def unpenalised() -> Array:
            bare = LocalObjective(self.model.loss(0.0), objective.base, objective.free)
            return invert(minimise(bare, point).hessian).diagonal()

        mask = objective.loss.separated(point, variances, unpenalised)
        for index in () if mask is None else objective.free[mask]:
            states[index] = Status.SEPARATED

    def state(self) -> dict[str, Array]:
        """Everything learnt, as named arrays."""
        slots, rows = self.window.arrivals()
        totals = np.array([self.samples, self.weight, self._squared_weight])
        summary = prefixed(self.model.state(), "model_")
        return {"totals": totals, "slots": slots, "rows": rows, **summary}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`, into a learner that has seen nothing."""
        samples, self.weight, self._squared_weight = restored(state, "totals", (3,)).tolist()
        self.samples = int(samples)
        slots = restored(state, "slots", (-1,))
        gaps = self.model.has_memory
        self.window.add(slots, restored(state, "rows", (len(slots), self._width), gaps=gaps))
        self.model.restore(within(state, "model_"))
