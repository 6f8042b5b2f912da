import numpy as np
import pytest
from support.cases import crossed
from support.data import fit, read_csv, shared, simulate, values

from pl_consensus.consensus.estimators.one_step import combine, shares
from pl_consensus.consensus.options import ADMM_VARIANTS, ONE_STEP
from pl_consensus.model.estimates import Vote, abstention
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status

EDGE = Parameter("coupling", ("a", "b"))


def vote(value, weight):
    return Vote(value, weight, weight**-0.5, 100, Status.OK)


@pytest.mark.parametrize("method", [*ONE_STEP, "joint-mple"])
def test_the_wind_estimates_match_a_separate_implementation(method):
    network = Network((), [row.values() for row in read_csv(shared("data/wind/edges.csv"))])
    table = read_csv(shared("data/wind/windy.csv"))
    rows = np.array([[2.0 * int(row[name]) - 1 for name in network.sensors] for row in table])
    found = {
        p.label: e.value for p, e in fit("ising", network, rows, method=method, penalty=0).items()
    }
    expected = {
        r["sensors"]: float(r[method]) for r in read_csv(shared("reference/windy_estimates.csv"))
    }
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("linear-uniform", 2.0), ("linear-diagonal", 2.5), ("max-diagonal", 3.0)],
)
def test_the_rules(method, expected):
    assert combine(method, EDGE, {"a": vote(1.0, 1.0), "b": vote(3.0, 3.0)}).value == expected


def test_both_ends_break_a_tie_the_same_way():
    a, b = vote(1.0, 2.0), vote(3.0, 2.0)
    assert combine("max-diagonal", EDGE, {"a": a, "b": b}).value == 1.0
    assert combine("max-diagonal", Parameter("coupling", ("b", "a")), {"b": b, "a": a}).value == 1.0


def test_two_owners_with_the_same_information_are_no_error():
    assert shares("linear-opt", [1.0, 1.0], np.ones((2, 2))) == [0.5, 0.5]


@pytest.mark.parametrize("method", ONE_STEP)
def test_an_owner_without_an_estimate_is_passed_over(method):
    nothing = abstention(Status.FEW_SAMPLES)
    assert combine(method, EDGE, {"a": nothing, "b": vote(3.0, 1.0)}).value == 3.0
    assert combine(method, EDGE, {"a": nothing, "b": nothing}).status is Status.FEW_SAMPLES


@pytest.mark.parametrize(("family", "variant"), crossed(FAMILIES, ADMM_VARIANTS))
def test_admm_reaches_the_joint_estimate_with_unequal_sample_counts(family, variant):
    network, truth, rows = simulate(family, "grid:3x3", 2000)
    rows[:1200, 0] = np.nan
    found = fit(family, network, rows, method="admm", admm_variant=variant)
    joint = fit(family, network, rows, method="joint-mple")
    np.testing.assert_allclose(values(found), values(joint), atol=1e-6)
    # A memory carries s0 through its gap, which makes the scores of its own parameters slow.
    kinds = ("mean", "precision", "lag") if family == "dynamic" else ()
    doubted = {Parameter(kind, ("s0",)) for kind in kinds}
    for parameter, estimate in found.items():
        assert estimate.status is (Status.FEW_SAMPLES if parameter in doubted else Status.OK)
        assert estimate.value == pytest.approx(truth[parameter], abs=4 * estimate.std_error)


def test_admm_that_is_cut_short_says_so():
    network, _, rows = simulate("ising", "grid:3x3", 500)
    found = fit("ising", network, rows, method="admm", admm_rounds=2)
    assert {estimate.status for estimate in found.values()} == {Status.NOT_CONVERGED}
    assert np.isfinite(values(found)).all()
