import itertools

import numpy as np
import pytest
from support.data import simulate

from pl_consensus.model.gaussian import precision_matrix
from pl_consensus.model.ising import Ising
from pl_consensus.model.ising_samplers import GibbsSampler, exact_sampler
from pl_consensus.model.network import Network


@pytest.mark.parametrize("make", [exact_sampler, GibbsSampler])
def test_ising_samplers_draw_each_state_as_often_as_the_model_says(make):
    network = Network("abcde", ["ab", "bc", "cd", "da", "abc"])
    rng = np.random.default_rng(3)
    truth = Ising.random_model(network, rng, 0.5, 0.5)
    states = np.array(list(itertools.product([-1, 1], repeat=5)))
    energy = sum(
        v * states[:, ["abcde".index(s) for s in p.sensors]].prod(1) for p, v in truth.items()
    )
    expected = 60_000 * np.exp(energy) / np.exp(energy).sum()
    rows = make(network.sensors, truth)(60_000, rng)
    seen = np.bincount((rows > 0) @ 2 ** np.arange(4, -1, -1), minlength=32)
    assert ((seen - expected) ** 2 / expected).sum() < 70  # chi-squared, 31 degrees of freedom


def test_a_dense_graph_falls_back_on_gibbs():
    names = [str(i) for i in range(25)]
    truth = Ising.random_model(
        Network(names, itertools.combinations(names, 2)), np.random.default_rng(0), 0.5, 0.5
    )
    assert isinstance(Ising.sampler(names, truth), GibbsSampler)


def test_gaussian_samples_have_the_models_precision():
    network, truth, rows = simulate("gaussian", "grid:2x3", 100_000)
    expected = precision_matrix(network.sensors, truth)
    np.testing.assert_allclose(np.linalg.inv(np.cov(rows.T)), expected, atol=0.04)
