"""A model as weighted rows whose averages are exact, in place of infinitely many samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_EXACT_GAUSSIAN_SENSORS
from pl_consensus.model.enumeration import Enumeration
from pl_consensus.model.family import Array, Family, Values
from pl_consensus.model.gaussian import Gaussian, precision_matrix
from pl_consensus.model.ising import Ising

# Past this, some states of an Ising model are too rare for double precision. A round figure:
# one parameter of 10 makes odds of exp(20), and two make 2e17, which is past a double's 16 digits.
_LARGEST_ISING_VALUE = 10.0


class Population(NamedTuple):
    """Rows (n, sensors), weights that sum to 1, and the Fisher information of the parameters."""

    rows: Array
    weights: Array
    information: Array


def population(family: type[Family], sensors: Sequence[str], values: Values) -> Population:
    """The population of a model. The information follows the order of `values`."""
    if family is Gaussian:
        return _gaussian(sensors, values)
    if family is Ising:
        return _ising(sensors, values)
    raise InputError("exact results exist for the Ising and Gaussian families alone")


def _ising(sensors: Sequence[str], values: Values) -> Population:
    """Every state, with its probability. The information is the Hessian of log Z."""
    if max(map(abs, values.values())) > _LARGEST_ISING_VALUE:
        raise InputError(f"exact results need values within ±{_LARGEST_ISING_VALUE:g}")
    enumeration = Enumeration(sensors, list(values))
    theta = np.array(list(values.values()))
    weights, _ = enumeration.probabilities(theta)
    return Population(enumeration.states(), weights, enumeration.log_partition(theta).hessian)


def _gaussian(sensors: Sequence[str], values: Values) -> Population:
    """Scores are quadratic, so a cubature rule of degree five gives their moments exactly.

    With C the covariance and x centred, the score of mean i is (K x)_i, and that of K_ij is
    C_ij - x_i x_j, or half of that on the diagonal. The information is the scores' covariance.
    """
    count = len(sensors)
    if count > MAX_EXACT_GAUSSIAN_SENSORS:
        raise InputError(
            f"exact Gaussian results are limited to {MAX_EXACT_GAUSSIAN_SENSORS} sensors"
        )
    if not Gaussian.is_distribution(values):
        raise InputError("the model's precision matrix is not positive definite")
    precision = precision_matrix(sensors, values)
    covariance = np.linalg.inv(precision)
    points, weights = _cubature(count)
    centred = points @ np.linalg.cholesky(covariance).T
    mean = np.zeros(count)
    scores = np.empty((len(values), len(points)))
    for index, ((kind, names), value) in enumerate(values.items()):
        i = sensors.index(names[0])
        j = sensors.index(names[-1])
        if kind == "mean":
            mean[i] = value
            scores[index] = centred @ precision[i]
        elif i == j:
            scores[index] = (covariance[i, i] - centred[:, i] ** 2) / 2
        else:
            scores[index] = covariance[i, j] - centred[:, i] * centred[:, j]
    information = (scores * weights) @ scores.T
    return Population(mean + centred, weights, information)


def _cubature(count: int) -> tuple[Array, Array]:
    """Points (2 p^2 + 1, p) and weights with a standard normal's moments up to the fifth.

    The points are 0, ±sqrt(3) on each axis, and the four corners (±sqrt(3), ±sqrt(3)) of each pair
    of axes. E[x^2 y^2] = 1 gives a corner's weight, E[x^2] = 1 that on an axis, and 0 has the rest.
    """
    axes = math.sqrt(3) * np.eye(count)
    corners = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    axis_weights = np.full(count, (4 - count) / 18)
    corner_weights = np.full(len(corners), 1 / 36)
    half_points = np.array([*axes, *corners])
    half_weights = np.concatenate([axis_weights, corner_weights])
    origin_weight = 1 - 2 * half_weights.sum()
    points = np.concatenate([np.zeros((1, count)), half_points, -half_points])
    weights = np.concatenate([[origin_weight], half_weights, half_weights])
    return points, weights
