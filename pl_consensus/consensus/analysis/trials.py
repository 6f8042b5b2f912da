"""Seeded trials on random Ising models, as in the paper's Section 5."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pl_consensus.consensus.agreement import agree
from pl_consensus.consensus.analysis.asymptotics import Asymptotics
from pl_consensus.consensus.estimators import lockstep
from pl_consensus.consensus.estimators.admm import starting_rule
from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.one_step import shares
from pl_consensus.consensus.learning.table import TableLearner
from pl_consensus.consensus.options import ONE_STEP, Options
from pl_consensus.model.estimates import Estimate, squared_error
from pl_consensus.model.family import Array, keyed, parameters_of
from pl_consensus.model.ising import Ising
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.topologies import generate

PAPER_METHODS = (*ONE_STEP, "joint-mple")
COMPARED = (*PAPER_METHODS, "neighbourhood")

# The standard deviation of the couplings, from the paper's Section 5.
_SIGMA_PAIR = 0.5


@dataclass(frozen=True)
class Dataset:
    """The local fits on one dataset, which every method then starts from."""

    parameters: Sequence[Parameter]
    table: TableLearner
    fits: dict[str, LocalFit]

    def estimates(self, method: str) -> dict[Parameter, Estimate]:
        """One method's estimates."""
        options = replace(self.table.options, method=method)
        return agree(self.parameters, self.table.learners, self.fits, options, errors=False)

    def admm(self, variant: str) -> Iterator[dict[Parameter, float]]:
        """ADMM's estimates: where it starts, and then after each round."""
        free = [parameter for fit in self.fits.values() for parameter in fit.free]
        if variant == "paper-zero":
            yield dict.fromkeys(free, 0.0)
        else:
            one_step = self.estimates(starting_rule(variant))
            yield {parameter: one_step[parameter].value for parameter in free}
        for latest in lockstep.rounds(self.fits, variant):
            yield latest.consensus()


@dataclass(frozen=True)
class Trial:
    """One random model.

    Attributes:
        graph: a generator, such as `grid:4x4`.
        seed: fixes the graph, the parameters and every dataset.
        known_fields: whether the fields are given, so that only the couplings are estimated.
        sigma_single: the standard deviation of the fields.
    """

    graph: str
    seed: int
    known_fields: bool = False
    sigma_single: float = 0.5

    @cached_property
    def network(self) -> Network:
        """The graph."""
        return generate(self.graph, self.seed)

    @cached_property
    def truth(self) -> dict[Parameter, float]:
        """The parameters."""
        rng = np.random.default_rng([self.seed, 0])
        return Ising.random_model(self.network, rng, _SIGMA_PAIR, self.sigma_single)

    @cached_property
    def exact(self) -> Asymptotics:
        """The model's exact analysis."""
        return Asymptotics(Ising, self.network, self.truth, known_fields=self.known_fields)

    def datasets(self, samples: int, count: int, *, errors: bool = False) -> Iterator[Dataset]:
        """Independent datasets, fitted under the default prior."""
        rng = np.random.default_rng([self.seed, samples])
        draw = Ising.sampler(self.network.sensors, self.truth)
        known = {}
        if self.known_fields:
            known = {p: value for p, value in self.truth.items() if p.kind == "field"}
        # Under `linear-opt` the fits keep their scores, so that they serve every method.
        options = Options(method="linear-opt", known=known)
        parameters = parameters_of(Ising, self.network)
        for _ in range(count):
            table = TableLearner(Ising, self.network, options)
            table.add(draw(samples, rng))
            fits = {name: learner.fit(errors=errors) for name, learner in table.learners.items()}
            yield Dataset(parameters, table, fits)

    def mean_squared_errors(
        self, samples: int, count: int, methods: Sequence[str] = COMPARED, *, errors: bool = False
    ) -> Array:
        """For each method, the mean over datasets of the summed squared error."""
        truth = keyed(self.truth)
        total = np.zeros(len(methods))
        for dataset in self.datasets(samples, count, errors=errors):
            for index, method in enumerate(methods):
                total[index] += squared_error(dataset.estimates(method).values(), truth)
        return total / count

    def admm_errors(self, samples: int, count: int, variants: Sequence[str], rounds: int) -> Array:
        """(variants, rounds + 1): the mean squared error at the start and after each round."""
        total = np.zeros((len(variants), rounds + 1))
        for dataset in self.datasets(samples, count):
            for index, variant in enumerate(variants):
                iterates = itertools.islice(dataset.admm(variant), rounds + 1)
                total[index] += [self._squared_error(values) for values in iterates]
        return total / count

    def _squared_error(self, values: dict[Parameter, float]) -> float:
        return sum((value - self.truth[parameter]) ** 2 for parameter, value in values.items())


def toy_variances(moments: Array) -> dict[str, float]:
    """Section 4.2: each method's variance, given the covariance (2, 2) of two estimators.

    With one parameter, Hessian weights are the diagonal weights, and give the joint estimate.
    """
    weights = (1 / moments.diagonal()).tolist()
    variances = {}
    for method in PAPER_METHODS:
        share = np.array(shares(method, weights, moments))
        variances[method] = float(share @ moments @ share)
    return variances
