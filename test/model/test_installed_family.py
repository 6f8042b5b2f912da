"""A family in one file outside the package, which an entry point names."""

import os
import runpy
import shutil
import sys

import numpy as np
import pytest
from support.commands import assert_same_estimates, column, command, estimates, printed
from support.data import ROOT, read_csv, write_table

from pl_consensus.model.families import family_named

EXAMPLE = ROOT / "docs/own_family.py"
POINTS = """[pl_consensus.families]
poisson = counting:Poisson
broken = nowhere:Family
plain = counting:PoissonLoss
"""


@pytest.fixture(scope="module")
def counts():
    return runpy.run_path(str(EXAMPLE), run_name="__main__")["counts"][:1500]


@pytest.fixture
def fleet(tmp_path, monkeypatch, counts):
    """A fleet file, with the family installed as pip would, for this process and for others."""
    info = tmp_path / "site/counting-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: counting\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(POINTS)
    shutil.copy(EXAMPLE, info.with_name("counting.py"))
    monkeypatch.setenv("PYTHONPATH", str(info.parent), prepend=os.pathsep)
    monkeypatch.syspath_prepend(info.parent)
    write_table(tmp_path / "counts.csv", "abcd", np.r_[counts, [[1, -4, 1, 1], [1, 1, 0.5, 1]]])
    (tmp_path / "fleet.yaml").write_text(
        "model: poisson\ndata: counts.csv\nedges: [[a, b], [b, c], [c, d], [d, a]]\n"
    )
    yield tmp_path / "fleet.yaml"
    family_named.cache_clear()
    sys.modules.pop("counting", None)


def test_it_runs_in_fit_and_its_results_open_again(fleet, tmp_path):
    out = tmp_path / "fit"
    said = printed("fit", "--config", fleet, "--out", out)
    assert "dropped: 2 that are no poisson readings" in said
    np.testing.assert_allclose(column(estimates(out)), [1] * 4 + [-0.2] * 4, atol=0.12)
    assert float(read_csv(out / "predictions.csv")[0]["predicted"]) > 0
    assert "Poisson model of 4 sensors" in (out / "report.html").read_text(encoding="utf-8")
    saved = ["--start-from", out / "estimates.csv", "--expect", out / "estimates.csv"]
    printed("fit", "--config", fleet, *saved, "--samples", 20, "--out", tmp_path / "again")


@pytest.mark.long
def test_it_runs_on_nodes(fleet, tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    printed("fit", "--config", fleet, "--out", tmp_path / "fit")
    command("run", fleet, "--processes", 2, "--out", tmp_path / "run")
    assert_same_estimates(tmp_path / "fit", tmp_path / "run")
    assert '"dropped/not-valid": 1' in (tmp_path / "run/summary.json").read_text()
    for flags, cause in ((["--data", ""], "no sampler()"), (["--checkpoint-dir", "x"], "state()")):
        assert cause in command("run", fleet, *flags, code=2, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "poison"], "broken, plain, poisson, not 'poison'"),
        (["--model", "broken"], "nowhere:Family, cannot be loaded"),
        (["--model", "plain"], "not a subclass"),
        (["--half-life", 9], "half_life needs discount()"),
    ],
)
def test_what_is_missing_is_named(fleet, flags, cause):
    assert cause in printed("fit", "--config", fleet, *flags, code=2)
