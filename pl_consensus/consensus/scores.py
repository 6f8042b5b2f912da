"""Per-sample scores s = H^-1 grad l, and the covariance of estimates that they imply.

An estimate's error is, to first order, the mean of its scores over the n rows (Section 2.2). So two
estimates from the same rows have the covariance mean(s_a s_b) / n, which is what Proposition 4.6
needs. Here the sensors may also have different rows.
"""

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
        values = (scores / scales[:, None]).astype(np.float32)
        return cls(parameters, slots, values, scales, weight)

    def select(self, parameters: Iterable[Parameter]) -> Scores:
        """The scores of some of the parameters."""
        chosen = tuple(parameters)
        rows = [self.parameters.index(parameter) for parameter in chosen]
        return Scores(chosen, self.slots, self.values[rows], self.scales[rows], self.weight)


def aligned(parts: Sequence[Scores]) -> Array:
    """All the parts' scores on one time axis, as U (parameters, slots).

    Each is divided by sqrt(samples behind the fit * rows in the window), so that U U' estimates the
    covariance of the estimates. A sensor without a row at some time counts zero there, so estimates
    from different samples come out as little correlated as they are.
    """
    slots = parts[0].slots
    same_slots = all(np.array_equal(part.slots, slots) for part in parts[1:])
    if not same_slots:
        slots = np.unique(np.concatenate([part.slots for part in parts]))
    parameter_count = sum(len(part.parameters) for part in parts)
    series = np.zeros((parameter_count, len(slots)))
    begin = 0
    for part in parts:
        end = begin + len(part.parameters)
        columns = slice(None) if same_slots else np.searchsorted(slots, part.slots)
        scales = part.scales / np.sqrt(part.weight * len(part.slots))
        series[begin:end, columns] = part.values * scales[:, None]
        begin = end
    return series


def covariance(parts: Sequence[Scores], series: Array | None = None) -> Array:
    """The covariance (E, E) of the estimates behind the parts' E parameters, in their order.

    Two windows can coincide although one fit reaches much further back than the other. Fits that
    span a and b windows share only min(a, b), which scales their correlation by
    min(a, b) / sqrt(a b).

    `series` is `aligned(parts)`, for a caller that has it already.
    """
    if series is None:
        series = aligned(parts)
    windows_spanned = [max(1.0, part.weight / len(part.slots)) for part in parts]
    spans = np.repeat(windows_spanned, [len(part.parameters) for part in parts])
    overlap = np.minimum.outer(spans, spans) / np.sqrt(np.outer(spans, spans))
    return (series @ series.T) * overlap
