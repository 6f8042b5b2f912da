"""Exact sums over all the states of a small Ising model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_ENUMERATED_SENSORS
from pl_consensus.model.family import Array, Evaluation
from pl_consensus.model.network import Parameter


def _hadamard(values: Array) -> Array:
    """out[s] = sum over t of values[t] (-1)^(bits that s and t share), in n log n steps."""
    out = values.copy()
    width = 1
    while width < len(out):
        # A view that pairs the entries which differ only in the bit of value `width`.
        pairs = out.reshape(-1, 2, width)
        sums = pairs[:, 0] + pairs[:, 1]
        differences = pairs[:, 0] - pairs[:, 1]
        pairs[:, 0] = sums
        pairs[:, 1] = differences
        width *= 2
    return out


class Enumeration:
    """State s has sensor i at -1 where bit i of s is set.

    Every product of readings is then a Walsh function, so that one transform gives the energy of
    every state, and another the mean of every product.
    """

    def __init__(self, sensors: Sequence[str], parameters: Sequence[Parameter]) -> None:
        check_enumerable(len(sensors))
        bit = {name: 1 << index for index, name in enumerate(sensors)}
        self._count = len(sensors)
        self._masks = np.array([sum(bit[name] for name in p.sensors) for p in parameters], int)

    def states(self) -> Array:
        """Every state's readings, as int8 (2^p, p)."""
        numbers = np.arange(1 << self._count)
        columns = np.empty((self._count, len(numbers)), np.int8)
        for sensor in range(self._count):
            bits = (numbers >> sensor) & 1
            columns[sensor] = 1 - 2 * bits
        return columns.T

    def probabilities(self, theta: Array) -> tuple[Array, float]:
        """Every state's probability, and log Z."""
        coefficients = np.zeros(1 << self._count)
        coefficients[self._masks] = theta
        energy = _hadamard(coefficients)
        highest = energy.max()
        log_z = float(highest + np.log(np.exp(energy - highest).sum()))
        return np.exp(energy - log_z), log_z

    def log_partition(self, theta: Array) -> Evaluation:
        """log Z, with the mean and the covariance of u(x), which are its derivatives."""
        probabilities, log_z = self.probabilities(theta)
        moments = _hadamard(probabilities)
        mean = moments[self._masks]
        # Since x^2 = 1, u_a u_b is the product of the sensors that only one of them names.
        second_moments = moments[self._masks[:, None] ^ self._masks]
        return Evaluation(log_z, mean, second_moments - np.outer(mean, mean))


def check_enumerable(sensors: int) -> None:
    """Refuse an Ising model with too many states to list."""
    if sensors > MAX_ENUMERATED_SENSORS:
        raise InputError(
            f"exact Ising results list every state, which limits them to {MAX_ENUMERATED_SENSORS} "
            f"sensors, and this model has {sensors}"
        )
