"""A results folder's model, carried to new data."""

import json

import numpy as np
import pytest
from support.commands import column, estimates, page, printed
from support.data import read_csv, shared, simulate, with_outages, write_table
from support.release import stored
from support.schedule import Schedule, predictions

from pl_consensus import Consensus, InputError
from pl_consensus.cli.main import main
from pl_consensus.fleet.description import describe
from pl_consensus.formats.results.model import read_stored
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.families import FAMILIES
from pl_consensus.watchdog.prediction.local_model import SavedModel


def fit(folder, name, rows, *flags, names=("s0", "s1", "s2")):
    data = write_table(folder / f"{name}.csv", ["time", *names], np.c_[range(len(rows)), rows])
    return main(["fit", str(data), "--out", str(folder / name), *map(str, flags)])


def predicted(folder, name="predicted"):
    return column(dict(enumerate(read_csv(folder / "predictions.csv"))), name).reshape(-1, 3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.thinned
def test_a_folder_needs_no_other_setting_and_predicts_as_the_library_does(tmp_path, family):
    *_, rows = simulate("dynamic", "grid:1x3", 1400)
    old, new = with_outages(rows[:1000]), with_outages(rows[1000:]) + 1
    new[50:55] = np.nan
    flags = ["--graph", "grid:1x3", "--model", family, "--skip-suspects", "true"]
    assert fit(tmp_path, "old", old, *flags) == 0
    cuts = np.nanmedian(old, axis=0) if family == "ising" else None
    library = Consensus("grid:1x3", model=family, threshold=cuts, skip_suspects=True).fit(old)
    # The second time it is the saved model's copy that is carried on.
    for name, start in (("new", "old"), ("newer", "new/model")):
        assert fit(tmp_path, name, new, "--start-from", tmp_path / start, "--no-learn") == 0
        np.testing.assert_allclose(predicted(tmp_path / name), library.predict(new), atol=1e-7)
        assert {row["status"] for row in estimates(tmp_path / name).values()} == {"saved"}
    filled = np.loadtxt(tmp_path / "new/filled.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(filled[~np.isnan(new)], new[~np.isnan(new)])
    if cuts is None:
        np.testing.assert_allclose(filled, library.transform(new), atol=1e-7)
    else:
        np.testing.assert_array_equal(filled > cuts, library.transform(new) > cuts)
    assert "Readings and predictions" in page(tmp_path / "new")


def test_it_serves_another_graph_and_a_sensor_that_the_new_data_lack(tmp_path):
    *_, rows = simulate("dynamic", "grid:1x3", 1500, sigma_pair=2.0)
    fit(tmp_path, "old", rows[:1000], "--graph", "grid:1x3", "--model", "dynamic")
    assert not (tmp_path / "old/filled.csv").exists()
    (tmp_path / "graph.csv").write_text("source,target\ns0,s1\ns0,s2\n")
    start, new = ["--start-from", tmp_path / "old"], rows[1000:].copy()
    assert fit(tmp_path, "moved", new, *start, "--graph", tmp_path / "graph.csv") == 0
    assert np.nanstd(predicted(tmp_path / "moved", "surprise")) == pytest.approx(1, abs=0.15)
    new[:, 1] = np.nan
    assert fit(tmp_path, "dead", new, *start) == 0
    assert np.std((predicted(tmp_path / "dead") - rows[1000:])[:, 1]) < 0.8 * rows[:, 1].std()


def test_a_sensor_without_data_in_the_saved_model_is_cut_afresh(tmp_path):
    *_, rows = simulate("gaussian", "grid:1x3", 300)
    fit(tmp_path, "old", rows * [1, 1, np.nan])
    assert fit(tmp_path, "new", rows, "--start-from", tmp_path / "old") == 0
    assert estimates(tmp_path / "new")["field", "s2"]["status"] == "ok"


def test_a_sensor_that_a_fleets_model_never_saw_is_predicted_by_the_new_one():
    network, truth, rows = simulate("dynamic", "grid:1x3", 1200)
    old = Schedule(network, "dynamic").start().play(rows[:800] * [1, np.nan, 1]).settle()
    estimates = {p.key: e for p, e in old.estimates(truth).items() if e.status == "ok"}
    saved = SavedModel(estimates, old.fleet_state.contexts())
    fleet = Schedule(network, "dynamic", setup={"saved": saved}).start().play(rows[800:], batch=50)
    assert predictions(fleet, "s1")[0][-1] == 399


def test_a_model_of_a_bag_names_the_topics_that_robots_will_publish(tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    bag = next(shared("data").glob("**/range_x2_v5_db3"))
    assert main(["fit", str(bag), "--model", "dynamic", "--out", str(tmp_path)]) == 0
    config = describe(load_config(None, {"start_from": str(tmp_path)})).config
    assert (config.live, config.model, len(config.edges)) == (True, "dynamic", 1)
    assert config.period > 0
    assert all(sensor.topic == f"/{name}" for name, sensor in config.sensors.items())


def test_a_results_folder_of_the_first_release_brings_its_family_and_graph(tmp_path):
    old = stored(tmp_path, "0.1.0")
    arguments = ["fit", old / "readings.csv", "--start-from", old / "fitted", "--no-learn"]
    assert main([*map(str, arguments), "--out", str(tmp_path / "new")]) == 0
    assert (
        column(estimates(tmp_path / "new")).tolist() == column(estimates(old / "fitted")).tolist()
    )


def test_what_cannot_be_carried_is_refused_with_the_cause(tmp_path, capsys):
    *_, rows = simulate("dynamic", "grid:1x3", 200)
    fit(tmp_path, "old", rows, "--model", "dynamic", "--period", 2)
    old, file = tmp_path / "old", tmp_path / "old/model/model.json"
    document = json.loads(file.read_text())

    def refusal(*flags, name="new"):
        assert fit(tmp_path, name, rows, *flags) == 2
        return capsys.readouterr().err

    assert "period of 2 s" in refusal("--start-from", old, "--period", 1)
    assert "holds dynamic estimates" in refusal("--start-from", old, "--model", "gaussian")
    assert "give its results folder" in refusal("--start-from", old / "estimates.csv")
    assert "is an input" in refusal("--start-from", old, name="old")
    assert "has no model/model.json" in refusal("--start-from", tmp_path)
    assert "needs a model" in refusal("--no-learn")
    for key, cause in (
        ("version", "up to version 2"),
        ("format", "is not a"),
        ("period", "period must"),
    ):
        file.write_text(json.dumps(document | {key: -2}))
        assert cause in refusal("--start-from", old)
    document["sensors"]["s0"]["context"]["numbers"].pop()
    for text in (json.dumps(document), "{", "[]"):
        file.write_text(text)
        assert "model.json: this model is damaged" in refusal("--start-from", old)


@pytest.mark.parametrize(("item", "count"), [("[]", 5), ("{}", 5), ('"ab"', 5), ("0", 21)])
def test_a_model_of_millions_of_tiny_things_is_refused_before_it_is_parsed(tmp_path, item, count):
    (tmp_path / "model.json").write_text("[" + f"{item}," * (count * 10**6))
    with pytest.raises(InputError, match="more than a model has"):
        read_stored(str(tmp_path), "dynamic")


def test_a_frozen_model_keeps_the_spacing_that_it_was_learnt_at(tmp_path):
    rows = np.random.default_rng(0).normal(size=(200, 2))

    def table(step):
        lines = [f"{step * k},{a},{b}" for k, (a, b) in enumerate(rows)]
        (path := tmp_path / f"{step}.csv").write_text("\n".join(["time,a,b", *lines, ""]))
        return path

    printed("fit", table(60), "--model", "gaussian", "--out", tmp_path / "learnt")
    for start, out in (("learnt", "judged"), ("judged", "again")):
        flags = ["--start-from", tmp_path / start, "--no-learn", "--out", tmp_path / out]
        assert "from rows 60 s apart, and these are 900 s" in printed("fit", table(900), *flags)
