import pytest
from support.commands import command, printed
from support.data import read_csv

pytest.importorskip("rclpy", reason="ROS 2 is not installed")


def test_the_demo_catches_its_fault_and_nothing_else(tmp_path):
    said = command("demo", cwd=tmp_path).stdout
    events = read_csv(tmp_path / "results/faults/events.csv")
    assert [(e["sensor"], e["fault"]) for e in events] == [("bench", "offset"), ("roof", "silent")]
    assert "found: bench offset in rows 2401 to 2550" in said
    assert "prediction" in (tmp_path / "results/faults/report.html").read_text()


def test_it_overwrites_no_table_of_the_users(tmp_path):
    (tmp_path / "greenhouse.csv").write_text("mine")
    assert "is not the demo's" in printed("demo", "--out", tmp_path, code=2)
