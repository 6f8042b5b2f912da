"""ADMM for the joint pseudo-likelihood, the paper's (6), from one sensor's side.

A sensor keeps, for each parameter, the centre z = theta_bar - lambda / rho of its quadratic pull:

    x = argmin f(x) + sum rho (x - z)^2 / 2
    z += relaxation * (sum rho r / sum rho - x),    r = 2 x - z, summed over the owners

With relaxation 1 this is the paper's update, step for step. In this (Douglas-Rachford) form a
sensor needs only its neighbours' latest (x, r, rho), and no sum of multipliers has to stay zero. So
from any state at all, after any loss or restart, the only resting point is the joint optimum.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.consensus.one_step import combine
from pl_consensus.estimation.newton import minimise
from pl_consensus.estimation.results import Estimate, Vote
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.linear import invert
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import UNBOUNDED, Status

_RELAXATION = 1.7
_STIFFNESS = 1.3
# A vote that says next to nothing must not set a penalty so weak that the iteration crawls.
_LEAST_SHARE = 1e-3
# The longest step, in standard deviations of one sample. Honest steps are far shorter, and one
# absurd message must not throw a sensor further than it can come back from.
_REACH = 30.0
# Newton's last step is taken on trust; this leaves an error far under any ADMM tolerance.
_INNER_TOLERANCE = 1e-5
# Within so many standard deviations of one sample a loss is quadratic, to the square of that.
_STRAIGHT = 1e-5


class Totals(NamedTuple):
    """Over the other owners of each free parameter: the sums of rho, rho x and rho r."""

    rho: Array
    value: Array
    reflection: Array


def starting_rule(variant: str) -> str:
    """The one-step rule whose estimate a variant starts from."""
    return "linear-uniform" if variant == "paper-uniform" else "linear-diagonal"


def _information(hessian: Array) -> Array:
    return 1 / np.maximum(invert(hessian).diagonal(), np.finfo(float).tiny)


def _average(value: Array, sums: Array, rho: Array) -> Array:
    """Sums over the owners by their sum of rho, or the `value` that nobody pulls at."""
    return np.divide(sums, rho, out=value.copy(), where=rho > 0)


class AdmmSensor:
    """One sensor's ADMM state over the free parameters of its fit."""

    def __init__(self, fit: LocalFit, variant: str, ballots: Sequence[Mapping[str, Vote]]) -> None:
        """Take the first local step. `ballots` has the owners' votes on each free parameter."""
        self.fit, self.value = fit, fit.point
        self.shared = np.array([len(parameter.sensors) > 1 for parameter in fit.free], bool)
        self._relaxation = _RELAXATION if variant == "fast" else 1.0
        #: Where the loss was last evaluated, and what it gave.
        self._last: tuple[Array, Evaluation] | None = None
        self._inverse: Array | None = None
        self.rho: Array
        self.centre: Array
        hessian = (
            self._start_fast(ballots) if variant == "fast" else self._start_paper(variant, ballots)
        )
        # Residuals count in standard deviations of one sample, whatever the readings' units.
        self.unit = np.sqrt(_information(hessian) / max(fit.weight, 1.0))
        self._reach = _REACH + self.residual(self.centre - fit.point)

    def _start_paper(self, variant: str, ballots: Sequence[Mapping[str, Vote]]) -> Array:
        """Zero multipliers, and a one-step estimate with its own weights as rho (or 0 and 1)."""
        fit, rule = self.fit, starting_rule(variant)
        self.rho = (
            _information(fit.hessian) if variant == "paper" else np.full(len(fit.free), fit.weight)
        )
        start = np.array(
            [combine(rule, *pair).value for pair in zip(fit.free, ballots, strict=True)]
        )
        self.centre = np.where(np.isfinite(start), start, fit.point) * (variant != "paper-zero")
        self.solve()
        return fit.hessian

    def _start_fast(self, ballots: Sequence[Mapping[str, Vote]]) -> Array:
        """Let the neighbours' votes stand in for their losses, which gives x and its multipliers.

        rho then lies between the sensor's own curvature and its neighbours', and is zero for a
        parameter that is not shared.
        """
        sums = np.zeros((2, len(ballots)))
        for index, ballot in enumerate(ballots):
            for owner, vote in ballot.items():
                if owner != self.fit.sensor and vote.usable:
                    sums[:, index] += vote.weight, vote.weight * vote.value
        theirs = self.rho = sums[0]
        self.centre = np.divide(sums[1], theirs, out=self.value.copy(), where=theirs > 0)
        hessian = self.solve()
        force = theirs * (self.centre - self.value)
        own = np.sqrt(hessian.diagonal()) * np.sqrt(_information(hessian))
        theirs = np.where(theirs > 0, np.maximum(theirs, _LEAST_SHARE * own), own)
        self.rho = _STIFFNESS * self.shared * np.sqrt(own) * np.sqrt(theirs)
        self.centre = self.value + np.divide(force, self.rho, out=0 * force, where=self.rho > 0)
        return hessian

    @property
    def reflection(self) -> Array:
        """r = 2 x - z."""
        return 2 * self.value - self.centre

    def resume(self, earlier: AdmmSensor) -> None:
        """Carry the multipliers and the consensus over from the state before a refit."""
        if not earlier.residual(earlier.centre - earlier.fit.point) <= self._reach:
            return
        growth = self.fit.weight / max(earlier.fit.weight, 1.0)
        force = earlier.rho * (earlier.centre - earlier.value) * growth
        before = {parameter: index for index, parameter in enumerate(earlier.fit.free)}
        for index, parameter in enumerate(self.fit.free):
            if parameter in before and self.rho[index] > 0:
                old = before[parameter]
                moved = self.fit.point[index] - earlier.fit.point[old]
                self.centre[index] = earlier.value[old] + moved + force[old] / self.rho[index]
        self.solve()

    def solve(self) -> Array:
        """The local step: minimise the loss plus the pull. Returns the loss's Hessian there."""
        objective, rho, centre = self.fit.objective, self.rho, self.centre
        if objective is None:
            return self.fit.hessian
        stiffness, curvature = np.diag(rho), self.fit.hessian

        def pulled(point: Array) -> Evaluation:
            nonlocal curvature
            self._last, self._inverse = (point, objective(point)), None
            value, gradient, curvature = self._last[1]
            gap = point - centre
            force = rho * gap
            return Evaluation(value + 0.5 * (force @ gap), gradient + force, curvature + stiffness)

        self.value, _, _ = minimise(pulled, self.value, tolerance=_INNER_TOLERANCE)
        return curvature

    def consensus(self, others: Totals) -> Array:
        """The any-time estimate theta_bar."""
        return _average(self.value, self.rho * self.value + others.value, self.rho + others.rho)

    def gap(self, others: Totals) -> Array:
        """The move that is due. It is zero for every owner at the joint optimum and only there."""
        sums = self.rho * self.reflection + others.reflection
        return _average(self.value, sums, self.rho + others.rho) - self.value

    def residual(self, gap: Array) -> float:
        """The size of a gap, to compare with the tolerance."""
        return float(np.abs(gap * self.unit).max(initial=0.0))

    def advance(self, gap: Array) -> None:
        """The consensus and multiplier steps, then the local step."""
        size = self.residual(gap)
        cut = self._reach / size if size > self._reach else 1.0
        self.centre = self.centre + self._relaxation * cut * gap
        if not (size < _STRAIGHT and self._extrapolate()):
            self.solve()

    def _extrapolate(self) -> bool:
        """The local step without a look at the data, if it stays near the last one."""
        if self._last is None:
            return False
        point, (_, gradient, hessian) = self._last
        if self._inverse is None:
            self._inverse = invert(hessian + np.diag(self.rho))
        step = self._inverse @ (self.rho * (self.centre - point) - gradient)
        if near := self.residual(step) < _STRAIGHT:
            self.value = point + step
        return near


