"""Per-sample scores s = H^-1 grad l, and the covariance of estimates that they imply."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.network import Parameter


@dataclass(frozen=True)
class Scores:
    """A sensor's scores on its window: `values[p, t] * scales[p]` at time slot `slots[t]`.

    The values are float32 in units of the model's own spread, so they travel in half the bytes
    whatever the readings' units. `weight` is the number of samples behind the fit, which the
    window may not all hold.
    """

    parameters: tuple[Parameter, ...]
    slots: Array
    values: Array
    scales: Array
    weight: float

    @classmethod
    def of(
        cls,
        parameters: tuple[Parameter, ...],
        slots: Array,
        scores: Array,
        variances: Array,
        weight: float,
    ) -> Scores:
        """Pack scores (P, n) of estimates with the given variances."""
        scales = np.sqrt(np.maximum(weight * variances, np.finfo(float).tiny))
        return cls(parameters, slots, (scores / scales[:, None]).astype(np.float32), scales, weight)

    def select(self, parameters: Iterable[Parameter]) -> Scores:
        """The scores of some of the parameters."""
        chosen = tuple(parameters)
        rows = [self.parameters.index(parameter) for parameter in chosen]
        return Scores(chosen, self.slots, self.values[rows], self.scales[rows], self.weight)


def aligned(parts: Sequence[Scores]) -> Array:
    """All the parts' scores on one time axis, scaled so that U U' estimates their covariance.

    A sensor without a row at some time counts zero there, so estimates from different samples
    come out as little correlated as they are.
    """
    slots = parts[0].slots
    shared = all(np.array_equal(part.slots, slots) for part in parts[1:])
    if not shared:
        slots = np.unique(np.concatenate([part.slots for part in parts]))
    series = np.zeros((sum(len(part.parameters) for part in parts), len(slots)))
    begin = 0
    for part in parts:
        end = begin + len(part.parameters)
        where = slice(None) if shared else np.searchsorted(slots, part.slots)
        scales = part.scales / np.sqrt(part.weight * len(part.slots))
        series[begin:end, where] = part.values * scales[:, None]
        begin = end
    return series


def covariance(parts: Sequence[Scores], series: Array | None = None) -> Array:
    """The covariance of the estimates behind the parts' parameters, in their order.

    `series` is `aligned(parts)`, for a caller that has it already.
    """
    series = aligned(parts) if series is None else series
    # Two windows can coincide although one fit reaches much further back than the other.
    reach = np.concatenate(
        [np.full(len(part.parameters), max(1.0, part.weight / len(part.slots))) for part in parts]
    )
    overlap = np.minimum.outer(reach, reach) / np.sqrt(np.outer(reach, reach))
    return (series @ series.T) * overlap
