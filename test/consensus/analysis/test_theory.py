"""The paper's theorems, propositions and claims, each against a route of its own."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import minimize
from support.cases import long
from support.data import STATIC, fit, simulate, values

from pl_consensus.consensus.agreement import agree
from pl_consensus.consensus.analysis.asymptotics import Asymptotics
from pl_consensus.consensus.analysis.trials import PAPER_METHODS, Trial, toy_variances
from pl_consensus.consensus.estimators.neighbourhood import improve
from pl_consensus.consensus.estimators.one_step import shares
from pl_consensus.consensus.options import METHODS, Options
from pl_consensus.consensus.references.matrix import all_differences, hessian_rule
from pl_consensus.fleet.table_fit import CentralFit
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network

ratios, correlations = st.floats(0.01, 0.99), st.floats(-0.99, 0.99)
SIMULATIONS = [(family, 160) for family in STATIC] + [long((family, 500)) for family in STATIC]


def sampling_error(found):
    """How far chance may move a moment of these errors: a quarter for 500 datasets."""
    return 0.25 * (500 / len(found)) ** 0.5


def toy(ratio, correlation):
    shared = correlation * ratio**0.5
    return np.array([[ratio, shared], [shared, 1.0]])


def least_variance(moments, bounds=None):
    """Weights that sum to 1, by a general optimiser."""
    count = len(moments)
    constraint = {"type": "eq", "fun": lambda w: w.sum() - 1}
    found = minimize(
        lambda w: w @ moments @ w,
        np.ones(count) / count,
        bounds=bounds,
        constraints=constraint,
        tol=1e-14,
    )
    return found.x


@pytest.fixture(scope="module", params=SIMULATIONS, ids=str)
def monte_carlo(request):
    """The exact analysis of a model, and sqrt(n) times each method's errors on many datasets."""
    family, datasets = request.param
    network, truth, _ = simulate(family, "star:4", 1, seed=4, sigma_pair=1.0)
    draw, rng = FAMILIES[family].sampler(network.sensors, truth), np.random.default_rng(0)
    errors = {method: [] for method in METHODS if method not in ("admm", "mle")}
    for _ in range(datasets):
        central = CentralFit(FAMILIES[family], network, Options("linear-opt", penalty=0))
        central.add(draw(4000, rng))
        fits = {name: learner.fit(errors=False) for name, learner in central.learners.items()}
        for method, found in errors.items():
            estimates = agree(truth, central.learners, fits, Options(method), errors=False)
            found.append(4000**0.5 * (values(estimates) - list(truth.values())))
    return Asymptotics(FAMILIES[family], network, truth), {
        m: np.array(e) for m, e in errors.items()
    }


def test_theorem_3_1_admm_is_consistent_at_every_round_from_a_consistent_start():
    trial = Trial("grid:2x3", 1)
    few, many = (
        trial.admm_errors(n, 10, ["paper", "paper-uniform", "fast", "paper-zero"], 3)
        for n in (500, 50_000)
    )
    assert (many[:3] < few[:3] / 40).all()
    assert (many[3] > few[3] / 4).all()


def test_theorems_4_1_and_4_3_each_method_is_unbiased_with_the_exact_covariance(monte_carlo):
    exact, errors = monte_carlo
    for method, found in errors.items():
        whitened = found @ np.linalg.inv(np.linalg.cholesky(exact.covariance(method))).T
        assert np.abs(whitened.mean(axis=0)).max() < sampling_error(found), method
        assert np.abs(np.cov(whitened.T) - np.eye(found.shape[1])).max() < sampling_error(found), (
            method
        )


def test_theorem_4_1_sets_the_methods_apart_as_the_samples_do(monte_carlo):
    exact, errors = monte_carlo
    for method, found in errors.items():
        gap = found - errors["linear-uniform"]
        rule = exact.rule(method) - exact.rule("linear-uniform")
        assert (gap**2).sum(axis=1).mean() == pytest.approx(
            (rule @ exact.moments @ rule.T).trace(), rel=sampling_error(found)
        ), method


def test_theorem_4_3_and_proposition_4_4_max_consensus_has_the_least_local_variance():
    exact = Trial("grid:2x3", 0).exact
    local = np.concatenate(
        [np.linalg.inv(hessian).diagonal() for hessian in exact.hessians.values()]
    )
    choices = [
        [v for v, (_, p) in zip(local, exact.ends, strict=True) if p == each]
        for each in exact.parameters
    ]
    np.testing.assert_allclose(exact.covariance("max-diagonal").diagonal(), list(map(min, choices)))
    best = min(map(sum, itertools.product(*choices)))
    assert exact.covariance("max-diagonal").trace() == pytest.approx(best)


def test_corollary_4_2_hessian_weights_are_the_joint_estimate_in_the_limit(monte_carlo):
    _, errors = monte_carlo
    apart = {
        m: ((errors[m] - errors["joint-mple"]) ** 2).mean()
        for m in ("matrix-hessian", "linear-diagonal")
    }
    assert apart["matrix-hessian"] < apart["linear-diagonal"] / 20


