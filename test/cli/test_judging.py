"""What `fit` writes about alarms."""

import json

import numpy as np
import pytest
from support.commands import page
from support.data import read_csv, rooms, shared, write_table

from pl_consensus.cli.main import main
from pl_consensus.watchdog import events

NAMES = ["a", "=b <i>$x$", "c"]


def fit(folder, name, rows, *flags):
    data = write_table(folder / f"{name}.csv", NAMES, rows)
    assert main(["fit", str(data), "--out", str(folder / name), *map(str, flags)]) == 0
    return read_csv(folder / name / "events.csv"), read_csv(folder / name / "predictions.csv")


def test_a_saved_model_judges_from_the_first_row_and_every_file_agrees(tmp_path):
    rows = rooms(2300, graph="grid:1x3")[1]
    assert fit(tmp_path, "old", rows[:2000], "--model", "dynamic")[0] == []
    rows[2000:2100, 1] += 6
    rows[2200, 2] = -999
    found, lines = fit(tmp_path, "new", rows[2000:], "--start-from", tmp_path / "old")
    assert list(found[0])[:7] == [
        "sensor",
        "fault",
        "first_row",
        "last_row",
        "start",
        "end",
        "size",
    ]
    assert [list(event.values())[:4] for event in found] == [
        ["'" + NAMES[1], "offset", "1", "100"],
        ["c", "spike", "201", "201"],
    ]
    raised = [line for line in lines if line["suspect"] == "1"]
    assert raised == [line for line in lines if line["fault"]]
    assert raised == [line for line in lines if float(line["alarm"]) > 1]
    assert len(raised) == 101
    summary = json.loads((tmp_path / "new/summary.json").read_text())
    assert summary["sensors"]["c"]["counters"] == {"dropped/outlier": 1}
    text = page(tmp_path / "new")
    assert text.index('<h2 id="incidents"') == text.index("<h2")
    assert text.index("c: spike of") < text.index("=b &lt;i&gt;$x$: offset of")
    assert "<i>" not in text


def test_a_valid_range_is_applied_noted_and_saved(tmp_path, capsys):
    rows, fleet = rooms(600, graph="grid:1x3")[1], tmp_path / "fleet.yaml"
    rows[[5, 400], 0] = [-0.5, 41]
    fleet.write_text("model: gaussian\ngraph: complete\nsensors:\n  a: {minimum: 0, maximum: 40}\n")
    for name, flags in (("old", ["--config", fleet]), ("new", ["--start-from", tmp_path / "old"])):
        _, lines = fit(tmp_path, name, rows, *flags)
        assert [line["row"] for line in lines if not line["reading"]] == ["6", "401"]
        assert "dropped: 2 outside their sensor's range" in capsys.readouterr().out
        assert 10 < float(read_csv(tmp_path / name / "filled.csv")[400]["a"]) < 30
    fleet.write_text("sensors:\n  a: {minimum: 5, maximum: 4}\n")
    assert main(["fit", str(tmp_path / "old.csv"), "--config", str(fleet)]) == 2
    assert "line 2: minimum 5 is over maximum 4" in capsys.readouterr().err


def test_past_the_limit_the_mildest_events_go(tmp_path, monkeypatch):
    monkeypatch.setattr(events, "MAX_EVENTS", 40)
    rows = rooms(4000, graph="grid:1x3")[1]
    fit(tmp_path, "old", rows[:2000], "--model", "gaussian")
    rows[2000::40, 0] += np.arange(50) * 9 + 50
    found, _ = fit(tmp_path, "new", rows[2000:], "--start-from", tmp_path / "old", "--no-learn")
    assert len(found) <= 40
    assert found[-1]["first_row"] == "1961"
    told = json.loads((tmp_path / "new/summary.json").read_text())["events"]
    assert (told["count"], sum("excerpt" in event for event in told["worst"])) == (50, 20)


@pytest.mark.parametrize("model", ["gaussian", "dynamic"])
@pytest.mark.long
def test_the_glitch_of_a_real_robot_is_an_event_at_its_yaw_rate(tmp_path, model):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    (tmp_path / "fleet.yaml").write_text(
        "period: 0.05\nsensors:\n"
        "  gyro: {topic: /imu, field: angular_velocity.z}\n"
        "  yaw_rate: {topic: /odom, field: twist.twist.angular.z}\n"
        "  speed: {topic: /odom, field: twist.twist.linear.x}\n"
        "  turn_command: {topic: /cmd_vel, field: twist.angular.z}\n"
        "  speed_command: {topic: /cmd_vel, field: twist.linear.x}\n"
    )
    flags = ["--config", tmp_path / "fleet.yaml", "--model", model, "--out", tmp_path / "out"]
    assert main(["fit", str(shared("data/turtlebot")), *map(str, flags)]) == 0
    found = [e for e in read_csv(tmp_path / "out/events.csv") if e["fault"] != "silent"]
    worst = max(found, key=lambda event: float(event["alarm"]))
    assert (worst["sensor"], worst["fault"]) == ("yaw_rate", "spike")
    assert float(worst["size"]) == pytest.approx(-143.6, abs=1)
    assert 1.77e9 < float(worst["start"]) < 1.78e9
    assert not any("command" in event["sensor"] for event in found)
