"""What release 0.1.0 stored opens whole, and means what it meant."""

import json

import numpy as np
import pytest
from support.commands import assert_same_estimates, column, estimates
from support.data import read_csv
from support.release import stored

from pl_consensus.cli.main import main


def fit(*arguments):
    assert main(["fit", *map(str, arguments)]) == 0


@pytest.mark.parametrize("name", ["fleet.yaml", "replayed/fleet.resolved.yaml"])
def test_a_fleet_file_gives_the_same_results(tmp_path, name):
    old, new = stored(tmp_path, "0.1.0"), tmp_path / "new"
    fit("--config", old / name, "--out", new)
    assert_same_estimates(old / "fitted", new)
    for table in ("estimates.csv", "predictions.csv"):
        then, now = read_csv(old / "fitted" / table), read_csv(new / table)
        assert (list(now[0])[: len(then[0])], len(now)) == (list(then[0]), len(then))
    for name in ("row", "reading", "predicted", "spread", "surprise", "lasting", "suspect"):
        columns = (column(dict(enumerate(lines)), name) for lines in (now, then))
        np.testing.assert_allclose(*columns, rtol=2e-3, atol=1e-6, err_msg=name)
    then, now = (json.loads((f / "summary.json").read_text()) for f in (old / "fitted", new))
    assert then.keys() <= now.keys()
    assert set(then["files"]) <= set(now["files"])


@pytest.mark.parametrize(("folder", "words"), [("fitted", "Agreement"), ("replayed", "Traffic")])
def test_a_results_folder_gives_its_report_and_its_model(tmp_path, folder, words):
    old, new = stored(tmp_path, "0.1.0"), tmp_path / "new"
    assert main(["report", str(old / folder)]) == 0
    page = (old / folder / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Gaussian model of 3 sensors", "living room", words))
    saved = ["--start-from", old / folder / "estimates.csv", "--samples", 50]
    fit("--config", old / "fleet.yaml", *saved, "--out", new)
    assert {row["status"] for row in estimates(new).values()} == {"saved"}
    assert column(estimates(new)).tolist() == column(estimates(old / folder)).tolist()


@pytest.mark.parametrize("bag", ["bag_sqlite3", "bag_mcap"])
def test_a_recorded_bag_gives_the_estimates_of_its_run(tmp_path, bag):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    old = stored(tmp_path, "0.1.0")
    fit(old / bag, "--config", old / "fleet.yaml", "--out", tmp_path / "new")
    assert_same_estimates(old / "replayed", tmp_path / "new")
