import pytest

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_DEGREE
from pl_consensus.model.network import Network
from pl_consensus.model.topologies import generate


def test_a_term_listed_twice_counts_once_in_its_first_spelling():
    network = Network(["c"], [("b", "a"), ("a", "b"), ("a", "b", "c")])
    assert network.sensors == ("c", "b", "a")
    assert network.terms == (("b", "a"), ("a", "b", "c"))
    assert network.neighbourhood("a").members == ("a", "b", "c")
    assert network.neighbourhood("a").without({"c"}).terms == (("b", "a"),)


@pytest.mark.parametrize(
    ("sensors", "terms", "cause"),
    [
        (["a", "a"], [], "twice"),
        ([], [("a", "a")], "different sensors"),
        (["a|b"], [], "rename"),
        ([" "], [], "empty"),
        ([], [("hub", str(i)) for i in range(MAX_DEGREE + 1)], "neighbours"),
    ],
)
def test_bad_networks_are_refused(sensors, terms, cause):
    with pytest.raises(InputError, match=cause):
        Network(sensors, terms)


@pytest.mark.parametrize(
    ("spec", "sensors", "edges"),
    [("star:10", 10, 9), ("grid:4x4", 16, 24), ("scale-free:100", 100, 196)],
)
def test_generators(spec, sensors, edges):
    network = generate(spec)
    assert (len(network.sensors), len(network.terms)) == (sensors, edges)


def test_euclidean_graphs_follow_the_seed_and_keep_their_degree():
    assert generate("euclidean:100", 1).terms == generate("euclidean:100", 1).terms
    assert generate("euclidean:100", 1).terms != generate("euclidean:100", 2).terms
    assert 5 < 2 * len(generate("euclidean:1000").terms) / 1000 < 8


@pytest.mark.parametrize("spec", ["grid:4", "star:", "star:0", "grid:99999x99999", "star:1.5"])
def test_bad_generators_are_refused(spec):
    with pytest.raises(InputError, match=spec):
        generate(spec)
