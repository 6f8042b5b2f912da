import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.data import read_csv, shared, with_outages, write_table

from pl_consensus import Consensus, InputError, Parameter
from pl_consensus.cli.main import main
from pl_consensus.consensus.graph.learning import learn_graph, sampled
from pl_consensus.consensus.graph.time_scales import time_scales
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.topologies import generate

NAMES = [f"s{k}" for k in range(36)]


def simulated(family, graph="grid:6x6", count=4000):
    network, rng = generate(graph), np.random.default_rng(0)
    truth = FAMILIES[family].random_model(network, rng, 1, 0.3)
    for parameter in truth:
        if len(parameter.sensors) == 2:
            truth[parameter] = rng.uniform(0.2, 0.5) * rng.choice([-1, 1])
    for name in network.sensors if family != "ising" else ():
        truth[Parameter("precision", (name,))] = 0.5 + 0.4 * len(network.neighbourhood(name).terms)
    return network, FAMILIES[family].sampler(network.sensors, truth)(count, rng).astype(float)


def f1(found, network):
    found, true = ({frozenset(edge) for edge in edges} for edges in (found, network.terms))
    return 2 * len(found & true) / (len(found) + len(true))


@pytest.mark.parametrize("graph", ["grid:6x6", "scale-free:36"])
@pytest.mark.parametrize("family", ["gaussian", "ising"])
def test_the_edges_of_a_simulated_model_are_found(family, graph):
    network, rows = simulated(family, graph)
    model = Consensus("learn", model=family, method="linear-diagonal")
    assert f1(model.fit(pd.DataFrame(rows, columns=NAMES)).edges_, network) >= 0.95


def test_through_gaps_glitches_memory_and_any_units():
    network, rows = simulated("gaussian")
    rows = with_outages(lfilter([1], [1, -0.95], rows, axis=0)) * np.logspace(-9, 9, 36) + 1e-3
    rows[1234, :20] = 1e15
    assert f1(learn_graph(NAMES, rows).terms, network) >= 0.95


def test_gaps_in_sensors_that_move_as_one_leave_their_correlations_consistent():
    noise = np.random.default_rng(0).standard_t(3, size=(4000, 37)).cumsum(axis=0)
    rows = with_outages(noise[:, :1] + 0.05 * noise[:, 1:])
    assert np.linalg.eigvalsh(time_scales(rows).correlations).min() > -1e-4


def test_real_readings_give_a_sparse_graph():
    table = pd.read_csv(shared("data/intel/temperature.csv"))[:3600]
    for rows in (table.to_numpy(), with_outages(table.to_numpy())):
        assert 52 < len(learn_graph(list(table), rows).terms) < 130


@pytest.mark.parametrize(
    "make",
    [
        lambda noise: noise.cumsum(axis=0),
        lambda noise: noise.cumsum(axis=0) + 10 * noise[::-1],
        lambda noise: noise + np.outer(np.arange(4000), noise[0]) / 500,
        lambda noise: lfilter([1], [1, -0.99], noise, axis=0) > 12,
        lambda noise: noise > 3,
        lambda noise: noise * [0, np.nan, *[1] * 34],
    ],
)
def test_independent_sensors_get_next_to_no_edges(make):
    rows = make(np.random.default_rng(0).normal(size=(4000, 36))).astype(float)
    assert len(learn_graph(NAMES, rows).terms) <= 2


@pytest.mark.parametrize("count", [1, 2, 7, 9, 130])
def test_few_rows_give_few_edges(count):
    assert len(learn_graph(NAMES, np.random.default_rng(0).normal(size=(count, 36))).terms) <= 3


def test_a_long_recording_is_sampled_evenly():
    kept, _ = sampled([np.array_split(np.arange(3e6)[:, None], 77)], 3_000_000, 1)
    assert len(kept) == pytest.approx(2**18, rel=0.05)
    assert kept.mean() == pytest.approx(1.5e6, rel=0.05)


def test_a_given_graph_bounds_the_choice_in_fit_and_the_library(tmp_path, capsys):
    network, rows = simulated("dynamic", "grid:2x3", 3000)
    names, out = network.sensors, tmp_path / "out"
    radio = nx.complete_graph(names)
    radio.remove_edges_from([("s2", other) for other in names])
    nx.write_graphml(radio, tmp_path / "radio.graphml")
    flags = [
        "fit",
        str(write_table(tmp_path / "t.csv", names, rows)),
        "--model",
        "dynamic",
        "--out",
        str(out),
    ]
    assert main([*flags, "--graph", "learn", "--within", str(tmp_path / "radio.graphml")]) == 0
    lines = [tuple(line.values()) for line in read_csv(out / "graph.csv")]
    assert lines[-1] == ("s2", "")
    assert set(lines) >= {edge for edge in network.terms if "s2" not in edge}
    frame = pd.DataFrame(rows, columns=names)
    assert Consensus("learn", model="dynamic", within=radio).fit(frame).edges_ == lines[:-1]
    # The result serves as a graph, even where it lies, and is then left alone.
    (out / "graph.csv").write_text(text := (out / "graph.csv").read_text() + "# mine\n")
    assert main([*flags, "--graph", str(out / "graph.csv")]) == 0
    assert (out / "graph.csv").read_text() == text
    assert main([*flags, "--within", "complete"]) == 2
    assert "add --graph learn" in capsys.readouterr().err
    with pytest.raises(InputError, match="graph='learn'"):
        Consensus(within=radio).fit(frame)
