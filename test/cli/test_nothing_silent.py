"""What `fit` does when it cannot do all that it was asked."""

import os
import resource
import signal

import numpy as np
import pytest
from support.commands import command, estimates, printed
from support.data import fit as central
from support.data import read_csv, rooms, write_table
from support.schedule import Schedule

from pl_consensus.cli import fit as fit_command
from pl_consensus.cli.main import main


def fit(folder, rows, *flags, names="ab"):
    data = write_table(folder / "t.csv", names, rows)
    return main(["fit", str(data), "--model", "gaussian", "--out", str(folder / "out"), *flags])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_settings_that_cannot_apply_get_a_note(tmp_path, capsys):
    flags = ["--threshold", "3", "--seed", "1", "--method", "max-diagonal", "--admm-rounds", "5"]
    assert fit(tmp_path, rooms(60)[1][:, :2], *flags) == 0
    said = capsys.readouterr().out
    assert [line.split()[1] for line in said.splitlines() if "does nothing" in line] == [
        "seed",
        "threshold",
        "admm_rounds",
    ]


def test_a_fit_that_learnt_from_no_row_says_why_and_leaves_the_old_results(tmp_path, capsys):
    rows = rooms(60)[1][:, :2]
    assert fit(tmp_path, rows) == 0
    before, rows[::2, 0], rows[1::2, 1] = contents(tmp_path / "out"), np.nan, np.nan
    assert fit(tmp_path, rows) == 2
    assert "no row has a reading of a sensor and of all its neighbours" in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


def test_ctrl_c_leaves_the_old_results_or_the_new_and_never_both(tmp_path, monkeypatch):
    rows = rooms(60)[1][:, :2]
    assert fit(tmp_path, rows) == 0
    (tmp_path / "out/mine.txt").write_text("kept")
    before, replace = contents(tmp_path / "out"), os.replace
    with monkeypatch.context() as patch:
        patch.setattr(fit_command, "write_report", lambda _: signal.raise_signal(signal.SIGINT))
        assert fit(tmp_path, rows + 1) == 130
    assert contents(tmp_path / "out") == before

    def interrupted(source, target):
        replace(source, target)
        if ".partial" not in str(target):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(type(tmp_path), "replace", interrupted)
    assert fit(tmp_path, rows + 1) == 130
    after = contents(tmp_path / "out")
    assert {path.name for path in after if after[path] == before[path]} == {
        "mine.txt",
        "graph.csv",
        "sensors.csv",
        "events.csv",
    }


@pytest.mark.long
def test_a_full_disk_names_the_file_and_an_ascii_locale_spells_what_it_can(tmp_path):
    rows = rooms(3000)[1][:, :2]
    rows[9, 0] = 65535
    flags = [
        "fit",
        write_table(tmp_path / "t.csv", ["é", "b"], rows),
        "--model",
        "gaussian",
        "--out",
        tmp_path / "out",
    ]
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert r"\xe9 read 6" in command(*flags, env=plain).stdout
    assert ("mean", "é") in estimates(tmp_path / "out")
    done = command(
        *flags, code=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    )
    assert f"{tmp_path}/out/predictions.csv: File too large" in done.stderr


def test_a_mean_from_a_short_overlap_is_marked_in_fit_and_on_nodes():
    network, rows = rooms(600, graph="star:2")
    rows[np.arange(600) % 40 > 0, 1] = np.nan
    expected = central("gaussian", network, rows)
    for found in (
        expected,
        Schedule(network, "gaussian").start().play(rows).settle().estimates(expected),
    ):
        means = [estimate.status for p, estimate in found.items() if p.kind == "mean"]
        assert means == ["few-samples", "ok"]


@pytest.mark.parametrize("verb", ["fit", "run"])
def test_results_keep_the_tables_times_and_its_own_rows(tmp_path, verb):
    rows, times = rooms(900)[1][:, :2], np.datetime64("2024-03-01T00:00") + np.r_[0:400, 450:950]
    rows[800, 1] = 999
    data = write_table(tmp_path / "t.csv", ["time", "a", "b"], np.c_[times.astype(str), rows])
    flags = ["--model", "dynamic", "--out", tmp_path / "out"]
    if verb == "run":
        pytest.importorskip("rclpy", reason="ROS 2 is not installed")
        command("run", "--data", data, *flags)
    else:
        printed("fit", data, *flags)
    outage, event = (e for e in read_csv(tmp_path / "out/events.csv") if e["sensor"] == "b")
    assert (outage["fault"], outage["end"]) == ("silent", "2024-03-01T07:29:00")
    assert (event["first_row"], event["start"]) == ("801", "2024-03-01T14:10:00")
    assert ">2024-03-01 1" in (tmp_path / "out/report.html").read_text()
    if verb == "fit":
        lines = read_csv(tmp_path / "out/predictions.csv")
        assert (len(lines), lines[800]["row"], lines[800]["time"]) == (
            1800,
            "401",
            "2024-03-01T07:30:00",
        )
        assert float(lines[800]["spread"]) > float(lines[798]["spread"])
