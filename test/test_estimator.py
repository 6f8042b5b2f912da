import pickle
import runpy

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support.data import ROOT, fit, simulate, values

import pl_consensus
from pl_consensus import Consensus, InputError
from pl_consensus.consensus.options import METHODS
from pl_consensus.model.families import FAMILIES


def numbers(model):
    return {estimate.parameter.key: estimate.value for estimate in model.estimates_}


@pytest.mark.parametrize("family", FAMILIES)
def test_arrays_frames_and_pieces_give_the_commands_estimates(family):
    network, _, rows = simulate(family, "grid:2x3", 900)
    expected = values(fit(family, network, rows))
    frame = pd.DataFrame(rows, columns=network.sensors).assign(note="text").iloc[:, ::-1]
    named = Consensus(nx.Graph(network.terms), model=family).fit(frame)
    numbered = nx.Graph([(int(a[1]), int(b[1])) for a, b in reversed(network.terms)])
    pieces = Consensus("grid:2x3", model=family)
    for part in np.array_split(rows, 4):
        pieces.partial_fit(part)
    np.testing.assert_allclose([e.value for e in pieces.estimates_], expected, atol=1e-7)
    assert numbers(Consensus(numbered, model=family).fit(rows)) == pytest.approx(
        numbers(pieces), abs=1e-6
    )
    predicted = named.predict(frame)
    np.testing.assert_allclose(predicted[list(network.sensors)], pieces.predict(rows), atol=1e-6)
    assert pieces.fit(rows[:10]).n_samples_seen_ == 10


def test_predict_needs_only_the_neighbours_and_score_is_their_log_likelihood():
    *_, rows = simulate("gaussian", "star:4", 2000)
    model = Consensus("star:4", model="gaussian").fit(rows)
    mean, spread = model.predict(rows, return_std=True)
    assert model.score(rows) == pytest.approx(norm.logpdf(rows, mean, spread).mean())
    rows[:, 1] = np.nan
    np.testing.assert_array_equal(model.predict(rows)[:, 1:], mean[:, 1:])
    assert (model.predict(rows, return_std=True)[1][:, 0] > spread[:, 0]).all()


def test_a_sensor_that_begins_in_a_later_piece_is_taken_in():
    *_, rows = simulate("gaussian", "grid:1x4", 600)
    rows[:300, 0] = np.nan
    model = Consensus("grid:1x4", model="gaussian").fit(rows[:300])
    assert model.estimates_[0].status == "no-data"
    assert numbers(model.partial_fit(rows[300:])) == pytest.approx(
        numbers(clone(model).fit(rows)), abs=1e-6
    )


def test_scikit_learn_can_choose_between_graphs_and_the_result_pickles():
    *_, rows = simulate("ising", "star:4", 1500, sigma_pair=1.0)
    search = GridSearchCV(Consensus(), {"graph": [nx.empty_graph(4), nx.star_graph(3)]}, cv=3).fit(
        rows > 0
    )
    assert search.best_index_ == 1
    assert pickle.loads(pickle.dumps(search.best_estimator_)).score(rows) == search.score(rows)


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        (Consensus(), [[0, 1], [1, 2.5]], r"row 1, sensor '1': 2\.5 does not fit"),
        (Consensus(), [[0, 1], [-1, 1]], "does not fit a coding"),
        (Consensus(), [1, 0], "shape"),
        (Consensus(), [["a", "b"]], "numbers"),
        (Consensus("star:3"), [[0, 1]], "3 sensors and the array 2 columns"),
        (
            Consensus([("left", "rihgt")]),
            pd.DataFrame({"left": [1], "right": [0]}),
            "'rihgt'.*'right'",
        ),
        (Consensus(method="mean"), [[0, 1]], "method must be one of"),
        (Consensus(penalty=-1), [[0, 1]], "penalty"),
        (Consensus(threshold=[1, 2, 3]), [[0, 1]], "one for each sensor"),
    ],
)
def test_bad_input_is_named(model, data, cause):
    with pytest.raises(InputError, match=cause):
        model.fit(data)
    with pytest.raises(InputError, match="not fitted"):
        model.predict(data)


