"""The Ising family: p(x) is proportional to exp(sum of theta_a u_a(x)), x in {-1, +1}.

u_a is the product of the readings that parameter a names. A sensor's conditional likelihood is
p(x_i | rest) = 1 / (1 + exp(-2 theta . u(x))), over the parameters that name it.
"""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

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
from pl_consensus.model.network import Neighbourhood, Parameter
from pl_consensus.model.patterns import PatternCounts
from pl_consensus.model.status import Status

# Stands in for a penalty of zero. It moves a finite estimate by about 1e-7 / n, and gives an
# infinite one a unique finite place whose variance shows what it is.
LEAST_PENALTY = 1e-7
_DIVERGENT_VARIANCE = 100.0
_MAX_PATTERNS = 1 << 17
_MAX_CELLS = 1 << 22
_BLOCK = 2000
_THINNING = 8


def statistics(columns: Array, terms: Sequence[Sequence[int]]) -> Array:
    """u(x) as (terms, n), from readings (sensors, n) and each term's sensor indices."""
    if len(terms) and all(len(term) <= 2 for term in terms):
        products = columns[[term[0] for term in terms]]
        pairs = [index for index, term in enumerate(terms) if len(term) == 2]
        products[pairs] *= columns[[terms[index][1] for index in pairs]]
        return products
    return np.array([columns[list(term)].prod(axis=0, dtype=columns.dtype) for term in terms])


def _logistic(theta: Array, design: Array, counts: Array) -> Evaluation:
    margin = (2 * theta) @ design
    tail = np.exp(-np.abs(margin))
    near = 1 / (1 + tail)
    far = tail * near
    rooted = design * np.sqrt(counts * near * far)
    return Evaluation(
        float(counts @ (np.log1p(tail) - np.minimum(margin, 0))),
        -2 * (design @ (counts * np.where(margin > 0, far, near))),
        4 * (rooted @ rooted.T),
    )


class IsingLoss(Loss):
    """Logistic loss on pattern counts, plus a quadratic: the prior and any folded patterns."""

    def __init__(self, model: Ising, penalty: float) -> None:
        columns, self._counts = model.patterns.table()
        self._terms = model.terms
        self._penalty = max(penalty, LEAST_PENALTY)
        self._design = statistics(columns, model.terms)
        if len(self._counts) <= _BLOCK:
            self._design = self._design.astype(float)
        self._linear = model.folded_linear
        self._curvature = model.folded_curvature + self._penalty * np.eye(len(model.terms))
        self._varied: Any = model.seen(columns).all(axis=0)

    def start(self) -> Array:
        return np.zeros(len(self._terms))

    def coarse(self) -> IsingLoss | None:
        if len(self._counts) <= _BLOCK:
            return None
        # Every few rows of the data, as if they stood in the order of their patterns.
        stride = _THINNING * max(1.0, float(self._counts.mean()) / 2)
        counts = stride * np.diff(np.floor(np.cumsum(self._counts) / stride), prepend=0)
        kept = np.flatnonzero(counts)
        thin = copy.copy(self)
        thin._counts, thin._design = counts[kept], self._design[:, kept]
        thin._curvature = self._curvature + stride * np.eye(len(self._terms))
        return thin

    def evaluate(self, theta: Array) -> Evaluation:
        pull = self._curvature @ theta
        value = float(theta @ (0.5 * pull + self._linear))
        gradient, hessian = pull + self._linear, self._curvature
        for begin in range(0, len(self._counts), _BLOCK):
            design = self._design[:, begin : begin + _BLOCK].astype(float, copy=False)
            part = _logistic(theta, design, self._counts[begin : begin + _BLOCK])
            value, gradient = value + part.value, gradient + part.gradient
            hessian = hessian + part.hessian
        return Evaluation(value, gradient, hessian)

    def scores(self, theta: Array, rows: Array) -> Array:
        design = statistics(np.ascontiguousarray(rows.T), self._terms).astype(float)
        design *= 1 - np.tanh(theta @ design)
        return design.T

    def screen(self) -> Sequence[Status] | None:
        if self._varied.all():
            return None
        return [Status.OK if self._varied[list(t)].all() else Status.CONSTANT for t in self._terms]

    def separated(
        self, theta: Array, variances: Array, unpenalised: Callable[[], Array]
    ) -> Array | None:
        if self._penalty > LEAST_PENALTY:
            # Along a separating direction the data's curvature is at most 2 sqrt(P) times the
            # prior's pull, which bounds the variance from below. Under that bound, skip the refit.
            ceiling = self._penalty * (1 + 2 * math.sqrt(len(theta) * float(theta @ theta)))
            if ceiling * variances.sum() < 1:
                return None
            variances = unpenalised()
        return variances > _DIVERGENT_VARIANCE


