"""ADMM's rounds for a whole network in one process. `admm.py` numbers the steps of a round."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.estimators.admm import AdmmSensor, weighted_mean
from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.one_step import ballot_on
from pl_consensus.model.family import Array
from pl_consensus.model.network import Parameter


class Round(NamedTuple):
    """The fleet after one round: the largest residual, and a function that gives theta_bar."""

    residual: float
    consensus: Callable[[], dict[Parameter, float]]


def rounds(fits: Mapping[str, LocalFit], variant: str) -> Iterator[Round]:
    """Run every sensor in lock-step, for as long as the caller asks.

    Steps 1 to 3 are those of `AdmmSensor`, done for all the sensors at once on stacked vectors.
    """
    votes = {name: fit.votes for name, fit in fits.items()}
    sensors = []
    for fit in fits.values():
        if fit.free:
            ballots = [ballot_on(parameter, votes) for parameter in fit.free]
            sensors.append(AdmmSensor(fit, variant, ballots))
    if not sensors:
        yield from itertools.repeat(Round(residual=0.0, consensus=dict))
        return

    stack = _Stack(sensors)
    inverse_spread = np.concatenate([sensor.inverse_spread for sensor in sensors])
    while True:
        values = np.concatenate([sensor.value for sensor in sensors])
        centres = np.concatenate([sensor.centre for sensor in sensors])
        reflections = 2 * values - centres
        gaps = stack.mean(reflections, default=values) - values
        residual = float(np.abs(gaps * inverse_spread).max())
        yield Round(residual, partial(stack.consensus, values))
        for sensor, entries in zip(sensors, stack.slices, strict=True):
            sensor.advance(gaps[entries])


class _Stack:
    """The sensors' vectors end to end, as one vector (E,) with an entry for each owner's copy."""

    def __init__(self, sensors: Sequence[AdmmSensor]) -> None:
        #: Each sensor's entries.
        self.slices: list[slice] = []
        self._parameters: list[Parameter] = []
        for sensor in sensors:
            begin = len(self._parameters)
            self._parameters += sensor.fit.free
            self.slices.append(slice(begin, len(self._parameters)))
        distinct = dict.fromkeys(self._parameters)
        number_of = {parameter: number for number, parameter in enumerate(distinct)}
        self._places = np.array([number_of[parameter] for parameter in self._parameters])
        self._rho = np.concatenate([sensor.rho for sensor in sensors])
        self._total_rho = self._sum_over_owners(self._rho)

    def _sum_over_owners(self, entries: Array) -> Array:
        return np.bincount(self._places, entries)[self._places]

    def mean(self, entries: Array, default: Array) -> Array:
        """For each entry, the mean of all the entries of its parameter, weighted by rho."""
        return weighted_mean(self._sum_over_owners(self._rho * entries), self._total_rho, default)

    def consensus(self, values: Array) -> dict[Parameter, float]:
        """theta_bar, given the stacked x."""
        theta_bar = self.mean(values, default=values)
        return dict(zip(self._parameters, theta_bar.tolist(), strict=True))
