"""ADMM for the joint pseudo-likelihood, the paper's (6), from one sensor's side.

Section 3.2 repeats three updates. Write x for a sensor's copy of its parameters, f for its loss,
and mean(.) for the average over the owners of a parameter, weighted by their penalties rho:

    x         <- argmin f(x) + lambda' x + sum rho (x - theta_bar)^2 / 2
    theta_bar <- mean(x)
    lambda    <- lambda + rho (x - theta_bar)

The first is a fit under a Gaussian prior with precision rho and centre z = theta_bar - lambda/rho.
The owners' multipliers lambda add up to zero, so mean(z) is the old theta_bar, and the other two
updates come to z <- z + mean(2 x - z) - x. A sensor therefore keeps only x and z. One round is:

    1. send x, the reflection r = 2 x - z, and rho      `value`, `reflection`, `rho`
    2. gap = mean(r) - x                                `gap`
    3. stop if the gap is small                         `residual`
    4. z <- z + relaxation * gap                        `advance`
    5. x <- argmin f(x) + sum rho (x - z)^2 / 2         `solve`, which `advance` calls

At any time the estimate is theta_bar = mean(x), from `consensus`. With relaxation 1 this is the
paper's algorithm, step for step.

In this (Douglas-Rachford) form no sum of multipliers has to stay zero. If every owner's gap is
zero, they have the same x, and their gradients rho (z - x) add up to zero, which is the joint
optimum. So there is no other resting point, from any state at all, after any loss or restart.

`lockstep.py` drives the rounds in one process, and `protocol/agreement/admm.py` between nodes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.one_step import combine
from pl_consensus.consensus.newton import minimise
from pl_consensus.model.estimates import Vote
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import invert

# The `fast` variant's over-relaxation. Any factor between 0 and 2 converges. This one is a rule of
# thumb, and `benchmark/rounds.py` counts the rounds that the variant needs.
_RELAXATION = 1.7
# The `fast` variant's rho, as a multiple of the geometric mean of the two sides' curvatures. A
# rule of thumb too: a rho far from the curvatures, on either side, makes each round gain little.
_RHO_FACTOR = 1.3
# In setting rho, the neighbours count for at least this share of a sensor's own curvature. A round
# figure: a vote that says next to nothing must not set a rho so weak that the iteration crawls.
_LEAST_SHARE = 1e-3
# The longest step, in standard deviations of one sample. A round figure: honest steps are far
# shorter, and one absurd message must not throw a sensor further than it can come back from.
_LONGEST_STEP = 30.0
# Newton's tolerance in step 5, in squared standard errors. A round figure. Newton's method takes
# one more step from there, which leaves an error far under any ADMM tolerance.
_INNER_TOLERANCE = 1e-5
# Within so many standard deviations of one sample a loss counts as quadratic. The error of that is
# of the order of its square, 1e-10, a hundredth of the default `admm_tolerance`.
_QUADRATIC_RANGE = 1e-5

_TINY = np.finfo(float).tiny


class Totals(NamedTuple):
    """Sums (P,) over the other owners of each free parameter: of rho, rho x and rho r."""

    rho: Array
    value: Array
    reflection: Array


def starting_rule(variant: str) -> str:
    """The one-step rule whose estimate a variant starts from."""
    return "linear-uniform" if variant == "paper-uniform" else "linear-diagonal"


def weighted_mean(weighted_sum: Array, total_weight: Array, default: Array) -> Array:
    """`weighted_sum / total_weight`, or `default` where there is no weight."""
    return np.divide(weighted_sum, total_weight, out=default.copy(), where=total_weight > 0)


def _inverse_variances(hessian: Array) -> Array:
    """1 / (H^-1)_aa: the curvature along each parameter when the others adjust to it."""
    return 1 / np.maximum(invert(hessian).diagonal(), _TINY)


class AdmmSensor:
    """One sensor's ADMM state over the P free parameters of its fit.

    Attributes:
        value: (P,) x, the sensor's own copy of the parameters.
        centre: (P,) z, the centre of the quadratic penalty.
        rho: (P,) the strength of the penalty. It stays as it starts.
        shared: (P,) mask of the parameters that have other owners.
        inverse_spread: (P,) turns a change of a parameter into standard deviations of one sample,
            so that one tolerance suits any units.
    """

    value: Array
    centre: Array
    rho: Array

    def __init__(self, fit: LocalFit, variant: str, ballots: Sequence[Mapping[str, Vote]]) -> None:
        """Choose rho, z and the first x. `ballots` has the owners' votes on each free parameter."""
        self.fit = fit
        self.value = fit.point
        self.shared = np.array([len(parameter.sensors) > 1 for parameter in fit.free], bool)
        #: The point at which the loss was last evaluated, and what it gave.
        self._expansion: tuple[Array, Evaluation] | None = None
        #: (H + diag(rho))^-1 at that point, once it has been needed.
        self._expansion_inverse: Array | None = None
        if variant == "fast":
            self._relaxation = _RELAXATION
            hessian = self._start_fast(ballots)
        else:
            self._relaxation = 1.0
            self._start_as_in_paper(variant, ballots)
            hessian = fit.hessian
        self.inverse_spread = np.sqrt(_inverse_variances(hessian) / max(fit.weight, 1.0))
        # An honest step may also have to cover the way from the local fit to the start.
        self._longest_step = _LONGEST_STEP + self.residual(self.centre - fit.point)

    # One round.

    @property
    def reflection(self) -> Array:
        """Step 1: r = 2 x - z, the centre mirrored in the sensor's own value."""
        return 2 * self.value - self.centre

    def gap(self, others: Totals) -> Array:
        """Step 2: mean(r) - x. It is zero for every owner at the joint optimum, and only there."""
        weighted_sum = self.rho * self.reflection + others.reflection
        mean_reflection = weighted_mean(weighted_sum, self.rho + others.rho, default=self.value)
        return mean_reflection - self.value

    def residual(self, gap: Array) -> float:
        """Step 3: the largest entry of a gap, in standard deviations of one sample."""
        return float(np.abs(gap * self.inverse_spread).max(initial=0.0))

    def advance(self, gap: Array) -> None:
        """Steps 4 and 5: move the centre along the gap, and minimise again."""
        size = self.residual(gap)
        step_length = self._relaxation
        if size > self._longest_step:
            step_length *= self._longest_step / size
        self.centre = self.centre + step_length * gap

        # The last rounds move so little that they need no pass over the data.
        nearby = self._minimiser_of_expansion() if size < _QUADRATIC_RANGE else None
        if nearby is None:
            self.solve()
        else:
            self.value = nearby

    def solve(self) -> Array:
        """Step 5, by Newton's method from the present x. Returns the Hessian (P, P) of f there."""
        objective = self.fit.objective
        loss_hessian = self.fit.hessian
        if objective is None:
            return loss_hessian
        penalty_hessian = np.diag(self.rho)

        def penalised_loss(point: Array) -> Evaluation:
            nonlocal loss_hessian
            loss = objective(point)
            loss_hessian = loss.hessian
            self._expansion = (point, loss)
            self._expansion_inverse = None
            offset = point - self.centre
            penalty_gradient = self.rho * offset
            return Evaluation(
                loss.value + 0.5 * (penalty_gradient @ offset),
                loss.gradient + penalty_gradient,
                loss.hessian + penalty_hessian,
            )

        self.value = minimise(penalised_loss, self.value, tolerance=_INNER_TOLERANCE).point
        return loss_hessian

    def _minimiser_of_expansion(self) -> Array | None:
        """Step 5 on f's second-order expansion, or None if the result is too far off for that.

        With gradient g and Hessian H at x0, it is x0 + (H + diag(rho))^-1 (rho (z - x0) - g).
        """
        if self._expansion is None:
            return None
        point, loss = self._expansion
        if self._expansion_inverse is None:
            self._expansion_inverse = invert(loss.hessian + np.diag(self.rho))
        step = self._expansion_inverse @ (self.rho * (self.centre - point) - loss.gradient)
        if self.residual(step) < _QUADRATIC_RANGE:
            return point + step
        return None

    def consensus(self, others: Totals) -> Array:
        """theta_bar = mean(x), the any-time estimate of Theorem 3.1."""
        weighted_sum = self.rho * self.value + others.value
        return weighted_mean(weighted_sum, self.rho + others.rho, default=self.value)

    # Where the rounds start.

    def _start_as_in_paper(self, variant: str, ballots: Sequence[Mapping[str, Vote]]) -> None:
        """The three starts of the paper's Figure 3c. Each has lambda = 0, so z = theta_bar.

        variant         theta_bar         rho
        paper           linear-diagonal   the weights of linear-diagonal
        paper-uniform   linear-uniform    1 for each sample
        paper-zero      0                 1 for each sample
        """
        fit = self.fit
        if variant == "paper":
            self.rho = _inverse_variances(fit.hessian)
        else:
            self.rho = np.full(len(fit.free), fit.weight)

        if variant == "paper-zero":
            self.centre = np.zeros(len(fit.free))
        else:
            rule = starting_rule(variant)
            pairs = zip(fit.free, ballots, strict=True)
            one_step = [combine(rule, parameter, ballot).value for parameter, ballot in pairs]
            self.centre = np.where(np.isfinite(one_step), one_step, fit.point)
        self.solve()

    def _start_fast(self, ballots: Sequence[Mapping[str, Vote]]) -> Array:
        """Start near the optimum in both x and lambda. Returns the Hessian (P, P) of f at x.

        A neighbour's vote, with value v and weight w, stands in for its loss as w (x - v)^2 / 2.
        Minimising f plus those terms gives x, and the gradient of f there is -lambda.
        """
        their_weight, their_weighted_sum = self._sums_of_other_votes(ballots)
        self.rho = their_weight
        self.centre = weighted_mean(their_weighted_sum, their_weight, default=self.value)
        hessian = self.solve()
        multipliers = self._multipliers()

        self.rho = self._balanced_rho(hessian, their_weight)
        # z = theta_bar - lambda / rho, with x for theta_bar.
        zeros = np.zeros(len(ballots))
        self.centre = self.value - np.divide(multipliers, self.rho, out=zeros, where=self.rho > 0)
        return hessian

    def _sums_of_other_votes(self, ballots: Sequence[Mapping[str, Vote]]) -> tuple[Array, Array]:
        """sum w and sum w v over the other owners' votes, each (P,)."""
        weights = np.zeros(len(ballots))
        weighted_values = np.zeros(len(ballots))
        for index, ballot in enumerate(ballots):
            for owner, vote in ballot.items():
                if owner != self.fit.sensor and vote.usable:
                    weights[index] += vote.weight
                    weighted_values[index] += vote.weight * vote.value
        return weights, weighted_values

    def _balanced_rho(self, hessian: Array, their_weight: Array) -> Array:
        """rho (P,) between the sensor's own curvature and its neighbours'. Zero if not shared."""
        # Its own lies between that with the other parameters fixed, and that with them free.
        own = np.sqrt(hessian.diagonal()) * np.sqrt(_inverse_variances(hessian))
        has_votes = their_weight > 0
        theirs = np.where(has_votes, np.maximum(their_weight, _LEAST_SHARE * own), own)
        return np.where(self.shared, _RHO_FACTOR * np.sqrt(own) * np.sqrt(theirs), 0.0)

    def _multipliers(self) -> Array:
        """lambda = rho (x - z), taking x for theta_bar. After step 5 it is minus f's gradient."""
        return self.rho * (self.value - self.centre)

    def resume(self, earlier: AdmmSensor) -> None:
        """Carry the consensus and the multipliers over from the state before a refit.

        x moves as far as the local estimate has. lambda is the gradient of a sum over the rows, so
        it grows with their weight. An `earlier` state that was thrown far off is ignored.
        """
        distance = earlier.residual(earlier.centre - earlier.fit.point)
        if not distance <= self._longest_step:  # Also if it is NaN.
            return
        growth = self.fit.weight / max(earlier.fit.weight, 1.0)
        multipliers = earlier._multipliers() * growth
        earlier_index = {parameter: index for index, parameter in enumerate(earlier.fit.free)}
        for index, parameter in enumerate(self.fit.free):
            if parameter in earlier_index and self.rho[index] > 0:
                old = earlier_index[parameter]
                shift = self.fit.point[index] - earlier.fit.point[old]
                theta_bar = earlier.value[old] + shift
                self.centre[index] = theta_bar - multipliers[old] / self.rho[index]
        self.solve()
