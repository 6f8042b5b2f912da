"""One sensor's own estimator: the paper's (3), kept up to date as rows arrive.

    theta_i = argmin f_i(theta),    f_i(theta) = -sum over rows of log p(x_i | x_N(i); theta)

The family supplies f_i, with a weak prior. A conditional likelihood is information-unbiased
(Section 3), so the inverse of f_i's Hessian H estimates the covariance of theta_i. The sensor's
weight on parameter a is then w_a = 1 / (H^-1)_aa, as in Propositions 4.4 and 4.7.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pl_consensus.consensus.estimators.objective import LocalObjective
from pl_consensus.consensus.newton import Solution, minimise
from pl_consensus.consensus.options import WITH_SCORES, Options
from pl_consensus.consensus.scores import Scores
from pl_consensus.consensus.uncertainty import long_run_variance
from pl_consensus.consensus.window import Window
from pl_consensus.model.estimates import Vote, Votes, abstention
from pl_consensus.model.family import Array, Family, Values, prefixed, restored, within
from pl_consensus.model.linear import invert
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Neighbourhood, Parameter
from pl_consensus.model.status import UNBOUNDED, UNINFORMED, Status

# Rows. One row shows no variation.
_LEAST_SAMPLES = 2
# The window's length under a half-life, in half-lives. Older rows hold 2^-4, or 6%, of the weight.
_WINDOW_HALF_LIVES = 4
# Rows. A round figure, so that a short half-life leaves enough scores for a standard error.
_LEAST_WINDOW = 64
# Numbers for each member in a row that `Family.add_stretch` returns.
_COLUMNS_WITH_MEMORY = 3


@dataclass(frozen=True)
class LocalFit:
    """The result of (3) at one sensor.

    Attributes:
        votes: one for each of the sensor's parameters, with abstentions.
        free: the P parameters that were fitted. The others are known, or the rows say nothing.
        point: (P,) their estimates.
        hessian: (P, P) the Hessian of the summed loss there.
        weight: the total weight of the rows, which is their number unless there is a half-life.
        private_kinds: the kinds of parameter that neighbours' estimates cannot improve.
        objective: the loss, for the methods that minimise it again. None if nothing was fitted.
        scores: the per-sample scores, for the methods that exchange them.
    """

    sensor: str
    votes: Votes
    free: tuple[Parameter, ...]
    point: Array
    hessian: Array
    weight: float
    private_kinds: tuple[str, ...] = ()
    objective: LocalObjective | None = None
    scores: Scores | None = None

    def usable(self) -> list[int]:
        """The indices into `free` of the estimates that can enter a combination."""
        return [index for index, parameter in enumerate(self.free) if self.votes[parameter].usable]


class Learner:
    """Summarises a neighbourhood's complete rows, and fits its conditional model on request.

    Attributes:
        model: the family's summary of all the rows, which gives the estimates.
        window: the latest rows themselves, which give the scores and the standard errors.
        samples: the number of rows so far.
        weight: the sum of their weights.
    """

    def __init__(self, family: type[Family], neighbourhood: Neighbourhood, options: Options):
        self.neighbourhood = neighbourhood
        self.options = options
        self.model = family(neighbourhood)
        self._width = len(neighbourhood.members)
        if family.has_memory:
            self._width *= _COLUMNS_WITH_MEMORY
        self.window = Window(_window_size(options), self._width, self.model.storage)
        self.samples = 0
        self.weight = 0.0
        self._squared_weight = 0.0

    @property
    def effective_samples(self) -> float:
        """Kish's effective sample size of the weighted rows, (sum w)^2 / sum w^2."""
        return self.weight**2 / self._squared_weight

    @property
    def outliers(self) -> int:
        """The number of the sensor's own readings that were left out as gross outliers."""
        return 0

    def current(self) -> Learner:
        """The learner to fit: one that has every row so far in its summary."""
        return self

    def add(self, slots: Array, rows: Array) -> None:
        """Learn from complete rows (n, members) taken in the time slots (n,)."""
        self.window.add(slots, rows)
        self.samples += len(rows)
        while len(rows):
            room = self.model.room()
            part = rows[:room]
            rows = rows[room:]
            weights = self._weigh(len(part))
            if weights is None:
                self.model.add(part)
            else:
                self.model.add(part, weights)
            if not self.model.room():
                self._fold()

    def interrupt(self) -> None:
        """The next rows are of another recording, and follow no others."""
        self.model.interrupt()

    def count(self, rows: int) -> None:
        """Note that `rows` rows of weight 1 have gone into the model."""
        self.samples += rows
        self._weigh(rows)

    def _weigh(self, count: int) -> Array | None:
        """Discount the past for `count` more rows, and return their weights (count,).

        A row with k rows after it weighs 2^(-k / half_life). Without a half-life every weight is
        1, and the result is None.
        """
        if not self.options.half_life:
            self.weight += count
            self._squared_weight += count
            return None
        decay = 0.5 ** (1 / self.options.half_life)
        ages = np.arange(count - 1, -1, -1)
        weights = decay**ages
        discount = decay**count
        self.model.discount(discount)
        self.weight = discount * self.weight + float(weights.sum())
        self._squared_weight = discount**2 * self._squared_weight + float(weights @ weights)
        return weights

    def _fold(self) -> None:
        """Let a summary that is full shrink itself around the current estimate."""
        objective, _ = self._objective()
        self.model.fold(objective.expand(objective.solve().point))

    def fit(self, *, errors: bool = True) -> LocalFit:
        """Solve (3) on the rows so far.

        Without `errors`, skip the standard errors, and the check for separation if there is a
        prior to keep the estimates finite.
        """
        if self.samples < _LEAST_SAMPLES:
            return self._empty_fit()
        objective, statuses = self._objective()
        free = tuple(self.model.parameters[index] for index in objective.free)
        solution = objective.solve()
        covariance = invert(solution.hessian)
        variances = covariance.diagonal()

        if free and (errors or not self.options.penalty):
            for index in self._separated(objective, solution.point, variances):
                statuses[index] = Status.SEPARATED

        std_errors = np.full(len(free), math.nan)
        trusted = np.ones(len(free), bool)
        scores = None
        exchanges_scores = self.options.method in WITH_SCORES
        if free and (errors or exchanges_scores):
            slots, rows = self.window.rows()
            # s = H^-1 grad l (P, n) of Section 2.2, where H is the Hessian of one sample.
            influence = (self.weight * covariance) @ objective.scores(solution.point, rows).T
            if errors:
                std_errors, trusted = self._standard_errors(free, influence, variances)
            if exchanges_scores:
                scores = Scores.of(free, slots, influence, variances, self.weight)

        # A loss that fills in gaps counts more samples than were read.
        evidence = objective.loss.evidence()
        if evidence is not None:
            observed_share = evidence[objective.free]
            variances = variances / observed_share
            std_errors = std_errors / np.sqrt(observed_share)

        return LocalFit(
            sensor=self.neighbourhood.sensor,
            votes=self._votes(statuses, objective.free, solution, variances, std_errors, trusted),
            free=free,
            point=solution.point,
            hessian=solution.hessian,
            weight=self.weight,
            private_kinds=self.model.private_kinds,
            objective=objective,
            scores=scores,
        )

    def _empty_fit(self) -> LocalFit:
        """A fit that abstains on every parameter, for want of rows."""
        return LocalFit(
            sensor=self.neighbourhood.sensor,
            votes=dict.fromkeys(
                self.model.parameters, abstention(Status.FEW_SAMPLES, self.samples)
            ),
            free=(),
            point=np.empty(0),
            hessian=np.empty((0, 0)),
            weight=self.weight,
        )

    def _objective(self) -> tuple[LocalObjective, list[Status]]:
        """The loss over the parameters that need a fit, and every parameter's status before it."""
        loss = self.model.loss(self.options.penalty)
        base = np.array(loss.start(), float)
        statuses = list(loss.screen() or [Status.OK] * len(base))
        known = self.options.known
        if known:
            for index, parameter in enumerate(self.model.parameters):
                if parameter.key in known:
                    base[index] = known[parameter.key]
                    statuses[index] = Status.KNOWN
        free = [
            index
            for index, status in enumerate(statuses)
            if status not in UNINFORMED and status is not Status.KNOWN
        ]
        return LocalObjective(loss, base, np.array(free, int)), statuses

    def _separated(self, objective: LocalObjective, point: Array, variances: Array) -> list[int]:
        """The indices of the model's parameters that would be infinite without the prior."""

        def variances_without_prior() -> Array:
            unpenalised = LocalObjective(self.model.loss(0.0), objective.base, objective.free)
            return invert(minimise(unpenalised, point).hessian).diagonal()

        is_separated = objective.loss.separated(point, variances, variances_without_prior)
        if is_separated is None:
            return []
        return objective.free[is_separated].tolist()

    def _standard_errors(
        self, free: Sequence[Parameter], influence: Array, variances: Array
    ) -> tuple[Array, Array]:
        """Sandwich standard errors (P,), and a mask (P,) of those that can be trusted.

        The variance of an estimate is var(s) / n (Section 2.2), for the scores `influence` (P, n).
        Here var(s) allows for correlation in time, and is at least what the Hessian says.
        """
        long_run = long_run_variance(influence.T, self.weight * variances)
        std_errors = np.sqrt(long_run.variances / self.effective_samples)
        if long_run.trusted.all():
            return std_errors, long_run.trusted
        # One slow score shows that the readings are slow, so the other scores are suspect too.
        if not self.model.has_memory:
            return std_errors, np.zeros(len(free), bool)
        # But with a memory, all except the private parameters rest on innovations, which are quick.
        on_innovations = np.array([p.kind not in self.model.private_kinds for p in free])
        return std_errors, long_run.trusted & on_innovations

    def _votes(
        self,
        statuses: Sequence[Status],
        free: Array,
        solution: Solution,
        variances: Array,
        std_errors: Array,
        trusted: Array,
    ) -> Votes:
        """A vote on each of the model's parameters, which have the `statuses`.

        The arrays are (P,), and belong to the parameters with the indices `free`.
        """
        parameters = self.model.parameters
        votes = {}
        for parameter, status in zip(parameters, statuses, strict=True):
            samples = 0 if status is Status.NO_DATA else self.samples
            votes[parameter] = abstention(status, samples)

        values = solution.point.tolist()
        for position, index in enumerate(free.tolist()):
            status = statuses[index]
            variance = float(variances[position])
            is_infinite = status in UNBOUNDED and not self.options.penalty
            if is_infinite or not variance > 0:
                continue
            if not solution.converged and status not in UNBOUNDED:
                status = Status.NOT_CONVERGED
            elif status is Status.OK and not trusted[position]:
                status = Status.FEW_SAMPLES
            weight = 1 / variance
            std_error = float(std_errors[position])
            vote = Vote(values[position], weight, std_error, self.samples, status)
            votes[parameters[index]] = vote
        return votes

    def context(self) -> tuple[Values, LinearModel | None]:
        """What the rows so far show of the neighbourhood, for predictions."""
        _, latest_rows = self.window.arrivals()
        linear = self.model.linear_model(self.neighbourhood.members, latest_rows)
        return self.model.context(), linear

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
        rows = restored(state, "rows", (len(slots), self._width), gaps=self.model.has_memory)
        self.window.add(slots, rows)
        self.model.restore(within(state, "model_"))


def _window_size(options: Options) -> int:
    """The rows to keep: `window`, or fewer if a half-life leaves the older ones little weight."""
    if not options.half_life:
        return options.window
    with_weight = round(_WINDOW_HALF_LIVES * options.half_life)
    return min(options.window, max(_LEAST_WINDOW, with_weight))
