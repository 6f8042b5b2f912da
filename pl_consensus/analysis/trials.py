"""Seeded trials on random Ising models, as in the paper's Section 5."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pl_consensus.analysis.asymptotics import Asymptotics
from pl_consensus.estimation.agreement import agree
from pl_consensus.estimation.consensus import admm
from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.consensus.one_step import shares
from pl_consensus.estimation.options import ONE_STEP, Options
from pl_consensus.estimation.results import Estimate, squared_error
from pl_consensus.model.family import Array, keyed
from pl_consensus.model.ising import Ising
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.topologies import generate
from pl_consensus.pipeline.table_fit import CentralFit

PAPER_METHODS = (*ONE_STEP, "joint-mple")
COMPARED = (*PAPER_METHODS, "neighbourhood")


@dataclass(frozen=True)
class Dataset:
    """The local fits on one dataset, which every method then starts from."""

    central: CentralFit
    fits: dict[str, LocalFit]

    def estimates(self, method: str) -> dict[Parameter, Estimate]:
        """One method's estimates."""
        central = self.central
        options = replace(central.options, method=method)
        return agree(central.parameters, central.learners, self.fits, options, errors=False)

    def admm(self, variant: str) -> Iterator[dict[Parameter, float]]:
        """ADMM's estimates: where it starts, and then after each round."""
        start = {p: e.value for p, e in self.estimates(admm.starting_rule(variant)).items()}
        free = dict.fromkeys(p for fit in self.fits.values() for p in fit.free)
        yield {p: start[p] * (variant != "paper-zero") for p in free}
        for step in admm.rounds(self.fits, variant):
            yield step.consensus()


@dataclass(frozen=True)
class Trial:
    """One random model. The seed fixes the graph, the parameters and every dataset."""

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
        return Ising.random_model(self.network, rng, 0.5, self.sigma_single)

    @cached_property
    def exact(self) -> Asymptotics:
        """The model's exact analysis."""
        return Asymptotics(Ising, self.network, self.truth, known_fields=self.known_fields)

    def datasets(self, samples: int, count: int, *, errors: bool = False) -> Iterator[Dataset]:
        """Independent datasets, fitted under the default prior."""
        rng = np.random.default_rng([self.seed, samples])
        draw = Ising.sampler(self.network.sensors, self.truth)
        known = {p: v for p, v in self.truth.items() if self.known_fields and p.kind == "field"}
        for _ in range(count):
            central = CentralFit(Ising, self.network, Options(method="linear-opt", known=known))
            central.add(draw(samples, rng))
            yield Dataset(
                central, {n: each.fit(errors=errors) for n, each in central.learners.items()}
            )

    def mean_squared_errors(
        self, samples: int, count: int, methods: Sequence[str] = COMPARED, *, errors: bool = False
    ) -> Array:
        """For each method, the mean over datasets of the summed squared error."""
        truth = keyed(self.truth)
        return np.mean(
            [
                [squared_error(data.estimates(method).values(), truth) for method in methods]
                for data in self.datasets(samples, count, errors=errors)
            ],
            axis=0,
        )

    def admm_errors(self, samples: int, count: int, variants: Sequence[str], rounds: int) -> Array:
        """(variants, rounds + 1): the mean squared error at the start and after each round."""
        total = np.zeros((len(variants), rounds + 1))
        for data in self.datasets(samples, count):
            for row, variant in zip(total, variants, strict=True):
                steps = itertools.islice(data.admm(variant), rounds + 1)
                row += [sum((v - self.truth[p]) ** 2 for p, v in each.items()) for each in steps]
        return total / count


def toy_variances(moments: Array) -> dict[str, float]:
    """Section 4.2: each method's variance, given the covariance (2, 2) of two estimators.

    With one parameter, Hessian weights are the diagonal weights, and give the joint estimate.
    """
    found = {}
    for method in PAPER_METHODS:
        share = np.array(shares(method, (1 / moments.diagonal()).tolist(), moments))
        found[method] = float(share @ moments @ share)
    return found
