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

# Past this, some states of an Ising model are too rare for double precision.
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
    if family is not Ising:
        raise InputError("exact results exist for the Ising and Gaussian families alone")
    if max(map(abs, values.values())) > _LARGEST_ISING_VALUE:
        raise InputError(f"exact results need values within ±{_LARGEST_ISING_VALUE:g}")
    enumeration, theta = Enumeration(sensors, list(values)), np.array(list(values.values()))
    weights, _ = enumeration.probabilities(theta)
    return Population(enumeration.states(), weights, enumeration.log_partition(theta).hessian)


def _gaussian(sensors: Sequence[str], values: Values) -> Population:
    """Scores are quadratic, so a cubature rule of degree five gives their moments exactly."""
    count = len(sensors)
    if count > MAX_EXACT_GAUSSIAN_SENSORS:
        raise InputError(
            f"exact Gaussian results are limited to {MAX_EXACT_GAUSSIAN_SENSORS} sensors"
        )
    if not Gaussian.is_distribution(values):
        raise InputError("the model's precision matrix is not positive definite")
    axes = math.sqrt(3) * np.eye(count)
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    half = np.array([*axes, *pairs])
    share = np.r_[np.full(count, (4 - count) / 18), np.full(len(pairs), 1 / 36)]
    weights = np.r_[1 - 2 * share.sum(), share, share]
    precision = precision_matrix(sensors, values)
    spread = np.linalg.inv(precision)
    centred = np.r_[np.zeros((1, count)), half, -half] @ np.linalg.cholesky(spread).T
    mean, scores = np.zeros(count), []
    for (kind, names), value in values.items():
        i, j = sensors.index(names[0]), sensors.index(names[-1])
        if kind == "mean":
            mean[i] = value
            scores.append(centred @ precision[i])
        else:
            scores.append((spread[i, j] - centred[:, i] * centred[:, j]) / (1 + (i == j)))
    return Population(mean + centred, weights, (scores * weights) @ np.array(scores).T)