def joint_estimate(one_step: Estimate, value: float, *, converged: bool) -> Estimate:
    """Put a joint value in place of a one-step estimate, whose error bar and status it keeps."""
    if math.isnan(one_step.value) or one_step.status is Status.KNOWN:
        return one_step
    settled = converged or one_step.status in UNBOUNDED
    status = one_step.status if settled else Status.NOT_CONVERGED
    return Estimate(one_step.parameter, value, one_step.std_error, one_step.samples, status)


class Round(NamedTuple):
    """The fleet after one round: the largest residual, and a way to read theta_bar."""

    residual: float
    consensus: Callable[[], dict[Parameter, float]]


def rounds(fits: Mapping[str, LocalFit], variant: str) -> Iterator[Round]:
    """Run every sensor in lock-step in one process, for as long as the caller asks."""

    def ballot(parameter: Parameter) -> dict[str, Vote]:
        """An owner whose learner does without the other has no vote."""
        owners = (fits[s] for s in parameter.sensors if s in fits)
        return {fit.sensor: fit.votes[parameter] for fit in owners if parameter in fit.votes}

    sensors = [
        AdmmSensor(fit, variant, list(map(ballot, fit.free))) for fit in fits.values() if fit.free
    ]
    index = {p: i for i, p in enumerate(dict.fromkeys(p for s in sensors for p in s.fit.free))}
    if not sensors:
        yield from itertools.repeat(Round(0.0, dict))
    # Each sensor's `consensus` and `gap`, for all of them at once.
    owned = [p for sensor in sensors for p in sensor.fit.free]
    places, ends = np.array([index[p] for p in owned]), np.cumsum([len(s.rho) for s in sensors])
    rho, unit = np.concatenate([[s.rho, s.unit] for s in sensors], axis=1)

    def mixed(value: Array, offers: Array) -> Array:
        return _average(value, *(np.bincount(places, each)[places] for each in (rho * offers, rho)))

    while True:
        value = np.concatenate([sensor.value for sensor in sensors])
        gaps = mixed(value, 2 * value - np.concatenate([s.centre for s in sensors])) - value

        def consensus(value: Array = value) -> dict[Parameter, float]:
            return dict(zip(owned, mixed(value, value).tolist(), strict=True))

        yield Round(float(np.abs(gaps * unit).max()), consensus)
        for sensor, end in zip(sensors, ends.tolist(), strict=True):
            sensor.advance(gaps[end - len(sensor.rho) : end])
