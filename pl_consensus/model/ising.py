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
# Under that penalty an infinite parameter has a variance of 1e5 or so, and a finite one of about 1
# at most, when it rests on a single row. This is a round figure between the two.
_DIVERGENT_VARIANCE = 100.0
# The most distinct patterns that a sensor keeps, and the most patterns times parameters (a byte
# each, so 4 MB). Round figures, which trade memory and a fit's time against the error of a fold.
_MAX_PATTERNS = 1 << 17
_MAX_CELLS = 1 << 22
# Patterns in one pass of the loss. A round figure, for which their floats stay in the cache.
_BLOCK = 2000
# The coarse loss keeps one row in at least this many. A round figure: more makes it cheaper, and
# its minimum a worse start.
_THINNING = 8


def statistics(columns: Array, terms: Sequence[Sequence[int]]) -> Array:
    """u(x) as (terms, n), from readings (sensors, n) and each term's sensor indices."""
    if len(terms) > 0 and all(len(term) <= 2 for term in terms):
        # The usual case takes two operations in all, and not one for each term.
        first_sensors = [term[0] for term in terms]
        pairs = [index for index, term in enumerate(terms) if len(term) == 2]
        second_sensors = [terms[index][1] for index in pairs]
        products = columns[first_sensors]
        products[pairs] *= columns[second_sensors]
        return products
    return np.array([columns[list(term)].prod(axis=0, dtype=columns.dtype) for term in terms])


def _logistic(theta: Array, design: Array, counts: Array) -> Evaluation:
    """The logistic loss of K patterns, from their u(x) as (P, K) and their counts (K,).

    With the margin z = 2 theta . u, a pattern has the probability p = 1 / (1 + exp(-z)). Its loss
    is -log p, with the gradient -2 (1 - p) u and the Hessian 4 p (1 - p) u u'. All are worked out
    from exp(-|z|), which cannot overflow.
    """
    margin = (2 * theta) @ design
    odds = np.exp(-np.abs(margin))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier
    losses = np.log1p(odds) - np.minimum(margin, 0)
    other_probability = np.where(margin > 0, rarer, likelier)
    # A matrix times its own transpose takes half the work of another product.
    hessian_root = design * np.sqrt(counts * likelier * rarer)
    value = float(counts @ losses)
    gradient = -2 * (design @ (counts * other_probability))
    hessian = 4 * (hessian_root @ hessian_root.T)
    return Evaluation(value, gradient, hessian)


