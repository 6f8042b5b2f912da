import json
import shutil

import numpy as np
import pytest
import yaml
from support.commands import command, page, printed
from support.data import ROOT, read_csv, write_table

TIED = ["=a", "<b>", "c: #1", "d"]
NAMES = [*TIED, "alone", "cmd", "flat", "rare"]


def drive(path, seed, bumps=()):
    rng = np.random.default_rng(seed)
    time = np.arange(600)
    motion = np.sin(time / 9 + seed) + np.sin(time / 23)
    tied = motion[:, None] + 0.05 * rng.normal(size=(600, 4))
    for start, height in bumps:
        tied[start : start + 32, 0] += height
    rare = np.where(time < 20, rng.normal(size=600), np.nan)
    others = [rng.normal(size=600), rng.normal(size=600), np.full(600, 7.0), rare]
    write_table(path, ["time", *NAMES], np.column_stack([time / 10, tied, *others]))
    return path


def fit(data, out, *flags):
    fleet = out.parent / "fleet.yaml"
    sensors = {name: {"command": name == "cmd"} for name in NAMES}
    fleet.write_text(yaml.safe_dump({"model": "gaussian", "sensors": sensors}))
    printed("fit", *data, "--config", fleet, "--out", out, *flags)


def lines(folder):
    return {line["sensor"].lstrip("'"): line for line in read_csv(folder / "sensors.csv")}


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched")
    bumps = [(100, 0.4), (300, 0.7), (500, 0.4)]  # One alone would be left out as a gross fault.
    drives = [drive(folder / "calm.csv", 0), drive(folder / "bumpy.csv", 1, bumps)]
    fit(drives, folder / "learnt")
    return folder / "learnt"


def test_each_sensor_has_its_line(learnt):
    found = lines(learnt)
    assert {name: line["watch"] for name, line in found.items()} == {
        **dict.fromkeys(TIED, "checked"),
        "alone": "unchecked",
        "cmd": "command",
        "flat": "constant",
        "rare": "few-readings",
    }
    assert {"<b>", "c: #1"} <= set(found["d"]["checked_by"].split("|"))
    assert 0.03 < float(found["d"]["error"]) < 0.07
    assert not found["alone"]["checked_by"]
    assert not found["cmd"]["smallest_offset"]
    assert not any(cell.startswith("=") for line in found.values() for cell in line.values())


def test_the_stretch_behind_a_wide_threshold_is_named(learnt):
    line = lines(learnt)["=a"]
    first, last = int(line["first_row"]), int(line["last_row"])
    assert "bumpy" in line["recording"]
    assert (first, last) == pytest.approx((301, 332), abs=2)
    assert float(line["start"]) == pytest.approx((first - 1) / 10)
    text = (learnt / "report.html").read_text(encoding="utf-8")
    assert f"rows {first} to {last} in {line['recording']}" in text
    assert "&lt;b&gt;" in text
    assert "<b>" not in text


def test_a_saved_model_keeps_its_figures_but_not_its_stretches(learnt, tmp_path):
    later = [drive(tmp_path / "later.csv", 2)]
    fit(later, tmp_path / "out", "--start-from", learnt)
    before, after = lines(learnt)["=a"], lines(tmp_path / "out")["=a"]
    assert after["smallest_offset"] == before["smallest_offset"]
    assert not after["first_row"]


def test_a_fixed_threshold_claims_no_offset(tmp_path):
    fit([drive(tmp_path / "calm.csv", 0)], tmp_path / "out", "--surprise-threshold", 3)
    line = lines(tmp_path / "out")["d"]
    assert (line["watch"], line["smallest_offset"]) == ("fixed-threshold", "")


def test_a_users_own_file_of_that_name_is_left_alone(tmp_path):
    own = drive(tmp_path / "sensors.csv", 0)
    before = own.read_bytes()
    for _ in range(2):
        printed("fit", own, "--model", "gaussian", "--out", tmp_path)
    assert own.read_bytes() == before
    assert json.loads((tmp_path / "summary.json").read_text())["watched"]


def test_an_old_results_folder_gives_its_report(tmp_path):
    shutil.copytree(ROOT / "test/promises/release_2/learnt", tmp_path / "old")
    assert "What is watched" not in page(tmp_path / "old")


def test_init_says_it_on_the_console_and_in_comments(tmp_path):
    said = printed("init", drive(tmp_path / "calm.csv", 0), "--out", tmp_path / "fleet.yaml")
    assert "checked: '=a' by " in said
    assert "unchecked: 'alone'" in said
    assert "command: 'cmd'" in said
    text = (tmp_path / "fleet.yaml").read_text()
    assert "#   c: #1: checked by " in text
    assert set(TIED) < set(yaml.safe_load(text)["sensors"])


@pytest.mark.long
def test_a_replay_writes_it_too(tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    data = drive(tmp_path / "calm.csv", 0)
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text(yaml.safe_dump({"model": "gaussian", "sensors": {"=a": {}, "d": {}}}))
    printed("fit", data, "--config", fleet, "--out", tmp_path / "fit")
    command("run", fleet, "--data", data, "--out", tmp_path / "run")
    fitted, replayed = lines(tmp_path / "fit")["d"], lines(tmp_path / "run")["d"]
    assert replayed["watch"] == "checked"
    assert replayed["checked_by"] == fitted["checked_by"]
    assert float(replayed["error"]) == pytest.approx(float(fitted["error"]), rel=0.1)