class Ising(Family):
    """A sensor's field and couplings, from the counts of its neighbourhood's patterns.

    At a hub nearly every row is a new pattern. Past a fixed number, the patterns are replaced by
    their loss's second-order expansion at the current estimate, so that memory stays bounded.
    """

    kinds = MappingProxyType({"field": (1, 1), "coupling": (2, math.inf)})
    known_kind = "field"
    binary = True
    storage = np.int8

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        members = neighbourhood.members
        self.parameters = (
            Parameter("field", members[:1]),
            *(Parameter("coupling", term) for term in neighbourhood.terms),
        )
        self.terms = [tuple(map(members.index, p.sensors)) for p in self.parameters]
        self.patterns = PatternCounts(len(members))
        self.folded_linear: Array = np.zeros(len(self.terms))
        self.folded_curvature: Array = np.zeros((len(self.terms), len(self.terms)))
        self._folded_seen: Array = np.zeros((2, len(members)), bool)
        self._capacity = min(_MAX_PATTERNS, _MAX_CELLS // len(self.terms))
        self._room = self._capacity if 1 << len(members) > self._capacity else sys.maxsize

    @classmethod
    def code_readings(cls, values: Array, threshold: float) -> Array:
        """+1 above the threshold and -1 up to it. Without one, 0 stands for -1."""
        if math.isnan(threshold):
            return np.where(values == 0, -1.0, values)
        return np.where(values > threshold, 1.0, np.where(values <= threshold, -1.0, np.nan))

    @classmethod
    def valid_readings(cls, coded: Array) -> Array:
        return np.abs(coded) == 1

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """An exact sampler where the graph allows one, else Gibbs."""
        # It loads networkx, which a sensor's process does without.
        from pl_consensus.model.ising_samplers import GibbsSampler, exact_sampler

        return exact_sampler(sensors, values) or GibbsSampler(sensors, values)

    def seen(self, columns: Array) -> Array:
        """(2, members): whether each member has read -1, and +1, in `columns` or before a fold."""
        here = [columns.min(axis=1, initial=0) < 0, columns.max(axis=1, initial=0) > 0]
        return self._folded_seen | np.array(here)

    def add(self, rows: Array, weights: Array | None = None) -> None:
        self.patterns.add(rows, weights)
        self._room -= len(rows)
        if self._room <= 0:
            spare = self._capacity - len(self.patterns)
            self._room = spare if spare > self._capacity // 4 else 0

    def discount(self, factor: float) -> None:
        self.patterns.discount(factor)
        self.folded_linear = self.folded_linear * factor
        self.folded_curvature = self.folded_curvature * factor

    def room(self) -> int:
        return self._room

    def fold(self, theta: Array) -> None:
        _, gradient, hessian = self.loss(0).evaluate(theta)
        self.folded_linear = gradient - hessian @ theta
        self.folded_curvature = hessian - LEAST_PENALTY * np.eye(len(theta))
        self._folded_seen = self.seen(self.patterns.table()[0])
        self.patterns = PatternCounts(self._folded_seen.shape[1])
        self._room = self._capacity

    def loss(self, penalty: float) -> IsingLoss:
        return IsingLoss(self, penalty)

    def predict(self, values: Values, rows: Array) -> Forecast:
        field = np.full(len(rows), values.get(self.parameters[0], np.nan))
        for parameter, term in zip(self.parameters[1:], self.terms[1:], strict=True):
            pull: Any = values.get(parameter.key, 0.0)
            for member in filter(None, term) if pull else ():
                pull = pull * rows[:, member]
            field += pull
        size = np.abs(field)
        tail = np.exp(-size)
        fit = field * rows[:, 0] - size - np.log1p(tail * tail)
        return Forecast(np.tanh(field), 2 * tail / (1 + tail * tail), fit)

    def state(self) -> dict[str, Array]:
        columns, counts = self.patterns.table()
        return {
            "patterns": columns,
            "counts": counts,
            "linear": self.folded_linear,
            "curvature": self.folded_curvature,
            "seen": self._folded_seen,
            "room": np.array(self._room),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        columns = restored(state, "patterns", (self._folded_seen.shape[1], -1))
        self.patterns.add(columns.T, restored(state, "counts", columns.shape[1:]))
        self.folded_linear = restored(state, "linear", self.folded_linear.shape)
        self.folded_curvature = restored(state, "curvature", self.folded_curvature.shape)
        self._folded_seen = restored(state, "seen", self._folded_seen.shape).astype(bool)
        self._room = int(restored(state, "room", ()))
