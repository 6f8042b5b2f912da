import csv

import numpy as np
import pytest
from matplotlib.image import imread
from support.commands import command, printed
from support.data import read_csv, shared

from pl_consensus.cli.main import main
from pl_consensus.report.figures import draw
from pl_consensus.report.panels import REGIONS, averaged, panels


@pytest.mark.parametrize("known", ["true", "false"])
@pytest.mark.parametrize("model", ["star10", "grid4x4"])
def test_efficiency_matches_a_separate_implementation(capsys, model, known):
    flags = ["--known-fields"] * (known == "true")
    assert main(["efficiency", str(shared(f"reference/{model}.csv")), *flags]) == 0
    table = csv.DictReader(capsys.readouterr().out.splitlines())
    found = {row["method"]: float(row["efficiency"]) for row in table}
    rows = [
        r
        for r in read_csv(shared("reference/efficiency.csv"))
        if (r["model"], r["known_fields"]) == (model, known)
    ]
    assert len(rows) == 5
    for row in rows:
        assert found[row["method"]] == pytest.approx(float(row["efficiency"]), abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([f"coupling,a|b{i},0.1" for i in range(40)], "limits them to 20 sensors"),
        (["coupling,a|b,"], "no value for 'coupling a|b'"),
        (["precision,a,1", "precision,b,1", "precision,a|b,2"], "not positive definite"),
    ],
)
def test_efficiency_refuses_what_it_cannot_do(tmp_path, capsys, rows, cause):
    (tmp_path / "m.csv").write_text("\n".join(["kind,sensors,estimate", *rows]))
    assert main(["efficiency", str(tmp_path / "m.csv")]) == 2
    assert cause in capsys.readouterr().err


PANELS = [
    f"fig{number}{letter}"
    for number, letters in enumerate(["ab", "abcd", "abc", "ab"], 1)
    for letter in letters
]


@pytest.mark.long
def test_every_panel_is_computed_and_drawn(tmp_path):
    every = panels(quick=True)
    assert [panel.name for panel in every] == PANELS
    for panel in every:
        points = averaged(panel.jobs[0]())
        assert np.isfinite([point.y for point in points]).all()
        draw([(panel, points)], tmp_path / "panel.png")
        assert imread(tmp_path / "panel.png").std() > 0.05, panel.name


@pytest.mark.long
def test_an_experiment_writes_the_numbers_of_its_jobs_whichever_process_has_them(tmp_path):
    printed("experiment", "1", "2d", "--quick", "--out", tmp_path)
    for name in ("fig1", "fig1a", "fig1b", "fig2d"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
    assert {row["series"] for row in read_csv(tmp_path / "fig1b.csv")} == set(REGIONS)
    (panel,) = (panel for panel in panels(quick=True) if panel.name == "fig2d")
    again = averaged(point for job in panel.jobs for point in job())
    written = [float(row["y"]) for row in read_csv(tmp_path / "fig2d.csv")]
    assert written == [point.y for point in again]
    assert "choose from" in printed("experiment", "fig9", code=2)


@pytest.mark.long
def test_quick_experiments_draw_every_panel_and_repeat_exactly(tmp_path):
    command("experiment", "--quick", "--out", tmp_path / "all")
    for name in PANELS:
        assert imread(tmp_path / f"all/{name}.png").std() > 0.05
        assert len(read_csv(tmp_path / f"all/{name}.csv")) > 10
    command("experiment", "2d", "--quick", "--out", tmp_path / "one")
    assert (tmp_path / "one/fig2d.csv").read_text() == (tmp_path / "all/fig2d.csv").read_text()
