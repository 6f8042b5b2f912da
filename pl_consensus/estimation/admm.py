"""ADMM for the joint pseudo-likelihood, the paper's (6), from one sensor's side.

A sensor keeps, for each parameter, the centre z = theta_bar - lambda / rho of its quadratic pull:

    x = argmin f(x) + sum rho (x - z)^2 / 2
    z += relaxation * (sum rho r / sum rho - x),    r = 2 x - z, summed over the owners

With relaxation 1 this is the paper's update, step for step. In this (Douglas-Rachford) form a
sensor needs only its neighbours' latest (x, r, rho), and no sum of multipliers has to stay zero. So
from any state at all, after any loss or restart, the only resting point is the joint optimum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pl_consensus.estimation.local import LocalFit
from pl_consensus.estimation.newton import invert, minimise
from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import UNBOUNDED, Status

_RELAXATION = 1.7
# Newton's last step is taken on trust; this leaves an error far under any ADMM tolerance.
_INNER_TOLERANCE = 1e-5


class Totals(NamedTuple):
    """Over the other owners of each free parameter: the sums of rho, rho x and rho r."""

    rho: Array
    value: Array
    reflection: Array


def starting_rule(variant: str) -> str:
    """The one-step rule whose estimate a variant starts from."""
    return "linear-uniform" if variant == "paper-uniform" else "linear-diagonal"


class AdmmSensor:
    """One sensor's ADMM state over the free parameters of its fit."""

    def __init__(self, fit: LocalFit, variant: str, start: Mapping[Parameter, float]) -> None:
        """Start with zero multipliers, from the one-step estimates `start` (or from zero)."""
        self.fit = fit
        self._relaxation = _RELAXATION if variant == "fast" else 1.0
        information = 1 / np.maximum(invert(fit.hessian).diagonal(), np.finfo(float).tiny)
        self.shared = np.array([len(parameter.sensors) > 1 for parameter in fit.free], bool)
        if variant == "fast":
            self.rho = self.shared * np.sqrt(fit.hessian.diagonal()) * np.sqrt(information)
        elif variant == "paper":
            self.rho = information
        else:
            self.rho = np.full(len(fit.free), fit.weight)
        # Residuals count in standard deviations of one sample, whatever the readings' units.
        self._unit = np.sqrt(information / max(fit.weight, 1.0))
        begun = np.array([start.get(parameter, np.nan) for parameter in fit.free])
        self.centre = np.where(np.isfinite(begun), begun, fit.point) * (variant != "paper-zero")
        self.value = fit.point
        self._pulled = self.rho > 0

    @property
    def reflection(self) -> Array:
        """r = 2 x - z."""
        return 2 * self.value - self.centre

    def resume(self, earlier: AdmmSensor) -> None:
        """Carry the multipliers and the consensus over from the state before a refit."""
        growth = self.fit.weight / max(earlier.fit.weight, 1.0)
        force = earlier.rho * (earlier.centre - earlier.value) * growth
        before = {parameter: index for index, parameter in enumerate(earlier.fit.free)}
        for index, parameter in enumerate(self.fit.free):
            if parameter in before and self._pulled[index]:
                old = before[parameter]
                moved = self.fit.point[index] - earlier.fit.point[old]
                self.centre[index] = earlier.value[old] + moved + force[old] / self.rho[index]

    def solve(self) -> None:
        """The local step: minimise the loss plus the pull."""
        objective, rho, centre = self.fit.objective, self.rho, self.centre
        if objective is None:
            return
        stiffness = np.diag(rho)

        def pulled(point: Array) -> Evaluation:
            value, gradient, hessian = objective(point)
            gap = point - centre
            force = rho * gap
            return Evaluation(value + 0.5 * (force @ gap), gradient + force, hessian + stiffness)

        self.value = minimise(pulled, self.value, tolerance=_INNER_TOLERANCE).point

    def _average(self, own: Array, others: Array, rho: Array) -> Array:
        total = self.rho + rho
        return np.divide(self.rho * own + others, total, out=self.value.copy(), where=total > 0)

    def consensus(self, others: Totals) -> Array:
        """The any-time estimate theta_bar."""
        return self._average(self.value, others.value, others.rho)

    def gap(self, others: Totals) -> Array:
        """The move that is due. It is zero for every owner at the joint optimum and only there."""
        return self._average(self.reflection, others.reflection, others.rho) - self.value

    def residual(self, gap: Array) -> float:
        """The size of a gap, to compare with the tolerance."""
        return float(np.abs(gap * self._unit).max(initial=0.0))

    def advance(self, gap: Array) -> None:
        """The consensus and multiplier steps, then the local step."""
        self.centre = self.centre + self._relaxation * gap
        self.solve()


def joint_estimate(one_step: Estimate, value: float, *, converged: bool) -> Estimate:
    """Put a joint value in place of a one-step estimate, whose error bar and status it keeps."""
    if np.isnan(one_step.value) or one_step.status is Status.KNOWN:
        return one_step
    settled = converged or one_step.status in UNBOUNDED
    return one_step._replace(
        value=value, status=one_step.status if settled else Status.NOT_CONVERGED
    )


class Round(NamedTuple):
    """The fleet after one round: the largest residual, and a way to read theta_bar."""

    residual: float
    consensus: Callable[[], dict[Parameter, float]]


def rounds(
    fits: Mapping[str, LocalFit], variant: str, start: Mapping[Parameter, float]
) -> Iterator[Round]:
    """Run every sensor in lock-step in one process, for as long as the caller asks."""
    sensors = [AdmmSensor(fit, variant, start) for fit in fits.values() if fit.free]
    index = {p: i for i, p in enumerate(dict.fromkeys(p for s in sensors for p in s.fit.free))}
    places = [np.array([index[p] for p in sensor.fit.free]) for sensor in sensors]
    for sensor in sensors:
        sensor.solve()
    while True:
        offers = [np.array([s.rho, s.rho * s.value, s.rho * s.reflection]) for s in sensors]
        sums = np.zeros((3, len(index)))
        for place, offer in zip(places, offers, strict=True):
            sums[:, place] += offer
        totals = [Totals(*(sums[:, p] - offer)) for p, offer in zip(places, offers, strict=True)]
        gaps = [sensor.gap(others) for sensor, others in zip(sensors, totals, strict=True)]

        def consensus(totals: list[Totals] = totals) -> dict[Parameter, float]:
            return {
                parameter: value
                for sensor, others in zip(sensors, totals, strict=True)
                for parameter, value in zip(
                    sensor.fit.free, sensor.consensus(others).tolist(), strict=True
                )
            }

        yield Round(max(map(AdmmSensor.residual, sensors, gaps), default=0.0), consensus)
        for sensor, gap in zip(sensors, gaps, strict=True):
            sensor.advance(gap)