def test_proposition_4_5_the_joint_estimate_is_optimal_if_the_scores_are_independent():
    exact = Trial("grid:2x3", 0).exact
    places = np.array([exact.parameters.index(parameter) for _, parameter in exact.ends])
    hessians = list(exact.hessians.values())
    joint, independent = hessian_rule(places, hessians), block_diag(*map(np.linalg.inv, hessians))
    optimum, _ = improve(exact.rule("linear-uniform"), all_differences(places), independent)
    np.testing.assert_allclose(optimum, joint, atol=1e-7)
    assert exact.efficiency("matrix-opt") < exact.efficiency("joint-mple") - 0.005


@given(st.integers(0, 1000), st.integers(2, 4))
def test_proposition_4_6_the_optimal_weights_are_the_column_sums_of_the_inverse(seed, owners):
    root = np.random.default_rng(seed).normal(size=(owners, owners + 3))
    moments = root @ root.T / 10
    found, sums = (
        shares("linear-opt", 1 / moments.diagonal(), moments),
        np.linalg.inv(moments).sum(0),
    )
    np.testing.assert_allclose(found, sums / sums.sum(), atol=1e-9)
    np.testing.assert_allclose(found, least_variance(moments), atol=1e-4)


@given(st.lists(st.floats(0.1, 5), min_size=2, max_size=4))
def test_proposition_4_7_diagonal_weights_are_optimal_for_independent_scores(variances):
    found = shares("linear-diagonal", [1 / variance for variance in variances])
    np.testing.assert_allclose(found, least_variance(np.diag(variances)), atol=1e-4)


@given(st.lists(st.integers(1, 20), min_size=2, max_size=4, unique=True))
def test_proposition_4_8_max_consensus_is_optimal_for_proportional_scores(scales):
    moments = np.outer(scales, scales) / 100
    best = least_variance(moments, [(0, 1)] * len(scales))
    np.testing.assert_allclose(shares("max-diagonal", 1 / moments.diagonal()), best, atol=1e-4)


@given(ratios, correlations)
def test_claim_4_9_and_the_variances_of_section_4_2(ratio, correlation):
    (v1, v12), (_, v2) = moments = toy(ratio, correlation)
    v = toy_variances(moments)
    assert v["linear-opt"] == pytest.approx((v1 * v2 - v12**2) / (v1 + v2 - 2 * v12))
    assert v["joint-mple"] == pytest.approx(v1 * v2 * (v1 + v2 + 2 * v12) / (v1 + v2) ** 2)
    assert v["linear-opt"] - 1e-12 <= v["joint-mple"] <= v["linear-uniform"]
    assert v["linear-opt"] - 1e-12 <= v["max-diagonal"]


@given(ratios)
def test_claim_4_10_where_max_consensus_takes_the_lead(ratio):
    borders = {
        "joint-mple": ratio**0.5 * (ratio + 1) / 2,
        "linear-uniform": (3 * ratio - 1) / (2 * ratio**0.5),
    }
    for (method, border), side in itertools.product(borders.items(), (-1e-6, 1e-6)):
        v = toy_variances(toy(ratio, border + side))
        assert (v["max-diagonal"] < v[method]) == (side > 0)


def test_the_ising_mle_matches_the_datas_moments_and_has_the_least_variance():
    network, truth, rows = simulate("ising", Network("abcd", ["ab", "bc", "cd", "abc"]), 3000)
    found = fit("ising", network, rows, method="mle", penalty=0)
    states = np.array(list(itertools.product([-1, 1], repeat=4)))
    u = [
        np.array([x[:, ["abcd".index(s) for s in p.sensors]].prod(1) for p in found])
        for x in (states, rows)
    ]
    weights = np.exp(values(found) @ u[0])
    np.testing.assert_allclose(u[0] @ weights / weights.sum(), u[1].mean(axis=1), atol=1e-8)
    exact = Asymptotics(FAMILIES["ising"], network, truth)
    for method in METHODS:
        assert np.linalg.eigvalsh(exact.covariance(method) - exact.covariance("mle")).min() > -1e-8


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("graph", ["star:10", "grid:3x3"])
def test_neighbourhood_lies_between_the_papers_methods_and_the_optimum(graph, known):
    for seed in range(3):
        efficiency = Trial(graph, seed, known).exact.efficiency
        assert (
            efficiency("matrix-opt") - 1e-7
            <= efficiency("neighbourhood")
            < min(map(efficiency, PAPER_METHODS))
        )


def test_neighbourhood_keeps_a_hub_with_few_samples_in_hand():
    errors = np.sum(
        [
            Trial("star:25", s).mean_squared_errors(300, 3, ["neighbourhood", "linear-diagonal"])
            for s in range(8)
        ],
        0,
    )
    assert errors[0] < errors[1]


def test_the_default_admm_takes_under_half_the_papers_rounds():
    network, _, rows = simulate("ising", "euclidean:100", 5000)
    counts = {}
    for variant in ("fast", "paper"):
        central = CentralFit(
            FAMILIES["ising"], network, Options(admm_variant=variant, admm_tolerance=1e-4)
        )
        central.add(rows)
        central.estimates(lambda number, _, variant=variant: counts.update({variant: number}))
    assert counts["fast"] <= counts["paper"] / 2
