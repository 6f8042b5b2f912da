"""The Gaussian family, as a mean and a sparse precision matrix K.

Given its neighbours, x_i is normal with mean mu_i - sum_j K_ij (x_j - mu_j) / K_ii and variance
1 / K_ii. Each sensor centres its rows on their own mean, which is what a free intercept would do.
With k its row of K and M its scatter matrix, the loss is then k' M k / (2 K_ii) - n log(K_ii) / 2.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.model.family import (
    Array,
    Evaluation,
    Family,
    Forecast,
    Loss,
    Sampler,
    Values,
    restored,
)
from pl_consensus.model.linear import invert, scipy_linalg
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.moments import Moments, add_columns
from pl_consensus.model.network import SEPARATOR, Neighbourhood, Network, Parameter
from pl_consensus.model.status import Status

_COLLINEAR_INFLATION = 1e9


class GaussianLoss(Loss):
    """The loss in (mean, K_ii, K_ij...). The mean has its own term, so no neighbour moves it."""

    def __init__(self, moments: Moments, penalty: float) -> None:
        self._weight, self._mean = moments.weight, moments.mean
        self._varied = moments.varied()
        bare = moments.penalised(0)
        self._scatter = moments.penalised(penalty) if penalty else bare
        for column in () if self._varied.all() else np.flatnonzero(~self._varied):
            for matrix in (bare, self._scatter):
                matrix[column] = matrix[:, column] = 0
                matrix[column, column] = self._weight
        inverse = invert(bare)
        self._tied = inverse.diagonal() * bare.diagonal() > _COLLINEAR_INFLATION
        self._row = self._weight * (invert(self._scatter) if penalty else inverse)[0]
        self._mean_information = self._weight**2 / self._scatter[0, 0]

    def start(self) -> Array:
        return np.concatenate([self._mean[:1], self._row])

    def evaluate(self, theta: Array) -> Evaluation:
        hessian = np.zeros((len(theta), len(theta)))
        diagonal = float(theta[1])
        if not diagonal > 0:
            return Evaluation(math.inf, theta, hessian)
        direction = theta[1:] / diagonal
        pull = self._scatter @ direction
        residual, off = float(direction @ pull), float(theta[0] - self._mean[0])
        gradient = np.empty(len(theta))
        gradient[0], gradient[1:] = self._mean_information * off, pull
        gradient[1] -= 0.5 * (residual + self._weight / diagonal)
        hessian[0, 0] = self._mean_information
        hessian[2:, 2:] = self._scatter[1:, 1:] / diagonal
        cross = hessian[2:, 2:] @ direction[1:]
        hessian[1, 2:] = hessian[2:, 1] = -cross
        hessian[1, 1] = direction[1:] @ cross + 0.5 * self._weight / diagonal**2
        value = diagonal * residual - self._weight * math.log(diagonal)
        return Evaluation(0.5 * (value + self._mean_information * off**2), gradient, hessian)

    def scores(self, theta: Array, rows: Array) -> Array:
        centred = np.empty((len(theta), len(rows)))
        np.subtract(rows.T, self._mean[:, None], out=centred[1:])
        residual = (theta[1:] / theta[1]) @ centred[1:]
        centred[0] = (rows[:, 0] - theta[0]) * (self._mean_information / self._weight)
        centred[1:] *= -residual
        centred[1] += 0.5 * (residual**2 + 1 / theta[1])
        return centred.T

    def screen(self) -> Sequence[Status] | None:
        if self._weight <= len(self._mean) + 1:
            return [
                Status.OK if self._varied[0] else Status.FEW_SAMPLES,
                *[Status.FEW_SAMPLES] * len(self._mean),
            ]
        tied = self._tied
        if self._varied.all() and not tied.any():
            return None
        states = [Status.COLLINEAR if tied[0] or own else Status.OK for own in tied]
        for column in np.flatnonzero(~(self._varied & self._varied[0])):
            states[column] = Status.CONSTANT
        return [Status.OK if self._varied[0] else Status.CONSTANT, *states]


class Gaussian(Family):
    """A sensor's mean and its row of the precision matrix, from a mean and a scatter matrix."""

    kinds = MappingProxyType({"mean": (1, 1), "precision": (1, 2)})
    private_kinds: tuple[str, ...] = ("mean",)
    has_outliers = True
    link_measure = "partial correlation"

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        for term in neighbourhood.terms:
            if len(term) > 2:
                raise InputError(
                    f"the Gaussian model joins sensors in pairs, not as {SEPARATOR.join(term)!r}"
                )
        self._members = neighbourhood.members
        self.parameters = (
            Parameter("mean", self._members[:1]),
            Parameter("precision", self._members[:1]),
            *(Parameter("precision", term) for term in neighbourhood.terms),
        )
        self.moments = Moments(len(self._members))

    def __copy__(self) -> Gaussian:
        """A model that can learn more without changing this one."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), moments=copy.copy(self.moments))
        return twin

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A diagonal entry is its row's absolute sum plus 1/2, so that the model is valid."""
        values = super().random_model(network, rng, sigma_pair, sigma_single)
        for name in network.sensors:
            terms = network.neighbourhood(name).terms
            row = sum(abs(values[Parameter("precision", term)]) for term in terms)
            values[Parameter("precision", (name,))] = 0.5 + row
        return values

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """Sample through the Cholesky factor of the precision matrix."""
        if not cls.is_distribution(values):
            raise InputError("the model's precision matrix is not positive definite")
        factor = np.linalg.cholesky(precision_matrix(sensors, values))
        mean = np.array([values.get(Parameter("mean", (name,)), 0.0) for name in sensors])

        def draw(count: int, rng: np.random.Generator) -> Array:
            noise = rng.standard_normal((count, len(sensors)))
            return mean + scipy_linalg().solve_triangular(factor, noise.T, lower=True, trans="T").T

        return draw

    @classmethod
    def is_distribution(cls, values: Values) -> bool:
        """Whether the precision entries form a positive definite matrix."""
        sensors = [
            names[0]
            for (kind, names), value in values.items()
            if kind == "precision" and len(names) == 1 and math.isfinite(value)
        ]
        try:
            np.linalg.cholesky(precision_matrix(sensors, values))
        except np.linalg.LinAlgError:
            return False
        return True

    @classmethod
    def link_scale(cls, parameter: Parameter, values: Values) -> float:
        """Gives the partial correlation, which has no units."""
        ends = [values.get(Parameter("precision", (name,)), math.nan) for name in parameter.sensors]
        return -1 / math.sqrt(math.prod(ends)) if all(end > 0 for end in ends) else math.nan

    def add(self, rows: Array, weights: Array | None = None) -> None:
        self.moments.add(rows, weights)

    @classmethod
    def add_table(
        cls, models: Sequence[Any], members: Sequence[Sequence[int]], rows: Array
    ) -> bool:
        return add_columns([model.moments for model in models], members, rows)

    def discount(self, factor: float) -> None:
        self.moments.weight *= factor
        self.moments.scatter = self.moments.scatter * factor

    def loss(self, penalty: float) -> GaussianLoss:
        return GaussianLoss(self.moments, penalty)

    def predict(self, values: Values, rows: Array) -> Forecast:
        means = np.array([values.get(Parameter("mean", (name,)), np.nan) for name in self._members])
        diagonal = values.get(self.parameters[1], np.nan)
        diagonal = diagonal if diagonal > 0 else np.nan
        couplings = np.array([values.get(p.key, 0.0) for p in self.parameters[2:]])
        used = np.flatnonzero(couplings)
        mean = means[0] - (rows[:, used + 1] - means[used + 1]) @ couplings[used] / diagonal
        density = math.log(diagonal / (2 * math.pi)) - diagonal * (rows[:, 0] - mean) ** 2
        return Forecast(mean, np.where(np.isnan(mean), np.nan, diagonal**-0.5), 0.5 * density)

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        enough = self.moments.weight > len(members) + 1
        return LinearModel.without_memory(members, self.moments) if enough else None

    @classmethod
    def agreed(cls, linear: LinearModel, values: Values) -> LinearModel:
        """Give the sensor, if it is the first member, its agreed row of K."""
        sensor, *others = linear.members
        row = [values.get(Parameter("precision", (sensor,)), math.nan)]
        row += [values.get(Parameter("precision", (sensor, name)).key, 0.0) for name in others]
        return linear.with_precision(np.array(row)) if row[0] > 0 else linear

    def context(self) -> dict[Parameter, float]:
        means = zip(self._members, self.moments.mean.tolist(), strict=True)
        return {Parameter("mean", (name,)): mean for name, mean in means}

    def state(self) -> dict[str, Array]:
        moments = self.moments
        return {
            "weight": np.array(moments.weight),
            "mean": moments.mean,
            "scatter": moments.scatter,
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.moments.weight = float(restored(state, "weight", ()))
        self.moments.mean = restored(state, "mean", self.moments.mean.shape)
        self.moments.scatter = restored(state, "scatter", self.moments.scatter.shape)


def precision_matrix(sensors: Sequence[str], values: Values) -> Array:
    """The dense precision matrix over `sensors`. An entry with no finite value is zero."""
    index = {name: position for position, name in enumerate(sensors)}
    matrix = np.zeros((len(sensors), len(sensors)))
    for (kind, names), value in values.items():
        if kind == "precision" and math.isfinite(value) and all(name in index for name in names):
            first, last = index[names[0]], index[names[-1]]
            matrix[first, last] = matrix[last, first] = value
    return matrix