def test_the_example_family_is_learnt_by_every_method_that_takes_any_family():
    example = runpy.run_path(str(ROOT / "docs/own_family.py"), run_name="__main__")
    for method in set(METHODS) - {"mle"}:
        model = clone(example["model"]).set_params(method=method).fit(example["counts"])
        for parameter, value, std_error, *_ in model.estimates_:
            assert value == pytest.approx(
                1 if parameter.kind == "base" else -0.2, abs=4 * std_error
            )
            assert std_error < 0.04
        assert model.predict(example["counts"]).mean() == pytest.approx(
            example["counts"].mean(), rel=0.02
        )


def test_every_public_name_can_be_imported():
    assert [
        getattr(pl_consensus, name).__name__ for name in pl_consensus.__all__
    ] == pl_consensus.__all__


def test_labels_are_matched_and_an_array_without_them_gets_a_warning():
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=1) + np.array([0, 9, -9]),
        columns=[*"abc"],
    )
    cuts, edges = table.median(), [("c", "b"), ("b", "a")]
    expected = Consensus(edges, threshold=cuts.to_numpy()).fit(table).predict(table)
    listed = pd.DataFrame(edges, columns=["target", "source"])
    matrix = nx.to_pandas_adjacency(nx.Graph(edges))[[*"bca"]]
    for graph, threshold in ((listed, cuts[::-1]), (matrix, cuts[::-1].to_dict())):
        pd.testing.assert_frame_equal(
            Consensus(graph, threshold=threshold).fit(table).predict(table), expected
        )
    with pytest.raises(InputError, match="threshold has no entry for 'c'"):
        Consensus(edges, threshold=cuts[:2]).fit(table)
    with pytest.warns(UserWarning, match="columns are taken as 'c', 'b', 'a'"):
        make_pipeline(StandardScaler(), Consensus(edges, model="gaussian")).fit(table)


def test_a_grid_search_over_numpy_numbers():
    grid = {"penalty": np.array([0.1, 1e4], np.float32), "half_life": np.arange(1)}
    rows = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=1)
    search = GridSearchCV(Consensus(model="gaussian"), grid, error_score="raise").fit(rows)
    assert search.best_params_["penalty"] < 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", ["gaussian", "dynamic"])
def test_the_checks_of_scikit_learn(model):
    pytest.importorskip("sklearn", minversion="1.6")
    checks = check_estimator(Consensus(model=model), on_fail=None)
    of_order = {"check_methods_sample_order_invariance", "check_methods_subset_invariance"}
    failed = {check["check_name"] for check in checks if check["status"] == "failed"}
    assert failed == (of_order if model == "dynamic" else set())


def test_a_whole_pipeline_keeps_the_names_with_set_output():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), range(5, 205), [*"cab"])
    table.iloc[7, 1] = np.nan
    model = Consensus([("a", "b"), ("b", "c")], model="gaussian")
    pipeline = clone(make_pipeline(StandardScaler(), model).set_output(transform="pandas"))
    filled = pipeline.fit_transform(table)
    assert (list(filled), list(filled.index)) == (
        list(model.fit(table).sensors_),
        list(table.index),
    )
    assert list(pipeline.get_feature_names_out()) == list(filled)
    assert list(pipeline[-1].feature_names_in_) == [*"cab"]

    unnamed = Consensus(model="gaussian").fit(table).set_output(transform="pandas")
    assert list(unnamed.fit_transform(table.to_numpy())) == [*"012"]
    assert not hasattr(unnamed, "feature_names_in_")
    with pytest.raises(InputError, match="default or pandas"):
        unnamed.set_output(transform="arrow")
