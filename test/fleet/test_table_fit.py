"""The fast paths for large tables give what the plain ones give."""

import numpy as np
import pytest
from support.data import fit, simulate, values

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.options import METHODS, Options
from pl_consensus.fleet.table_fit import CentralFit
from pl_consensus.model import ising
from pl_consensus.model.families import FAMILIES


def estimates(family, network, parts, **keywords):
    central = CentralFit(FAMILIES[family], network, Options("linear-diagonal"), **keywords)
    for rows in parts:
        central.add(rows)
    return {estimate.parameter: estimate for estimate in central.estimates()}


@pytest.mark.parametrize(
    ("family", "graph", "samples"),
    [("ising", "scale-free:40", 30_000), ("gaussian", "euclidean:250", 1500)],
)
@pytest.mark.thinned
def test_a_table_at_once_or_with_a_gap_or_in_pieces(family, graph, samples):
    network, _, rows = simulate(family, graph, samples)
    rows[:, 3] += 1e6 * (family == "gaussian")
    whole = values(estimates(family, network, [rows], errors=False))
    gappy = np.insert(rows, 7, np.nan, axis=0)
    for parts in ([gappy], np.array_split(rows, 70)):
        np.testing.assert_allclose(values(estimates(family, network, parts)), whole, atol=1e-7)


def test_a_hub_folds_its_patterns_into_bounded_memory_at_next_to_no_cost(monkeypatch):
    network, _, rows = simulate("ising", "star:22", 60_000, sigma_pair=0.2, sigma_single=0.2)

    def learn(pieces):
        learner = Learner(ising.Ising, network.neighbourhood("s0"), Options())
        for part in np.array_split(np.arange(len(rows)), pieces):
            learner.add(part, rows[part])
        return learner.fit(), len(learner.model.patterns)

    exact, patterns = learn(1)
    monkeypatch.setattr(ising, "_MAX_PATTERNS", 8000)
    (folded, kept), (streamed, _) = learn(1), learn(97)
    assert kept <= 8000 < patterns / 5
    np.testing.assert_allclose(streamed.point, folded.point, atol=1e-10)
    errors = np.array([vote.std_error for vote in exact.votes.values()])
    assert np.abs((folded.point - exact.point) / errors).max() < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_the_ends_of_an_edge_may_differ_on_whether_the_other_counts(method):
    network, _, rows = simulate("gaussian", "star:2", 400)
    rows[np.r_[:140, 147:400], 1] = np.nan
    found = {(p.kind, p.label): e for p, e in fit("gaussian", network, rows, method=method).items()}
    assert found["precision", "s0|s1"].samples == 7
    mean = found["mean", "s0"]
    assert mean.status != "ok" or mean.value == pytest.approx(rows[:, 0].mean(), abs=0.1)
