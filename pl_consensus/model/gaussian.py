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
from pl_consensus.model.linear_model import LinearModel, determines_covariance
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import SEPARATOR, Neighbourhood, Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.model.table_moments import add_columns

# A member is collinear if its variance is this many times its variance given the others. For an
# exact copy the least ridge of `Moments` stops that ratio at 5e10, and this is a round figure under
# it. Real noise would have to be under 3e-5 of the member's standard deviation.
_COLLINEAR_INFLATION = 1e9
# What a simulated diagonal entry has over its row's absolute sum. By Gershgorin's theorem no
# eigenvalue is less, so no variance is over 2. A round figure.
_DIAGONAL_MARGIN = 0.5


class GaussianLoss(Loss):
    """The loss in (mean, K_ii, K_ij...). The mean has its own term, so no neighbour moves it.

    With d = k / K_ii, a centred row x has the residual d . x, and the loss is

        (K_ii d' M d - n log K_ii + information (mean - the rows' mean)^2) / 2.

    Its minimum is at the rows' mean, and k = the first row of n M^-1.
    """

    def __init__(self, moments: Moments, penalty: float) -> None:
        self._weight = moments.weight
        self._mean = moments.mean
        self._varied = moments.varied()
        self._scatter = self._invertible_scatter(moments, 0)
        inverse = invert(self._scatter)
        variance_inflation = inverse.diagonal() * self._scatter.diagonal()
        self._collinear = variance_inflation > _COLLINEAR_INFLATION
        if penalty:
            self._scatter = self._invertible_scatter(moments, penalty)
            inverse = invert(self._scatter)
        self._best_row = self._weight * inverse[0]
        self._mean_information = self._weight**2 / self._scatter[0, 0]

    def _invertible_scatter(self, moments: Moments, penalty: float) -> Array:
        """M, in which a constant stands as an unrelated member of variance 1."""
        scatter = moments.penalised(penalty)
        (constants,) = (~self._varied).nonzero()
        for column in constants.tolist():
            scatter[column, :] = 0
            scatter[:, column] = 0
            scatter[column, column] = self._weight
        return scatter

    def start(self) -> Array:
        return np.concatenate([self._mean[:1], self._best_row])

    def evaluate(self, theta: Array) -> Evaluation:
        hessian = np.zeros((len(theta), len(theta)))
        diagonal = float(theta[1])
        if not diagonal > 0:
            return Evaluation(math.inf, theta, hessian)
        direction = theta[1:] / diagonal
        residual_products = self._scatter @ direction  # With each member, summed over the rows.
        residual_squares = float(direction @ residual_products)
        mean_error = float(theta[0] - self._mean[0])

        row_term = diagonal * residual_squares - self._weight * math.log(diagonal)
        value = 0.5 * (row_term + self._mean_information * mean_error**2)

        gradient = np.empty(len(theta))
        gradient[0] = self._mean_information * mean_error
        gradient[1:] = residual_products
        gradient[1] -= 0.5 * (residual_squares + self._weight / diagonal)

        coupling_block = self._scatter[1:, 1:] / diagonal
        cross_terms = coupling_block @ direction[1:]
        hessian[0, 0] = self._mean_information
        hessian[1, 1] = direction[1:] @ cross_terms + 0.5 * self._weight / diagonal**2
        hessian[1, 2:] = -cross_terms
        hessian[2:, 1] = -cross_terms
        hessian[2:, 2:] = coupling_block
        return Evaluation(value, gradient, hessian)

    def scores(self, theta: Array, rows: Array) -> Array:
        """With r the residual, K_ij has -r x_j, and K_ii has -r x_i + (r^2 + 1 / K_ii) / 2."""
        scores = np.empty((len(theta), len(rows)))
        # The centred rows are written where their scores will be, which saves a copy.
        centred = np.subtract(rows.T, self._mean[:, None], out=scores[1:])
        residuals = (theta[1:] / theta[1]) @ centred
        scores[0] = self._mean_scores(theta, rows[:, 0])
        scores[1:] *= -residuals
        scores[1] += 0.5 * (residuals**2 + 1 / theta[1])
        return scores.T

    def _mean_scores(self, theta: Array, readings: Array) -> Array:
        """Each of the sensor's readings (n,) less the mean, over their variance."""
        return (readings - theta[0]) * (self._mean_information / self._weight)

    def screen(self) -> Sequence[Status] | None:
        count = len(self._mean)
        if not determines_covariance(self._weight, count):
            mean_status = Status.OK if self._varied[0] else Status.FEW_SAMPLES
            return [mean_status] + [Status.FEW_SAMPLES] * count
        if self._varied.all() and not self._collinear.any():
            return None
        mean_status = Status.OK if self._varied[0] else Status.CONSTANT
        return [mean_status] + [self._precision_status(member) for member in range(count)]

    def _precision_status(self, member: int) -> Status:
        """An entry of K suffers from what is wrong with the sensor or with the member."""
        if not (self._varied[0] and self._varied[member]):
            return Status.CONSTANT
        if self._collinear[0] or self._collinear[member]:
            return Status.COLLINEAR
        return Status.OK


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
        vars(twin).update(vars(self))
        twin.moments = copy.copy(self.moments)
        return twin

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A diagonal entry is its row's absolute sum plus 1/2, so that the model is valid."""
        values = super().random_model(network, rng, sigma_pair, sigma_single)
        for name in network.sensors:
            terms = network.neighbourhood(name).terms
            row_sum = sum(abs(values[Parameter("precision", term)]) for term in terms)
            values[Parameter("precision", (name,))] = _DIAGONAL_MARGIN + row_sum
        return values

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """With K = L L' and z standard normal, L'^-1 z has the covariance K^-1."""
        if not cls.is_distribution(values):
            raise InputError("the model's precision matrix is not positive definite")
        factor = np.linalg.cholesky(precision_matrix(sensors, values))
        mean = np.array([values.get(Parameter("mean", (name,)), 0.0) for name in sensors])

        def draw(count: int, rng: np.random.Generator) -> Array:
            noise = rng.standard_normal((count, len(sensors)))
            centred = scipy_linalg().solve_triangular(factor, noise.T, lower=True, trans="T")
            return mean + centred.T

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
        """Gives the partial correlation -K_ij / sqrt(K_ii K_jj), which has no units."""
        ends = [values.get(Parameter("precision", (name,)), math.nan) for name in parameter.sensors]
        if all(end > 0 for end in ends):
            return -1 / math.sqrt(math.prod(ends))
        return math.nan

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
        if not diagonal > 0:
            diagonal = np.nan
        couplings = np.array([values.get(p.key, 0.0) for p in self.parameters[2:]])
        # A neighbour without a coupling may lack its reading, or its mean.
        coupled = np.flatnonzero(couplings)
        columns = coupled + 1
        centred = rows[:, columns] - means[columns]
        mean = means[0] - centred @ couplings[coupled] / diagonal
        spread = np.where(np.isnan(mean), np.nan, diagonal**-0.5)
        squared_errors = (rows[:, 0] - mean) ** 2
        log_likelihood = 0.5 * (math.log(diagonal / (2 * math.pi)) - diagonal * squared_errors)
        return Forecast(mean, spread, log_likelihood)

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        return LinearModel.without_memory(members, self.moments, len(latest))

    @classmethod
    def agreed(cls, linear: LinearModel, values: Values) -> LinearModel:
        """Give the sensor, if it is the first member, its agreed row of K."""
        sensor, *others = linear.members
        diagonal = values.get(Parameter("precision", (sensor,)), math.nan)
        if not diagonal > 0:
            return linear
        couplings = [values.get(Parameter("precision", (sensor, name)).key, 0.0) for name in others]
        return linear.with_precision(np.array([diagonal, *couplings]))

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
            row = index[names[0]]
            column = index[names[-1]]
            matrix[row, column] = value
            matrix[column, row] = value
    return matrix