class IsingLoss(Loss):
    """Logistic loss on pattern counts, plus a quadratic: the prior and any folded patterns.

    The quadratic is linear . theta + theta' curvature theta / 2.
    """

    def __init__(self, model: Ising, penalty: float) -> None:
        columns, self._counts = model.patterns.table()
        self._terms = model.terms
        self._penalty = max(penalty, LEAST_PENALTY)
        self._design = statistics(columns, model.terms)
        if len(self._counts) <= _BLOCK:  # A larger one stays in bytes.
            self._design = self._design.astype(float)
        self._linear = model.folded_linear
        self._curvature = model.folded_curvature + self._penalty * np.eye(len(model.terms))
        self._varied: Any = model.seen(columns).all(axis=0)

    def start(self) -> Array:
        return np.zeros(len(self._terms))

    def coarse(self) -> IsingLoss | None:
        """The loss of one row in every `stride`, with the rows in the order of their patterns."""
        if len(self._counts) <= _BLOCK:
            return None
        # Where patterns repeat, it takes a longer stride to leave most of them out.
        stride = _THINNING * max(1.0, float(self._counts.mean()) / 2)
        picked_so_far = np.floor(np.cumsum(self._counts) / stride)
        picked = np.diff(picked_so_far, prepend=0)
        kept = np.flatnonzero(picked)
        thin = copy.copy(self)
        thin._counts = stride * picked[kept]
        thin._design = self._design[:, kept]
        # Fewer rows separate more easily, so add a prior as strong as one picked row.
        thin._curvature = self._curvature + stride * np.eye(len(self._terms))
        return thin

    def evaluate(self, theta: Array) -> Evaluation:
        curvature_gradient = self._curvature @ theta
        value = float(theta @ (0.5 * curvature_gradient + self._linear))
        gradient = curvature_gradient + self._linear
        hessian = self._curvature
        for begin in range(0, len(self._counts), _BLOCK):
            end = begin + _BLOCK
            design = self._design[:, begin:end].astype(float, copy=False)
            block = _logistic(theta, design, self._counts[begin:end])
            value += block.value
            gradient = gradient + block.gradient
            hessian = hessian + block.hessian
        return Evaluation(value, gradient, hessian)

    def scores(self, theta: Array, rows: Array) -> Array:
        """A row's score is 2 (1 - p) u = (1 - tanh(theta . u)) u."""
        design = statistics(np.ascontiguousarray(rows.T), self._terms).astype(float)
        design *= 1 - np.tanh(theta @ design)
        return design.T

    def screen(self) -> Sequence[Status] | None:
        if self._varied.all():
            return None
        statuses = []
        for term in self._terms:
            all_varied = self._varied[list(term)].all()
            statuses.append(Status.OK if all_varied else Status.CONSTANT)
        return statuses

    def separated(
        self, theta: Array, variances: Array, unpenalised: Callable[[], Array]
    ) -> Array | None:
        if self._penalty > LEAST_PENALTY:
            # Along a separating direction the data's curvature is at most 2 sqrt(P) times the
            # prior's gradient, which bounds the variance from below. Under that, skip the refit.
            prior_gradient = self._penalty * math.sqrt(float(theta @ theta))
            most_curvature = self._penalty + 2 * math.sqrt(len(theta)) * prior_gradient
            if variances.sum() < 1 / most_curvature:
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
        can_overflow = 2 ** len(members) > self._capacity
        self._room = self._capacity if can_overflow else sys.maxsize

    @classmethod
    def code_readings(cls, values: Array, threshold: float) -> Array:
        """+1 above the threshold and -1 up to it. Without one, 0 stands for -1."""
        if math.isnan(threshold):
            return np.where(values == 0, -1.0, values)
        off_or_missing = np.where(values <= threshold, -1.0, np.nan)
        return np.where(values > threshold, 1.0, off_or_missing)

    @classmethod
    def valid_readings(cls, coded: Array) -> Array:
        return np.abs(coded) == 1

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """An exact sampler where the graph allows one, else Gibbs."""
        # It loads networkx, which a sensor's process does without.
        from pl_consensus.model.ising_samplers import GibbsSampler, exact_sampler

        exact = exact_sampler(sensors, values)
        if exact is not None:
            return exact
        return GibbsSampler(sensors, values)

    def seen(self, columns: Array) -> Array:
        """(2, members): whether each member has read -1, and +1, in `columns` or before a fold."""
        read_off = columns.min(axis=1, initial=0) < 0
        read_on = columns.max(axis=1, initial=0) > 0
        return self._folded_seen | np.array([read_off, read_on])

    def add(self, rows: Array, weights: Array | None = None) -> None:
        self.patterns.add(rows, weights)
        # Counting the distinct patterns is costly, so take each row for a new one until the room
        # runs out. Then count, and ask for a fold unless over a quarter is still free.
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
        """Replace the patterns by the quadratic that has their gradient and Hessian at `theta`."""
        _, gradient, hessian = self.loss(0).evaluate(theta)
        self.folded_linear = gradient - hessian @ theta
        self.folded_curvature = hessian - LEAST_PENALTY * np.eye(len(theta))
        self._folded_seen = self.seen(self.patterns.table()[0])
        self.patterns = PatternCounts(self._folded_seen.shape[1])
        self._room = self._capacity

    def loss(self, penalty: float) -> IsingLoss:
        return IsingLoss(self, penalty)

    def predict(self, values: Values, rows: Array) -> Forecast:
        """In the local field h, the sensor has the mean tanh(h) and the spread 1 / cosh(h).

        Its reading x has the log-likelihood h x - log(2 cosh(h)).
        """
        field = np.full(len(rows), values.get(self.parameters[0], np.nan))
        for parameter, term in zip(self.parameters[1:], self.terms[1:], strict=True):
            coupling = values.get(parameter.key, 0.0)
            if coupling == 0:
                continue  # Its neighbours may then lack their readings.
            contribution: Any = coupling
            for member in term:
                if member != 0:
                    contribution = contribution * rows[:, member]
            field += contribution
        # 2 cosh(h) = exp(|h|) (1 + exp(-2 |h|)), and in that form nothing overflows.
        strength = np.abs(field)
        decay = np.exp(-strength)
        odds = decay * decay
        spread = 2 * decay / (1 + odds)
        log_likelihood = field * rows[:, 0] - strength - np.log1p(odds)
        return Forecast(np.tanh(field), spread, log_likelihood)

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
