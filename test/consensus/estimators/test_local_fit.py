import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from support.data import fit, simulate, values

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.newton import minimise
from pl_consensus.consensus.options import DISTRIBUTED, Options
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Evaluation
from pl_consensus.model.linear import solve
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status

CHAIN = Network("abc", ["ab", "bc"])
METHODS = [*DISTRIBUTED, "joint-mple"]


def hub_fit(family, rows, **options):
    network = Network(
        [f"s{i}" for i in range(rows.shape[1])], [("s0", f"s{i}") for i in range(1, rows.shape[1])]
    )
    learner = Learner(FAMILIES[family], network.neighbourhood("s0"), Options(**options))
    learner.add(np.arange(len(rows)), rows)
    return learner.fit()


def test_the_ising_fit_is_logistic_regression():
    *_, rows = simulate("ising", "star:6", 3000)
    theirs = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(
        rows[:, 1:], rows[:, 0]
    )
    expected = np.r_[theirs.intercept_, theirs.coef_[0]] / 2
    np.testing.assert_allclose(hub_fit("ising", rows, penalty=0).point, expected, atol=1e-7)


def test_the_gaussian_fit_is_least_squares():
    *_, rows = simulate("gaussian", "star:6", 3000)
    theirs = LinearRegression().fit(rows[:, 1:], rows[:, 0])
    mean, diagonal, *others = hub_fit("gaussian", rows, penalty=0).point
    assert mean == pytest.approx(rows[:, 0].mean())
    assert 1 / diagonal == pytest.approx(np.mean((theirs.predict(rows[:, 1:]) - rows[:, 0]) ** 2))
    np.testing.assert_allclose(-np.array(others) / diagonal, theirs.coef_, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [0.1, 0.0])
def test_a_separated_pair_is_marked_and_spoils_nothing_else(method, penalty):
    *_, rows = simulate("ising", CHAIN, 2000)
    rows = rows[(rows[:, 0] < 0) | (rows[:, 1] < 0)]
    found = fit("ising", CHAIN, rows, method=method, penalty=penalty)
    apart, other = (found[Parameter("coupling", tuple(pair))] for pair in ("ab", "bc"))
    assert apart.status is Status.SEPARATED
    assert apart.value < -1 if penalty else np.isnan(apart.value)
    assert other.status is Status.OK
    assert abs(other.value) < 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_sensor_is_marked_and_its_neighbour_learns_without_it(family, method):
    *_, rows = simulate(family, CHAIN, 500)
    rows[:, 0] = 1
    found = fit(family, CHAIN, rows, method=method)
    for parameter, estimate in fit(
        family, Network("bc", ["bc"]), rows[:, 1:], method=method
    ).items():
        assert found[parameter].value == pytest.approx(estimate.value, abs=1e-6)
    marked = [e for e in found.values() if "a" in e.parameter.sensors]
    assert {e.status for e in marked} == {Status.CONSTANT}
    assert all(np.isnan(e.value) for e in marked)


@pytest.mark.parametrize("method", METHODS)
def test_an_isolated_sensor_gets_its_own_field(method):
    rows = np.array([[1.0]] * 75 + [[-1.0]] * 25)
    (estimate,) = fit("ising", Network("a"), rows, method=method, penalty=0).values()
    assert estimate.value == pytest.approx(np.arctanh(0.5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [0.1, 0.0])
def test_a_copied_gaussian_sensor_is_marked(method, penalty):
    *_, rows = simulate("gaussian", CHAIN, 500)
    rows[:, 0] = 2 * rows[:, 1] + 1
    pair = fit("gaussian", CHAIN, rows, method=method, penalty=penalty)[
        Parameter("precision", ("a", "b"))
    ]
    assert pair.status is Status.COLLINEAR
    assert np.isfinite(pair.value) == bool(penalty)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [0, 1, 2, 3, 6])
def test_a_handful_of_rows_gives_a_number_or_a_reason(family, method, count):
    network, _, rows = simulate(family, "star:4", 6)
    for estimate in fit(family, network, rows[:count], method=method).values():
        assert np.isfinite(estimate.value) or estimate.status is not Status.OK


def test_known_fields_are_kept_and_the_rest_is_learnt():
    network, truth, rows = simulate("ising", "star:5", 20_000)
    known = {p: v for p, v in truth.items() if p.kind == "field"}
    found = fit("ising", network, rows, known=known)
    assert {(found[p].value, found[p].status) for p in known} == {
        (v, Status.KNOWN) for v in known.values()
    }
    np.testing.assert_allclose(values(found), list(truth.values()), atol=0.04)


def test_a_singular_system_gets_its_least_squares_solution():
    np.testing.assert_allclose(solve(np.ones((2, 2)), np.array([2.0, 2.0])), [1, 1])


def test_newton_says_when_there_is_no_minimum():
    def slope(x):
        return Evaluation(float(x[0]), np.ones(1), np.eye(1))

    assert not minimise(slope, np.zeros(1)).converged
