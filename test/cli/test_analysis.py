import csv

import pytest
from matplotlib.image import imread
from support.commands import command
from support.data import read_csv, shared

from pl_consensus.cli.main import main
from pl_consensus.report.panels import REGIONS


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


def test_quick_experiments_draw_every_panel_and_repeat_exactly(tmp_path):
    command("experiment", "--quick", "--out", tmp_path / "all")
    names = [
        f"fig{n}{x}" for n, letters in enumerate(["ab", "abcd", "abc", "ab"], 1) for x in letters
    ]
    for name in names:
        assert imread(tmp_path / f"all/{name}.png").std() > 0.05
        assert len(read_csv(tmp_path / f"all/{name}.csv")) > 10
    assert {row["series"] for row in read_csv(tmp_path / "all/fig1b.csv")} == set(REGIONS)
    command("experiment", "2d", "--quick", "--out", tmp_path / "one")
    assert (tmp_path / "one/fig2d.csv").read_text() == (tmp_path / "all/fig2d.csv").read_text()
    assert "choose from" in command("experiment", "fig9", code=2).stderr
